"""A sheet of an Excel workbook to rows of cells."""

import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import timedelta

from python_calamine import CalamineSheet, CalamineWorkbook

from loopwright.errors import InputError, suggest
from loopwright.records import packed
from loopwright.records.delimited import Row
from loopwright.records.text import Opener

Places = set[tuple[int, int]]
"""Rows and columns, counted from 1."""

_XLSX, _XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def is_workbook(opener: Opener) -> bool:
    return _signature(opener) in (_XLSX, _XLS)


def has_more_rows(opener: Opener, most: int) -> bool:
    if _signature(opener) != _XLSX:
        return False
    with _reporting_damage(), opener() as file, zipfile.ZipFile(file) as archive:
        return packed.has_more_rows(archive, most)


def sheet_rows(
    opener: Opener, wanted: str | None, warnings: list[str], failed: Places | None
) -> Iterator[Row]:
    """The rows of the sheet with this name or number; by default, of the longest.

    A cell that shows an error such as #N/A comes out empty. `failed` gets its place.
    """
    with _reporting_damage(), opener() as file:
        is_packed = _signature(opener) == _XLSX
        if is_packed:
            with zipfile.ZipFile(file) as archive:
                packed.check_workbook(archive)
            file.seek(0)
        sheet = _choose(CalamineWorkbook.from_filelike(file), wanted, warnings)
        if is_packed and failed is not None:
            with zipfile.ZipFile(file) as archive:
                failed.update(packed.failed_cells(archive, sheet.name))
    if not sheet.start:
        return
    # Rows come from the top of the sheet, but columns only from the first one in use.
    margin = [""] * sheet.start[1]
    with _reporting_damage():  # a date is converted only now, and may be out of range
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, margin + [_text(cell) for cell in row]


def _signature(opener: Opener) -> bytes:
    with opener() as file:
        return file.read(len(_XLSX))


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (InputError, MemoryError):
        raise
    except BaseException as error:
        # The libraries have no one error for bad bytes, and a panic in Rust is no Exception.
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise InputError(
            f"the workbook is damaged or locked ({error}). Save it again, or export it as CSV."
        ) from None


def _choose(book: CalamineWorkbook, wanted: str | None, warnings: list[str]) -> CalamineSheet:
    names = book.sheet_names
    if not names:
        raise InputError("the workbook has no sheets.")
    if wanted is None:
        sheet = max(map(book.get_sheet_by_name, names), key=lambda sheet: sheet.height)
        if len(names) > 1:
            warnings.append(f"read the longest sheet, {sheet.name!r}. Choose another with --sheet.")
        return sheet
    known = {str(number): name for number, name in enumerate(names, 1)}
    known |= {name.casefold(): name for name in names}
    if wanted.casefold() not in known:
        raise InputError(f"it has no sheet {wanted!r}. {suggest(wanted, names)}")
    return book.get_sheet_by_name(known[wanted.casefold()])


def _text(cell: object) -> str:
    if isinstance(cell, timedelta):
        minutes, seconds = divmod(cell.total_seconds(), 60)
        return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:09.6f}"
    if isinstance(cell, float) and cell.is_integer():
        return str(int(cell))
    return str(cell)
