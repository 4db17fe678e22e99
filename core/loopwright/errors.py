"""The two failures that reach a user as a message, with no traceback."""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

_comparisons_left: ContextVar[float] = ContextVar("comparisons_left", default=math.inf)


class LoopwrightError(Exception):
    """The work could not be done. The message names the cause and the remedy. Exit status 1."""


class InputError(LoopwrightError, ValueError):
    """What the user gave cannot be used. The message says what to change. Exit status 2."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest choice, or lists them if none is near."""
    if _comparisons_left.get() <= 0:
        return ""
    known = list(choices)
    _comparisons_left.set(_comparisons_left.get() - len(known))
    folded = {choice.lower(): choice for choice in known}
    if near := get_close_matches(word.lower()[:200], folded, n=1):
        return f"Did you mean {folded[near[0]]}?"
    if not known:
        return "There are none."
    return f"Choose from {', '.join(known[:20])}{', ...' if len(known) > 20 else '.'}"


@contextmanager
def limited_suggestions(comparisons: int) -> Iterator[None]:
    """Within this, `suggest` says nothing once it has looked at so many choices in all.

    Thousands of mistakes, each compared with thousands of names, would take minutes.
    """
    outside = _comparisons_left.set(comparisons)
    try:
        yield
    finally:
        _comparisons_left.reset(outside)
