"""What no program should write gets a message, and no traceback or warning."""

import pytest

from loopwright.errors import InputError
from loopwright.records import read_table
from tests.workbooks import PARTS, SHEET, packed, with_rows

DATE, DURATION = 1, 2
IN_NO_ENCODING = '<?xml version="1.0" encoding="none"?><worksheet><sheetData><row><c>'
DAMAGED = {
    "a date out of range": (with_rows(f'<row><c s="{DATE}"><v>-1e99</v></c></row>'), "damaged"),
    "a long duration": (with_rows(f'<row><c s="{DURATION}"><v>1e15</v></c></row>'), "damaged"),
    "no sheets": (packed(PARTS | {"xl/workbook.xml": "<workbook></workbook>"}), "no sheets"),
    "an unknown encoding": (packed(PARTS | {SHEET: IN_NO_ENCODING}), "damaged"),
    "a huge time": (b"time (h),y\n1,1\n2,1\n1e308,1\n", "row 4.*too large for a time"),
}


@pytest.mark.parametrize(("content", "words"), DAMAGED.values(), ids=DAMAGED)
def test_a_damaged_record_is_refused_with_its_reason(content, words, tmp_path):
    (path := tmp_path / "trend").write_bytes(content)
    with pytest.raises(InputError, match=words):
        read_table(path).by_time()


def test_times_may_be_missing_from_every_other_row(tmp_path):
    (path := tmp_path / "trend").write_text("time,y\n0,1\n,2\n10,3\n,4\n20,5\n")
    assert read_table(path).by_time().time.tolist() == [0, 10, 20]
