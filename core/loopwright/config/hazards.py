"""Wiring that is valid, but cannot be safe, or cannot do what its author must have meant."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from loopwright.config.findings import Findings, Place
from loopwright.config.nodes import AnyNode, Nodes
from loopwright.config.plc import PlcConfig, address
from loopwright.config.sections import LoopConfig
from loopwright.config.strategy import Inlet, Strategy
from loopwright.config.tags import Port, Tag
from loopwright.config.wiring import Use

MOST_NAMED = 5
_THIS_MACHINE = {"localhost", "127.0.0.1", "::1"}


def check_aliases(uses: Iterable[Use], plcs: Mapping[str, PlcConfig], findings: Findings) -> None:
    """One PLC may have several names, and a tag must still have one writer."""
    first_name: dict[tuple[str, int], str] = {}
    same_as = {}
    for name, plc in plcs.items():
        places = [("localhost" if h in _THIS_MACHINE else h, p) for h, p in map(address, plc.urls)]
        same_as[name] = next((first_name[at] for at in places if at in first_name), name)
        first_name |= dict.fromkeys(places, same_as[name])
    if len(set(same_as.values())) == len(same_as):
        return
    writers: dict[Tag, Use] = {}
    for use in (use for use in uses if use.written):
        tag = use.tag
        first = writers.setdefault(replace(tag, plc=same_as.get(tag.plc, tag.plc)), use)
        if first.tag != tag:
            findings.error(
                use.place,
                f"{tag} is also written by {first.place.key} ({first.place.source}), as "
                f"{first.tag}: {first.tag.plc} and {tag.plc} are one PLC. A tag has one writer. "
                "Give each its own tag, or join them in a selector.",
            )


def check_strategies(nodes: Nodes, findings: Findings) -> None:
    """The nodes must have no other mistake."""
    masters = [n for n in nodes.values() if isinstance(n.section, LoopConfig) and not n.written]
    if not masters:
        return
    strategy = Strategy(nodes)
    for place, text in (*_unanswered(masters, strategy), *_without_bias(masters, strategy)):
        findings.warn(place, text)


def _unanswered(masters: list[AnyNode], strategy: Strategy) -> Iterator[tuple[Place, str]]:
    readers = defaultdict(list)
    for node in strategy.nodes.values():
        for signal in dict.fromkeys(node.inputs):
            readers[signal].append(node.name)
    known = _known_at_start(strategy)
    for master in masters:
        port, (low, high) = Port(master.name, "out"), master.section.out_range
        names = ", ".join(readers[port][:MOST_NAMED])
        if not strategy.sinks(port):
            yield (
                master.place,
                f"nothing can initialise it, or stop it winding up: {names} only measures {port}. "
                f"It starts from {min(max(0.0, low), high):g}, whatever the plant is doing. Lead "
                f"{port} to a tag or a remote_sp, through a ratio's last input or another input "
                "that passes limits back.",
            )
        elif port not in known:
            yield (
                master.place,
                f"nothing can initialise it: {names} cannot tell it where to start until another "
                "master has started, which waits in the same way. Lead one of them to a tag, a "
                "remote_sp, or a block with no other master.",
            )


def _known_at_start(strategy: Strategy) -> set[Port]:
    """The ports that get a value at a start. A block answers once its measurements are there."""
    downward = sorted(strategy.nodes.values(), key=lambda node: node.depth)
    known: set[Port] = set()
    answering: set[Inlet] = set()

    def is_answered(port: Port) -> bool:
        sinks = strategy.sinks(port)
        return not sinks or any(isinstance(sink, Tag) or sink in answering for sink in sinks)

    def are_known(node: AnyNode, names: Iterable[str]) -> bool:
        sources = dict(zip(node.ports.inputs, node.inputs, strict=True))
        return all(sources[name] in known for name in names if isinstance(sources[name], Port))

    found = -1
    while found < (found := len(known) + len(answering)):
        for node in reversed(downward):
            paths = node.ports.paths
            is_loop = isinstance(node.section, LoopConfig)
            if is_loop or are_known(node, set(node.ports.inputs) - {start for start, _ in paths}):
                open_ = (a for a, b in paths if is_loop or is_answered(Port(node.name, b)))
                answering.update(Inlet(node.name, name) for name in open_)
        for node in downward:
            ports = [Port(node.name, name) for name in node.ports.outputs]
            if isinstance(node.section, LoopConfig):
                known.update(port for port in ports if port.name != "out" or is_answered(port))
            elif are_known(node, node.ports.inputs):
                known.update(ports)
    return known


def _without_bias(masters: list[AnyNode], strategy: Strategy) -> Iterator[tuple[Place, str]]:
    for master in masters:
        kind, params = master.kind, master.params
        if kind.has_integral(params) or kind.fixed_bias(params) is not None:
            continue
        for sink in strategy.sinks(Port(master.name, "out")):
            block = strategy.nodes[sink.owner] if isinstance(sink, Inlet) else None
            if block and not isinstance(block.section, LoopConfig) and block.kind.selects:
                yield (
                    master.place / "params",
                    f"with no integral it keeps the output that it first starts from, and may hold "
                    f"the selector {block.name} there for good. Give it a bias, or an integral.",
                )
                break
