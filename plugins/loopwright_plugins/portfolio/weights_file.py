"""The table that `backtest --weights-csv` writes, and how it is told from one of prices."""

import math
from collections.abc import Iterable, Sequence
from pathlib import Path

from loopwright.records import write_csv
from loopwright.sdk.files import first_rows, replacing

_ROWS_EXAMINED = 20


def write_weights(
    path: Path, assets: Sequence[str], days: Iterable[object], weights: Iterable[Iterable[float]]
) -> None:
    rows = ([str(day), *held] for day, held in zip(days, weights, strict=True))
    with replacing(path) as draft:
        write_csv(draft, ["date", *assets], rows)


def holds_weights(path: Path) -> bool:
    """Prices and returns have the same header, but their rows do not sum to one."""
    match first_rows(path, _ROWS_EXAMINED):
        case [["date", *_], *rows] if rows:
            return all(_sums_to_one(row[1:]) for row in rows)
    return False


def _sums_to_one(cells: Sequence[str]) -> bool:
    try:
        return math.isclose(sum(map(float, cells)), 1.0, rel_tol=1e-6)
    except ValueError:
        return False
