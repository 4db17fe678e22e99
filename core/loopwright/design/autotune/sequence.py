"""Sequential tuning of interacting loops: each in turn with the others closed, until none moves."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from loopwright.errors import LoopwrightError

MOST_ROUNDS = 5
AGREEMENT = 0.15
"""The share by which a gain may differ from the last round's."""

Proposal = Mapping[str, Any]


def in_turn(loops: Sequence[str], retune: Callable[[str], Proposal]) -> dict[str, Proposal]:
    """`retune` tests one loop, and puts its proposal to work.

    It ends when every other loop has kept its gains since this one's were designed.
    """
    latest: dict[str, Proposal] = {}
    unchanged = 0
    for name in [*loops] * MOST_ROUNDS:
        before, latest[name] = latest.get(name), retune(name)
        alike = before is not None and _alike(before["params"], latest[name]["params"])
        unchanged = unchanged + 1 if alike else 0
        if unchanged >= len(loops) - 1:
            return latest
    raise LoopwrightError(
        f"the gains still changed after {MOST_ROUNDS} rounds: these loops interact too strongly "
        "to be tuned one at a time. Try --controller pi, or identify the plant as a matrix."
    )


def _alike(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    return all(
        math.isclose(old.get(key, 0), new.get(key, 0), rel_tol=AGREEMENT)
        for key in ("kp", "ti", "ki")
    )
