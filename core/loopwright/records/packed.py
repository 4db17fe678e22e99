"""What we need of an xlsx workbook's XML, and calamine does not tell: sizes and failed formulas."""

import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.parsers import expat
from zipfile import ZipFile, ZipInfo

from loopwright.errors import InputError
from loopwright.records.options import check_size

_BLOCK = 2**20
_GLANCE = 2**14  # bytes at the end of a block

_ANY_CELL = re.compile(rb"c(?<=[<:]c)[\s>/]")
_USUAL_CELL = re.compile(rb'<c r="([A-Z]{1,3})([0-9]{1,7})"(?: (?!r=)\w+="\w*")* ?(/?)>')
_REFERENCE = re.compile(r"([A-Za-z]{0,7})([0-9]{1,12})")
_FAILED_CELL = re.compile(rb'<c r="(\w+)"[^<>]* t="e"')
_VALUE = re.compile(rb"<[vt]>[^<\s]")


def check_workbook(archive: ZipFile) -> None:
    """A small file can unpack to gigabytes, or put one cell so far out that the grid is as big."""
    parts = _parts(archive)
    # Rows come in order and are much alike, so a glance at each block finds nearly any excess.
    for part in parts:
        extent = _Extent()
        for block in _blocks(archive, part):
            extent.add_usual(block[-_GLANCE:])
    for part in parts:
        if not _check_usual(archive, part):
            with archive.open(part) as stream:
                _Extent().parser().ParseFile(stream)


def has_more_rows(archive: ZipFile, most: int) -> bool:
    """Whether a glance shows a sheet in which more than `most` rows hold a value."""
    for part in _parts(archive):
        count = 0
        for block in _blocks(archive, part):
            whole_rows = block.split(b"</row>")[1:-1]
            count += sum(map(bool, map(_VALUE.search, whole_rows)))
            if count > most:
                return True
    return False


def failed_cells(archive: ZipFile, sheet: str) -> Iterator[tuple[int, int]]:
    """The row and column of each cell that shows an error such as #N/A."""
    for part in _parts_of_sheet(archive, sheet):
        for block in _blocks(archive, part):
            yield from (_place(found.decode()) for found in _FAILED_CELL.findall(block))


def _parts_of_sheet(archive: ZipFile, name: str) -> list[ZipInfo]:
    """The sheet's part, or none if the workbook leads to it in an unusual way."""
    try:
        book = ElementTree.fromstring(archive.read("xl/workbook.xml"))
        links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    except (KeyError, ElementTree.ParseError):
        return []
    sheets = (sheet for sheet in book.iterfind(".//{*}sheet") if sheet.get("name") == name)
    ids = [value for sheet in sheets for key, value in sheet.items() if key.endswith("}id")]
    targets = [link.get("Target", "") for link in links if link.get("Id") in ids]
    paths = [target[1:] if target.startswith("/") else f"xl/{target}" for target in targets]
    return [part for part in archive.infolist() if part.filename in paths]


def _parts(archive: ZipFile) -> list[ZipInfo]:
    if "xl/workbook.xml" not in archive.namelist():
        raise InputError("it is an archive but not an xlsx workbook. Save it as xlsx or CSV.")
    # zipfile stops at the declared size and fails on the checksum if that was a lie.
    check_size(size=sum(part.file_size for part in archive.infolist()))
    return archive.infolist()


def _blocks(archive: ZipFile, part: ZipInfo) -> Iterator[bytes]:
    """A part's bytes, in pieces that are cut between tags."""
    with archive.open(part) as stream:
        rest = b""
        while block := stream.read(_BLOCK):
            whole, bracket, last = block.rpartition(b"<")
            yield rest + whole if bracket else rest + last
            rest = bracket + last if bracket else b""
        yield rest


def _check_usual(archive: ZipFile, part: ZipInfo) -> bool:
    """Check the cells that are written as Excel writes them. False if a sheet has others."""
    extent = _Extent()
    is_sheet = False
    for block in _blocks(archive, part):
        is_sheet = is_sheet or b"sheetData" in block
        if is_sheet and extent.add_usual(block) != len(_ANY_CELL.findall(block)):
            return False
    return True


class _Extent:
    """The last row and column of a sheet that hold something. It refuses to grow past a limit."""

    def __init__(self) -> None:
        self._rows = 0
        self._columns = 0

    def add_usual(self, block: bytes) -> int:
        """Take the cells that have the usual form, and return how many there are."""
        cells = _USUAL_CELL.findall(block)
        rows = {row for _, row, empty in cells if not empty}
        columns = {letters for letters, _, empty in cells if not empty}
        if rows:
            self._grow(max(map(int, rows)), max(_column_number(c.decode()) for c in columns))
        return len(cells)

    def parser(self) -> expat.XMLParserType:
        """Takes cells in any form, slowly. A row or cell with no reference follows the last one."""
        row = cell_row = column = 0
        in_cell = False

        def start(name: str, attributes: dict[str, str]) -> None:
            nonlocal row, cell_row, column, in_cell
            tag = name.partition(":")[2] or name
            if tag == "row":
                row = _place(attributes.get("r", str(row + 1)))[0]
                column = 0
            elif tag == "c":
                cell_row, column = (
                    _place(attributes["r"]) if "r" in attributes else (row, column + 1)
                )
            elif in_cell:
                self._grow(cell_row, column)
            in_cell = tag == "c"

        parser = expat.ParserCreate()
        parser.StartElementHandler = start
        return parser

    def _grow(self, row: int, column: int) -> None:
        if row > self._rows or column > self._columns:
            self._rows = max(self._rows, row)
            self._columns = max(self._columns, column)
            check_size(rows=self._rows, columns=self._columns)


def _place(reference: str) -> tuple[int, int]:
    """The row and column of a reference such as B7."""
    if not (found := _REFERENCE.fullmatch(reference)):
        raise expat.ExpatError(f"{reference[:20]!r} is no cell")
    return int(found[2]), _column_number(found[1])


def _column_number(letters: str) -> int:
    number = 0
    for letter in letters.upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
