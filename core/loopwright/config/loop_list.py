"""A list of loops in a CSV file or a workbook: a column for each key, and a row for each loop."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

from loopwright.config.findings import Findings, Place
from loopwright.config.sections import LoopConfig
from loopwright.errors import InputError
from loopwright.records.delimited import Row
from loopwright.records.table import has_more_rows, read_rows
from loopwright.records.workbook import Places

_TEXT_KEYS = ("type", "template", "handshake", "description", "unit", "out_unit")
_REMARK = re.compile(r"#.*|(remark|note|comment)s?")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+(e[-+]?\d+)?", re.IGNORECASE)
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")
_MOST_TITLES = 1000  # rows that a glance at a workbook allows for, besides the loops


def count_loops(path: Path, enough: int) -> int:
    """How many rows of loops the file has. Counting stops at `enough`."""
    if has_more_rows(path, enough + _MOST_TITLES):
        return enough
    rows = read_rows(path)
    _keys(path, rows)
    filled = (row for _, row in rows if "".join(row).strip())
    return sum(1 for _ in islice(filled, enough))


def read_loop_list(path: Path, findings: Findings) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each loop's place in the file, its name, and its keys as TOML would have given them."""
    failed: Places = set()
    rows = read_rows(path, failed)
    keys = _keys(path, rows)
    for number, column in sorted(failed):
        key = keys[column - 1] if column <= len(keys) else ""
        if key and not _REMARK.fullmatch(key):
            text = "the cell shows an error such as #N/A, and counts as empty. Fix its formula."
            findings.warn(Place(f"{path} row {number}", key), text)
    for number, row in rows:
        cells, source = [cell.strip() for cell in row], f"{path} row {number}"
        if any(cells[len(keys) :]):
            findings.error(Place(source), "has more cells than there are headings.")
        elif any(cells):
            pairs = zip(keys, cells, strict=False)
            given = {key: cell for key, cell in pairs if cell and not _REMARK.fullmatch(key)}
            name = given.pop("name", "")
            yield source, name, _section(given, Place(source, "loop") / name, findings)


def _keys(path: Path, rows: Iterator[Row]) -> list[str]:
    """Take the rows up to the one that has a `name` column. Those above it are titles."""
    for number, row in rows:
        keys = ["_".join(cell.lower().split()) for cell in row]
        if "name" in keys:
            if twice := [key for key, count in Counter(keys).items() if key and count > 1]:
                raise InputError(
                    f"{path} row {number}: two columns are headed {twice[0]}. Remove one."
                )
            return keys
    raise InputError(f"{path}: no column is headed `name`. Add one with the loops' names.")


def _section(cells: dict[str, str], place: Place, findings: Findings) -> dict[str, Any]:
    section: dict[str, Any] = {}
    for key, cell in cells.items():
        table, _, inner = key.rpartition(".")
        if not table and key not in (*LoopConfig.model_fields, "template"):
            table = "params"
        try:
            value = cell if key in _TEXT_KEYS else _value(cell)
            (section.setdefault(table, {}) if table else section)[inner] = value
        except InputError as error:
            findings.error(place / key, error)
        except TypeError:
            findings.error(place / key, f"clashes with the column {table}. Remove one.")
    return section


def _value(cell: str) -> Any:
    if _THOUSANDS.fullmatch(cell):
        whole, decimal = cell.replace(",", ""), cell.replace(",", ".")
        raise InputError(f"{cell} could be {whole} or {decimal}. Write one of those.")
    if _DECIMAL_COMMA.fullmatch(cell):
        return float(cell.replace(",", "."))
    if cell.count("..") == 1 and "=" not in cell and "/" not in cell:
        return [_value(end.strip()) for end in cell.split("..")]
    try:
        return json.loads(cell.lower() if cell.lower() in ("true", "false") else cell)
    except (ValueError, RecursionError):
        return cell
