"""A text file to rows of cells: its encoding, its separator and its quotes."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from loopwright.errors import InputError
from loopwright.records.numbers import is_number
from loopwright.records.options import ReadOptions, check_size

Row = tuple[int, list[str]]
"""The number of a row in its file, and its cells."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # before UTF-16, whose mark it begins with
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}
# A unit in brackets belongs to the name before it.
_WORD = re.compile(r'"([^"]*)"|(\S+(?: [(\[][^)\]]{1,20}[)\]]| [AP]M\b)?)')
_IN_A_NODE_ID = re.compile(r";(?=[sigb]=)")  # as in ns=2;s=Valve


def decode(data: bytes, encoding: str | None) -> str:
    if encoding:
        try:
            return data.decode(encoding).removeprefix("\ufeff")
        except LookupError:
            raise InputError(f"--encoding {encoding} is unknown. Try cp1252 or gb18030.") from None
        except UnicodeError:
            raise InputError(f"it is not {encoding} text. Give another --encoding.") from None
    if wide := _wide_encoding(data):
        return data.decode(wide, errors="replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        # Digits and separators are the same in every code page, so only names can come out wrong.
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _wide_encoding(data: bytes) -> str | None:
    for mark, name in _MARKS.items():
        if data.startswith(mark):
            return name
    start = data[:2000]
    for zeros, name in ((start[1::2], "utf-16-le"), (start[::2], "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2:
            return name
    return None


def split_rows(text: str, options: ReadOptions) -> tuple[Iterator[Row], str]:
    """The rows of the text, and the separator between their cells."""
    text = text.rstrip("\0\x1a")  # loggers that lose power leave these at the end
    if "\0" in text[:10_000]:
        raise InputError("it is not a table of text. Export it as CSV or xlsx.")
    if re.match(r"\s*(<[?!a-z]|\[?\s*\{\s*\")", text[:200], re.IGNORECASE):
        raise InputError("it holds HTML, XML or JSON, not a table. Export it as CSV or xlsx.")
    check_size(rows=max(text.count("\n"), text.count("\r")))
    separator = options.separator or _separator(text[:500_000])
    separator = _SEPARATOR_NAMES.get(separator, separator)
    if len(separator) != 1 or separator in '"\r\n':
        raise InputError("--separator takes one character, or tab or space.")
    return _rows(text, separator), separator


def words(line: str) -> list[str]:
    """The cells of a line in which spaces separate them."""
    return [quoted or bare for quoted, bare in _WORD.findall(line)]


def _rows(text: str, separator: str) -> Iterator[Row]:
    lines = io.TextIOWrapper(io.BytesIO(text.encode(errors="replace")), "utf-8", newline="")
    if separator == " ":
        yield from enumerate(map(words, lines), 1)
        return
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number + 20:
                raise csv.Error
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"row {number} has a quote that is never closed, or a cell that is far too long."
        ) from None


def _separator(start: str) -> str:
    """The first separator that splits most lines, leaving out the top, where titles are."""
    lines = list(islice((line for line in start.splitlines() if line.strip()), 400))
    lines = [re.sub(r'"[^"]*"', "0", line).strip(" ") for line in lines[len(lines) // 2 :]]
    lines = [_IN_A_NODE_ID.sub("", line) for line in lines]
    if all(" " in line and all(map(is_number, line.split(" "))) for line in lines):
        return " "  # any commas are decimal marks
    for separator in "\t;|, ":
        if sum(separator in line for line in lines) > len(lines) / 2:
            return separator
    return ","
