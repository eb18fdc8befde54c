"""Headers that are a cell short, and headers that look like numbers."""

import pytest

from jaxsurv.errors import InputError

EXPECTED = [(4, 1, 1, 0), (50, 1, 1, 0), (128, 1, 1, 0), (195, 0, 1, 0), (391, 0, 1, 0)]
BODY = [(195, 0), (391, 0), (128, 1), (50, 1), (4, 1)]


@pytest.mark.parametrize("separator", [" ", "\t", ",", ";", "    "])
@pytest.mark.parametrize(
    "names",
    [
        ['"1"', '"2"', '"3"', '"4"', '"5"'],
        ['"17"', '"3"', '"3.1"', '"40"', '"8"'],
        ['"Mazda RX4"', '"Fiat 128"', '"Valiant"', '"Volvo"', '"Lotus"'],
        ["a", "b", "c", "d", "e"],
        ["1:", "2:", "3:", "4:", "5:"],
        ["1", "2", "3", "4", "5"],
        ["0", "1", "2", "3", "4"],
        ["12", "3", "40", "7", "9"],
    ],
    ids=lambda names: names[1],
)
def test_row_names_under_a_header_with_no_cell_for_them(read, rows, names, separator):
    lines = [("time", "status"), *((name, *cells) for name, cells in zip(names, BODY, strict=True))]
    text = "\n".join(separator.join(map(str, line)) for line in lines)
    if separator == "," and names[0].isdecimal():  # in so few rows, 1,195 may well be one number
        with pytest.raises(InputError, match="name every column, row names too"):
            read(text)
    else:
        assert rows(read(text)) == EXPECTED


@pytest.mark.parametrize("header", ['"x"', '"strength"', '"id" "time"'])
def test_row_names_beside_a_lone_column_or_quoted_text(read, header):
    label = '"A" ' * ("id" in header)
    assert read(f'{header}\n"7" {label}2.5\n"2" {label}1.5\n').time.tolist() == [1.5, 2.5]


@pytest.mark.parametrize(
    "text",
    [
        "time,removed\n1,5,0\n2,25,3\n3,75,0\n4,5,1\n",  # decimal commas
        "time status\n10 1 7\n25 0 8\n31 1 7\n47 0 9\n",  # the last column has no name
        '"time","status"\n"10","1","7"\n"25","0","8"\n"31","1","7"\n',
    ],
)
def test_a_surplus_cell_that_may_be_no_row_name_is_refused(read, text):
    with pytest.raises(InputError, match="row 2 has 3 cells.*name every column"):
        read(text)


def test_a_printed_matrix_and_a_saved_series(read, rows):
    assert rows(read("     time status\n[1,]  195      0\n[2,]    4      1\n")) == [
        (4, 1, 1, 0),
        (195, 0, 1, 0),
    ]
    assert read(",0\n0,1203\n1,598\n").time.tolist() == [598, 1203]
    with pytest.raises(InputError, match="if it is the column's name"):
        read("0\n1203\n598\n")


def test_decimal_commas_are_no_row_names(read):
    assert read("time\n" + "".join(f"{n},5\n" for n in range(1, 12)), decimal=",").time[0] == 1.5


@pytest.mark.parametrize(
    "header",
    [
        "Lot3.1",
        "Lot 50",
        "x1",
        "V50",
        "T_45",
        "B10",
        "Run 41",
        "Sample 1",
        "Öl 2",
        "#1",
        "10mm",
        "150 C",
    ],
)
def test_a_name_may_have_digits(read, header):
    data = read(f"{header}\n60.6\n38.3\n53.3\n")
    assert data.time.tolist() == [38.3, 53.3, 60.6]
    assert data.roles == f"columns: time = {header!r}"


@pytest.mark.parametrize(
    "first", ["4O", "l2.5", "40h", "45 MPa", "etwa 45", "over 9000", "~40", "41..5", "F 40"]
)
def test_a_spoilt_first_value_is_not_dropped_as_a_name(read, first):
    with pytest.raises(InputError, match=f"row 1, .*'{first}'"):
        read(f"{first}\n60.6\n38.3\n53.3\n")


def test_a_name_that_could_be_a_value_is_given_by_a_flag(read):
    text = "34kV\n60.6\n38.3\n"
    with pytest.raises(InputError, match='--column "time=34kV"'):
        read(text)
    assert read(text, columns={"time": "34kV"}).time.tolist() == [38.3, 60.6]
