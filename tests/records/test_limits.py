"""A record past a limit is refused before it is held, and one just inside is read."""

import os
import threading

import pytest

from loopwright.errors import InputError
from loopwright.records import ReadOptions, layout, options, read_table, text, workbook
from tests.workbooks import with_rows

ROWS = 1000
FORMS = {
    "plain": "t,u,y\n" + "1,2,3\n" * ROWS,
    "windows": "t;u;y\r\n" + "1;2,5;3\r\n" * ROWS,
    "old mac": "t,u,y\r" + "1,2,3\r" * ROWS,
    "spaces": "t  u  y\n" + "1   2   3\n" * ROWS,
    "quoted separators": "t,u,y\n" + '1,"2,5","a,b,c"\n' * ROWS,
    "wide titles": "Export,of,the,night,shift\n\nt,u,y\ns,%,m\n" + "1,2,3\n" * ROWS,
    "blank rows": "t,u,y\n" + '1,2,3\n\n,,\n"","",""\n' * ROWS,
}


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK", 1000)

    def read(content, **flags):
        path = tmp_path / "trend"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, ReadOptions(**flags))

    return read


@pytest.fixture
def nothing_held(monkeypatch):
    monkeypatch.setattr(layout, "_grid", lambda rows: pytest.fail("the cells were gathered"))
    monkeypatch.setattr(workbook, "_choose", lambda *_: pytest.fail("a sheet was loaded"))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize("form", FORMS)
def test_one_cell_too_many_is_refused_early(form, encoding, read, nothing_held, monkeypatch):
    monkeypatch.setattr(options, "MAX_CELLS", 3 * ROWS - 1)
    with pytest.raises(InputError, match="2,999 cells"):
        read(FORMS[form].encode(encoding))


@pytest.mark.parametrize(
    "content",
    [*FORMS.values(), "t,u,note\n" + '1,2,"a\nb,c,d,e\nf"\n' * ROWS],
    ids=[*FORMS, "notes"],
)
def test_a_record_at_the_limit_is_read(content, read, monkeypatch):
    monkeypatch.setattr(options, "MAX_CELLS", 3 * ROWS)
    assert read(content).numbers(1).tolist() == [1] * ROWS


def test_a_wide_row_far_down_is_refused_early(read, nothing_held):
    with pytest.raises(InputError, match="2,000 columns"):
        read(FORMS["plain"] + "1," * 2000)


def test_only_padding_may_be_longer_than_a_line(read, monkeypatch):
    monkeypatch.setattr(text, "MAX_LINE", 2000)
    assert len(read(FORMS["plain"] + "\0" * 10_000)) == ROWS
    with pytest.raises(InputError, match="2,000 characters"):
        read(FORMS["plain"] + "1" * 10_000)


def test_a_code_page_is_noticed_in_the_last_block(read):
    table = read(b"\xef\xbb\xbf" + (FORMS["plain"] + "1,2,3 °C\n").encode("cp1252"))
    assert table.names == ("t", "u", "y")
    assert table.text("y")[-1] == "3 °C"


def test_utf_16_may_be_named_without_its_byte_order(read):
    assert len(read(FORMS["plain"].encode("utf-16-le"), encoding="utf-16")) == ROWS


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_text, args=[FORMS["plain"]], daemon=True).start()
    assert len(read_table(pipe)) == ROWS


CELL = "<c><v>1</v></c>"


@pytest.mark.parametrize(
    "rows",
    [
        f'<row>{CELL * 100}</row><row r="400000">{CELL}</row>',
        "<row><c t='n' r = 'cv400000'><v>1</v></c></row>",
        '<x:row><x:c r="CV400000"><x:v>1</x:v></x:c></x:row>',
        f'<row><c r="CV400000"><v>1</v></c></row>{" " * 2**21}',
    ],
    ids=["no references", "another spelling", "a prefix", "early in a block"],
)
def test_a_far_cell_is_noticed_however_it_is_written(rows, read, nothing_held):
    with pytest.raises(InputError, match="30,000,000 cells"):
        read(with_rows(rows))


@pytest.mark.parametrize("first", [CELL, '<c r="A1"><v>1</v></c>'])
def test_a_far_cell_with_only_a_format_does_not_count(first, read):
    assert len(read(with_rows(f'<row>{first}</row><row><c r="XFD1000000" s="1"/></row>'))) == 1
