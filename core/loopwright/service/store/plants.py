"""Which plant a loop or block controls, so that settings from a rehearsal stay with that."""

from collections import defaultdict
from typing import TypedDict

from loopwright.config import Config
from loopwright.config.nodes import AnyNode
from loopwright.config.sections import LoopConfig
from loopwright.config.tags import Tag

STRATEGY = ""
"""The key of the PLCs of a node's whole strategy, which a node with no tag of its own has too."""


class Address(TypedDict):
    """It leaves out the PLC's name in the config, which is only a label."""

    node: str
    urls: list[str]


Plant = dict[str, Address]
"""By port: a loop's PV and output, or a block's outputs, where those are tags. It is stored."""


def plants_of(config: Config) -> dict[str, Plant]:
    urls = {name: sorted(plc.urls) for name, plc in config.plcs.items()}
    of_groups: dict[str, set[str]] = defaultdict(set)
    for node in config.nodes.values():
        of_groups[node.group].update(url for tag in node.tags for url in urls[tag.plc])
    strategies = {group: Address(node="", urls=sorted(own)) for group, own in of_groups.items()}

    def plant(node: AnyNode) -> Plant:
        tags = {port: _address(tag, urls[tag.plc]) for port, tag in _own_tags(node).items()}
        return {STRATEGY: strategies[node.group], **tags}

    return {name: plant(node) for name, node in config.nodes.items()}


def is_same(old: Plant, new: Plant) -> bool:
    """A redundant server more or less, or a block put before the valve, makes no other plant."""
    return all(_is_same_address(old[port], new[port]) for port in old.keys() & new.keys())


def reached_as(theirs: Plant, ours: Plant) -> Plant:
    """A peer's tags, at our urls."""
    return {
        port: Address(node=theirs.get(port, address)["node"], urls=address["urls"])
        for port, address in ours.items()
    }


def _is_same_address(old: Address, new: Address) -> bool:
    shares_a_server = old["urls"] == new["urls"] or not set(old["urls"]).isdisjoint(new["urls"])
    return shares_a_server and old["node"] == new["node"]


def _own_tags(node: AnyNode) -> dict[str, Tag]:
    signals: dict[str, object] = dict(zip(node.ports.outputs, node.outputs, strict=False))
    if isinstance(node.section, LoopConfig):
        signals["pv"] = node.section.pv
    return {port: signal for port, signal in signals.items() if isinstance(signal, Tag)}


def _address(tag: Tag, urls: list[str]) -> Address:
    return Address(node=str(tag).removeprefix(f"{tag.plc}:"), urls=urls)
