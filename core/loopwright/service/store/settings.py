"""Settings changed at run time, and how they meet a config that may have been edited since."""

from collections.abc import Mapping
from typing import Any, TypedDict

import structlog

from loopwright.config import Config
from loopwright.config.nodes import AnyNode
from loopwright.config.sections import LoopConfig
from loopwright.engine import Change
from loopwright.engine.changes import OPERATING_KEYS, revised, setting
from loopwright.errors import InputError

log = structlog.get_logger()
KIND = "settings"


class Setting(TypedDict):
    value: Any
    configured: Any
    """What the config said when the value was set. If it now says otherwise, it wins."""


Settings = dict[str, Setting]
"""One loop's or block's, by key."""


def with_change(stored: Settings | None, change: Change, configured: AnyNode) -> Settings:
    """An output is not stored: after a restart a loop starts from the value in the PLC."""
    return (stored or {}) | {
        key: Setting(value=value, configured=setting(configured, key))
        for key, value in change.after.items()
        if key != "out" or not _is_loop(configured)
    }


def overlay(
    config: Config, stored: Mapping[str, Settings]
) -> tuple[dict[str, AnyNode], dict[tuple[str, str], Settings | None]]:
    """The loops and blocks with their stored settings, and the records that had to change.

    Those of a node that is not in the config are kept, in case it comes back.
    """
    nodes, records = dict(config.nodes), {}
    for name in stored.keys() & config.nodes.keys():
        nodes[name], kept = _restored(nodes[name], stored[name])
        if kept != stored[name]:
            records[KIND, name] = kept or None
    return nodes, records


def change_to(stored: Settings, configured: AnyNode, running: AnyNode) -> Change:
    """The change that gives a running loop or block these settings, and no others."""
    node, _ = _restored(configured, stored)
    keys = dict.fromkeys(["mode", "sp", *running.section.params, *node.section.params])
    differing = [key for key in keys if setting(node, key) != setting(running, key)]
    return Change(node, *({key: setting(n, key) for key in differing} for n in (running, node)))


def _is_loop(node: AnyNode) -> bool:
    return isinstance(node.section, LoopConfig)


def _restored(node: AnyNode, stored: Settings) -> tuple[AnyNode, Settings]:
    who = {"loop" if _is_loop(node) else "block": node.name}
    standing: Settings = {}
    for key, item in stored.items():
        if (now := setting(node, key)) == item["configured"]:
            standing[key] = item
        else:
            event = "the edited config wins over a stored setting"
            log.warning(event, **who, key=key, stored=item["value"], config=now)
    # Parameters stand or fall together, since only the whole set was valid.
    operating = [key for key in standing if key in OPERATING_KEYS and _is_loop(node)]
    tuning = [key for key in standing if key not in operating]
    for keys in filter(None, [*([key] for key in operating), tuning]):
        try:
            node = revised(node, {key: standing[key]["value"] for key in keys})
        except InputError as error:
            event = "a stored setting no longer fits the config"
            log.warning(event, **who, keys=keys, reason=str(error))
            standing = {key: item for key, item in standing.items() if key not in keys}
    return node, standing
