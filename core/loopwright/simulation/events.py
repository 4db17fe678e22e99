"""What `--at` says: when, to what, and the change."""

import math
import shlex
from dataclasses import dataclass
from typing import Any

from loopwright.config import Config
from loopwright.config.tags import Tag
from loopwright.engine.changes import is_pressing
from loopwright.errors import InputError, suggest
from loopwright.sdk.command import assignments

_FORM = "Write TIME:NAME.key=value, as in 100:TIC101.sp=70."


@dataclass(frozen=True)
class Event:
    time: float
    target: str | Tag
    """A loop, a block, a plant, or a tag to force."""

    values: dict[str, Any]
    is_pressing: bool = False
    """It is a command that the service would not leave until a slow loop's next scan."""


def parse_event(text: str, config: Config) -> Event:
    try:
        when, _, change = text.partition(":")
        time = float(when)
    except ValueError:
        raise InputError(f"--at {text!r} does not begin with a time. {_FORM}") from None
    if not 0 <= time < math.inf:
        raise InputError(f"--at {text!r}: the time must be zero or more seconds.")
    try:
        target, values = _change(change.strip(), config)
    except ValueError as error:
        raise InputError(f"--at {text!r}: {error}") from None
    node = config.nodes.get(target) if isinstance(target, str) else None
    return Event(time, target, values, node is not None and is_pressing(node, values))


def _change(text: str, config: Config) -> tuple[str | Tag, dict[str, Any]]:
    names = [*config.nodes, *config.plants]
    if name := max((n for n in names if text.startswith((f"{n}.", f"{n} "))), key=len, default=""):
        words = text[len(name) + 1 :]
        words_of = [words] if words.count("=") < 2 else shlex.split(words)
        return name, assignments(word.removeprefix(f"{name}.") for word in words_of)
    target, _, value = text.rpartition("=")
    if "=" not in target:
        name = target.rpartition(".")[0] or text
        raise InputError(f"there is no loop, block or plant {name}. {suggest(name, names)} {_FORM}")
    if (tag := Tag.parse(target)) not in config.tags:
        raise InputError(f"the config has no tag {tag}. {suggest(target, map(str, config.tags))}")
    return tag, {"value": None if value == "free" else float(value)}
