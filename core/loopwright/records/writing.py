"""Writes a CSV file that is safe to open in a spreadsheet."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from itertools import chain
from pathlib import Path
from typing import TextIO

import numpy as np


def write_csv(
    file: str | Path | TextIO, header: Sequence[str], rows: Iterable[Iterable[object]]
) -> None:
    """Write a table to a path or an open stream. None and NaN become empty cells.

    Text that a spreadsheet would run as a formula gets an apostrophe, which `read_table` removes.
    """
    if isinstance(file, str | Path):
        # Excel reads UTF-8 only after a byte-order mark; plain ASCII is better off without one.
        encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
        with Path(file).open("w", encoding=encoding, newline="") as stream:
            write_csv(stream, header, rows)
        return
    _write_rows(file, chain([header], rows))


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Some rows of such a table, for one that is written piece by piece."""
    text = io.StringIO()
    _write_rows(text, rows)
    return text.getvalue()


def _write_rows(stream: TextIO, rows: Iterable[Iterable[object]]) -> None:
    csv.writer(stream).writerows(map(_cell, row) for row in rows)


def _cell(value: object) -> object:
    if isinstance(value, float | np.floating):
        return f"{value:.12g}" if math.isfinite(value) else ""
    if isinstance(value, str) and value.lstrip().startswith(tuple("=+-@")):
        return f"'{value}"
    return value


def unguarded(cell: str) -> str:
    """The text without the apostrophe that `write_csv` put before it."""
    return cell[1:] if cell.startswith("'") and _cell(cell[1:]) == cell else cell
