import datetime
import io
import zipfile

import openpyxl
import pytest

from jaxsurv import limits
from jaxsurv.errors import InputError

TABLE = [["time", "status", "mode"], [1.5, "F", 2], [40, "F", None], [630, "S", None]]
EXPECTED = [(1.5, 1, "2", 1, 0), (40, 1, "?", 1, 0), (630, 0, "", 1, 0)]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, table in sheets.items():
        sheet = book.create_sheet(title)
        sheet.sheet_state = "hidden" if title == "hidden" else "visible"
        for row in table:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save(saved := io.BytesIO())
    return saved.getvalue()


def edited(raw, old, new):
    with (
        zipfile.ZipFile(io.BytesIO(raw)) as source,
        zipfile.ZipFile(saved := io.BytesIO(), "w") as target,
    ):
        assert old in source.read("xl/worksheets/sheet1.xml")
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return saved.getvalue()


@pytest.mark.parametrize(
    "sheets",
    [
        {"data": TABLE},
        {"notes": [["Time of export", "noon"], ["Rig", 7]], "data": TABLE, "empty": []},
        {"hidden": TABLE[:2], "data": TABLE},
        {"data": [["Report"], [], *[[None, *row] for row in TABLE]]},
        {
            "data": [
                TABLE[0],
                ["[h]"],
                TABLE[1],
                [None, " ", None, None, "a note aside"],
                *TABLE[2:],
            ]
        },
        {"data": [TABLE[0], ["1,5", "F", "2.0"], *TABLE[2:]]},
        {"data": [["time", "censored", "mode"], [1.5, False, 2], [40, False], [630, True]]},
    ],
)
def test_the_table_is_found(read, rows, sheets):
    assert rows(read(workbook(**sheets))) == EXPECTED


def test_a_bare_list(read):
    assert read(workbook(data=[[], [None, 2], [None, 1.5]])).time.tolist() == [1.5, 2]


@pytest.mark.parametrize("dimension", [b"A1:A2", b"A1:XFD1048576"])
def test_stated_dimensions_are_not_trusted(read, rows, dimension):
    assert rows(read(edited(workbook(data=TABLE), b"A1:C4", dimension))) == EXPECTED


def test_a_choice_of_sheets(read, rows):
    raw = workbook(first=TABLE[:2], second=TABLE)
    assert rows(read(raw, sheet="Second")) == rows(read(raw, sheet=2)) == EXPECTED
    with pytest.raises(InputError, match="'first', 'second'.*--sheet"):
        read(raw)
    with pytest.raises(InputError, match="did you mean 'second'"):
        read(raw, sheet="secnod")


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (["#DIV/0!", "F"], "sheet 'data', row 5, column 'time': '#DIV/0!'"),
        ([None, "F"], "row 5, column 'time': an empty cell"),
        ([datetime.datetime(2024, 1, 2), "F"], "row 5.*a date or a clock time"),
        (["=A2*2"], "row 5, column 1: a formula has no stored result"),
    ],
)
def test_bad_cells(read, row, message):
    with pytest.raises(InputError, match=message):
        read(workbook(data=[*TABLE, row]))


def test_limits(read, monkeypatch):
    raw = workbook(data=TABLE)
    with pytest.raises(InputError, match="limit of 1,048,576 rows"):
        read(edited(raw, b'<row r="4"', b'<row r="2000000000"'))
    monkeypatch.setattr(limits, "WORKBOOK_BYTES", 2 * len(raw))
    with pytest.raises(InputError, match="unzips to more than the limit"):
        read(raw)


def test_damaged_and_foreign_files(read):
    raw = workbook(data=TABLE)
    for damaged in (raw[: len(raw) // 2], edited(raw, b"</sheetData>", b"<")):
        with pytest.raises(InputError, match="not a readable .xlsx workbook"):
            read(damaged)
    with zipfile.ZipFile(archive := io.BytesIO(), "w") as target:
        target.writestr("data.csv", "time\n1\n")
    with pytest.raises(InputError, match="zip archive but not an .xlsx"):
        read(archive.getvalue())
    with pytest.raises(InputError, match=r"old \(.xls\)"):
        read(b"\xd0\xcf\x11\xe0" + bytes(100))
