"""A table read from a file: its columns by name or number, and its rows in time order."""

import io
import math
import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from loopwright.errors import InputError, suggest
from loopwright.models import Array, Indices
from loopwright.records import delimited, numbers, stamps, timeline, workbook
from loopwright.records.layout import Cells, Source, find_layout
from loopwright.records.options import MAX_BYTES, DecimalMark, ReadOptions, check_size
from loopwright.records.text import Opener, Text
from loopwright.records.writing import unguarded

Column = str | int
"""A column's name, or its number counted from 1."""

_BRACKETED = re.compile(r"\s*[(\[]([^()\[\]]*)[)\]]$")


@dataclass(frozen=True, eq=False)
class Table:
    """The data rows of a file, in the file's order."""

    source: str
    """The file's name, for messages."""

    rows: Indices
    """The number that each row has in the file."""

    warnings: list[str]
    """What was assumed or left out. It grows as columns are read, so show it last."""

    _headings: tuple[tuple[str, ...], ...]
    _cells: Cells
    _options: ReadOptions

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def names(self) -> tuple[str, ...]:
        """The columns' names; one that has none is `column N`."""
        return tuple(name or f"column {n}" for n, name in enumerate(self._headings[0], 1))

    def number(self, column: Column) -> int:
        """The column's number. A name matches in any case, and with or without its unit."""
        text = str(column).strip()
        if isinstance(column, str):
            for heading in (self.names, *self._headings[1:]):
                if found := _matches(text, heading, numeric=heading == self.names):
                    if len(found) == 1:
                        return found[0]
                    raise InputError(
                        f"{self.source}: columns {', '.join(map(str, found))} are all named "
                        f"{text!r}. Give the number of one."
                    )
        if re.fullmatch("[0-9]{1,9}", text) and 1 <= int(text) <= len(self.names):
            return int(text)
        foreign = "" if "".join(self.names).isascii() else " If names look wrong, give --encoding."
        few = len(self.names) <= 12
        choices = f"It has {', '.join(self.names)}." if few else suggest(text, self.names)
        raise InputError(
            f"{self.source} has no column {text!r}. {choices} "
            f"A number from 1 to {len(self.names)} also names a column.{foreign}"
        )

    def name(self, column: Column) -> str:
        return self.names[self.number(column) - 1]

    def text(self, column: Column) -> list[str]:
        """The cells as they are written."""
        return list(map(unguarded, self._cells[:, self.number(column) - 1].tolist()))

    def numbers(self, column: Column) -> Array:
        """The cells as floats, with NaN for NULL, Bad and blank. `0.3%` is 0.3: see `unit`."""
        cells = self.text(column)
        with self._placing(column):
            mark = self._options.decimal or numbers.choose_mark(cells, self._marks, self.warnings)
            return numbers.parse_numbers(cells, mark)

    def unit(self, column: Column) -> str:
        """The unit typed beside the numbers, or else the one in brackets after the name."""
        beside = filter(None, map(numbers.unit_in, self._sample(self.number(column))))
        bracketed = _BRACKETED.search(self.name(column))
        return next(beside, bracketed[1] if bracketed else "")

    def by_time(
        self, column: Column | None = None, *, of: Sequence[Column] = (), calendar: bool = False
    ) -> "Trend":
        """The rows that have a time, oldest first.

        Without `column` the time is looked for; `of` names the signals that it is wanted for.
        With `calendar` the result has dates, and numbers such as 192607 are read as dates.
        """
        if (period := self._options.sample_time) is not None:
            if not 0 < period < math.inf:
                raise InputError("--sample-time must be a number of seconds above 0.")
            time = period * np.arange(len(self), dtype=float)
            return self._trend(np.arange(len(self)), time, False, ())
        found = self._time_column(of, calendar) if column is None else self.number(column)
        used = self._with_other_half(found)
        with self._placing(found):
            seconds, dated = self._seconds(used, calendar)
            if not np.isfinite(seconds).any() or (calendar and not dated):
                what = "dates" if calendar else "times"
                raise numbers.CellError(0, f"it holds no {what}. Name the column that does.")
            order, seconds = timeline.put_in_order(seconds, dated, self.warnings)
        return self._trend(order, seconds, dated, used)

    def _trend(self, order: Indices, seconds: Array, dated: bool, used: tuple[int, ...]) -> "Trend":
        dates = np.round(seconds * 1e3).astype("datetime64[ms]") if dated else None
        time = np.round(seconds - seconds[0], 6 if dated else 9)
        kept = (self.rows[order], self.warnings, self._headings, self._cells[order])
        return Trend(self.source, *kept, self._options, time, dates, used)

    def _seconds(self, used: tuple[int, ...], calendar: bool) -> tuple[Array, bool]:
        cells = self.text(used[0])
        sample = self._sample(used[0])
        if (calendar or len(used) > 1 or all(len(cell) >= 14 for cell in sample)) and all(
            any(stamps.parts_of(stamps.spell_out(cell))) for cell in sample
        ):
            cells = list(map(stamps.spell_out, cells))
        elif not any(self._stamp_parts[used[0] - 1]):
            counts = self.numbers(used[0])
            if np.isnan(counts).all():
                return counts, False
            labels = [self.unit(used[0]), *(row[used[0] - 1] for row in self._headings)]
            unit = self._options.time_unit or timeline.named_unit(x for x in labels if len(x) < 30)
            dated = calendar or bool(re.search("date|datum", self.name(used[0]), re.IGNORECASE))
            return timeline.count_to_seconds(counts, unit, dated)
        if len(used) > 1:
            cells = [f"{day} {clock}" for day, clock in zip(cells, self.text(used[1]), strict=True)]
        if self._options.time_unit == "s":
            cells = [f"0:{c:0>5}" if re.fullmatch(r"\d\d?:\d\d", c) else c for c in cells]
        return stamps.parse_stamps(cells, self._options.day_first, self.warnings)

    def _time_column(self, of: Sequence[Column], calendar: bool) -> int:
        signals = [self.number(column) for column in of]
        free = [n for n in range(1, len(self.names) + 1) if n not in signals]
        found = [n for n in free if any(self._stamp_parts[n - 1])]
        named = (n for n in free if timeline.TIME_NAME.search(self.names[n - 1]))
        found = found or [n for n in named if self._is_counter(n)]
        if not found and free and (calendar or self._is_counter(free[0])):
            found = free[:1]
            if self._headings[0][free[0] - 1] and not (calendar or self._options.time_unit):
                self.warnings.append(
                    f"took column {free[0]} as the time. Change that with --time or --sample-time."
                )
        if not found:
            raise InputError(
                f"{self.source}: found no column of times. Name it with --time, or give the "
                "seconds between rows with --sample-time."
            )
        # Some exports give each signal, or group of signals, its own times on its left.
        twins = [n for n in free if self.names[n - 1] == self.names[found[0] - 1]]
        own = sorted({max((n for n in twins if n < s), default=found[0]) for s in signals})
        if any(self.text(n) != self.text(own[0]) for n in own[1:]):
            raise InputError(
                f"{self.source}: the signals have different times, in columns "
                f"{' and '.join(map(str, own))}. Export them on common times, or give --time."
            )
        return (own or found)[0]

    def _is_counter(self, number: int) -> bool:
        if not any(map(numbers.is_number, self._sample(number))):
            return False
        values = self.numbers(number)
        steps = np.diff(values[np.isfinite(values)])
        rising, falling = np.count_nonzero(steps > 0), np.count_nonzero(steps < 0)
        return bool(abs(rising - falling) > max(0.8 * (rising + falling), 0.01 * len(steps)))

    def _with_other_half(self, number: int) -> tuple[int, ...]:
        """The column, or the columns of the date and the time of day if it is one of the two."""
        parts = self._stamp_parts[number - 1]
        others = [n for n, p in enumerate(self._stamp_parts, 1) if p == parts[::-1] != parts]
        if not others:
            return (number,)
        other = min(others, key=lambda n: abs(n - number))
        return (number, other) if parts[0] else (other, number)

    def _sample(self, number: int) -> list[str]:
        cells = self._cells[:: max(1, len(self) // 20), number - 1].tolist()
        return [cell for cell in cells if not numbers.is_missing(cell)]

    @cached_property
    def _stamp_parts(self) -> list[tuple[bool, bool]]:
        """For each column, whether it mostly holds dates, and whether times of day."""
        result = []
        for number in range(1, len(self.names) + 1):
            parts = [stamps.parts_of(cell) for cell in self._sample(number)]
            dates, clocks = (sum(p[i] for p in parts) > len(parts) / 2 for i in (0, 1))
            result.append((dates, clocks))
        return result

    @cached_property
    def _marks(self) -> set[DecimalMark]:
        cells = (cell for n in range(len(self.names)) for cell in self._sample(n + 1))
        return numbers.decimal_marks(filter(numbers.is_number, cells))

    @contextmanager
    def _placing(self, column: Column) -> Iterator[None]:
        try:
            yield
        except numbers.CellError as error:
            place = f"row {self.rows[error.index]}, {self.name(column)}"
            raise InputError(f"{self.source}, {place}: {error}") from None


@dataclass(frozen=True, eq=False)
class Trend(Table):
    """A table whose rows are in time order."""

    time: Array
    """Seconds from the first row. They never fall, but may repeat."""

    dates: NDArray[np.datetime64] | None
    """Each row's date and time, if the file gives them."""

    time_columns: tuple[int, ...]
    """The numbers of the columns that the time came from."""


def read_table(path: str | Path, options: ReadOptions | None = None) -> Table:
    """Read a CSV, TSV, space-separated or Excel file, whatever its name ends in."""
    options = options or ReadOptions()
    warnings: list[str] = []
    with _opened(path) as opener:
        layout = find_layout(_source(opener, options, warnings), options.header_row)
    return Table(str(path), layout.rows, warnings, layout.headings, layout.cells, options)


def read_rows(path: str | Path, failed: workbook.Places | None = None) -> Iterator[delimited.Row]:
    """Every row's number and cells, for a list in which no row may be taken for a title.

    `failed` gets the places of a workbook's cells that show an error, and so come out empty.
    """
    with _opened(path) as opener:
        yield from _source(opener, ReadOptions(), [], failed).rows


def has_more_rows(path: str | Path, most: int) -> bool:
    """Whether a glance shows a workbook of more rows. Unlike text, it cannot be read in part."""
    with _opened(path) as opener:
        return workbook.has_more_rows(opener, most)


def _source(
    opener: Opener, options: ReadOptions, warnings: list[str], failed: workbook.Places | None = None
) -> Source:
    if workbook.is_workbook(opener):
        return Source(workbook.sheet_rows(opener, options.sheet, warnings, failed))
    text = Text(opener, options.encoding)
    separator = delimited.find_separator(text, options)
    check_ahead = partial(delimited.check_ahead, text, separator)
    return Source(delimited.split_rows(text, separator), separator, check_ahead)


@contextmanager
def _opened(path: str | Path) -> Iterator[Opener]:
    file = Path(path)
    try:
        if file.is_file():
            check_size(size=file.stat().st_size)
            yield lambda: file.open("rb")
        else:  # a pipe can be read only once, and has no size until then
            with file.open("rb") as pipe:
                data = pipe.read(MAX_BYTES + 1)
            check_size(size=len(data))
            yield lambda: io.BytesIO(data)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from None
    except InputError as error:
        raise InputError(f"cannot read {path}: {error}") from None


def _matches(wanted: str, heading: Sequence[str], numeric: bool) -> list[int]:
    """The numbers of the columns with this name, by the strictest comparison that finds any."""

    def folded(name: str) -> str:
        return "".join(unicodedata.normalize("NFKC", name).casefold().split())

    if not wanted or (wanted.isdigit() and not numeric):
        return []
    for same in (
        lambda name: name == wanted,
        lambda name: folded(name) == folded(wanted),
        lambda name: _BRACKETED.sub("", folded(name)) == folded(wanted),
    ):
        if found := [number for number, name in enumerate(heading, 1) if same(name)]:
            return found
    return []
