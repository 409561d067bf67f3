"""Each way of saving a table gives the same numbers, or an error that names the location."""

import sys
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import InputError
from simstudy.readers import cells, limits
from simstudy.readers.files import Format, read_table
from simstudy.readers.formats.delimited import read_delimited
from simstudy.readers.text import read_text

CLEAN = "z,s,y\n1,0.1,-2.25\n0,1.5,3\n1,2,4.125\n"
NUMBERS = {"z": [1, 0, 1], "s": [0.1, 1.5, 2], "y": [-2.25, 3, 4.125]}
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


def numbers(path, names="zsy", **stated):
    table = read_table(path, names, Format(**stated))
    return {name: cells.numbers(table, table.column(name, "key")).tolist() for name in names}


def write(path, content):
    if isinstance(content, str):
        content = content.encode()
    path.write_bytes(content)


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)


VARIANTS = {
    **{e: CLEAN.encode(e) for e in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "windows lines": CLEAN.replace("\n", "\r\n"),
    "old mac lines": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "decimal commas": EUROPEAN,
    "decimal commas and tabs": EUROPEAN.replace(";", "\t"),
    "quoted decimal commas": 'z,s,y\n1,"0,1","-2,25"\n0,"1,5",3\n1,2,"4,125"',
    "separator line": f"sep=;\n{EUROPEAN}",
    "header spelling": CLEAN.replace("z,s,y", " Z ,S\xa0, Y"),
    "spaces": CLEAN.replace(",", ", ").replace("\n", "  \n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n   \n"),
    "title": f"Trial 7, final, locked\nExported,today\n\n{CLEAN}",
    "title with commas": f"Smith, Jones, Lee\n{EUROPEAN}",
    "code fence": f"```csv\n{CLEAN}```\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the body": CLEAN.replace("\n", ",\n").replace("y,", "y"),
    "typographic minus": CLEAN.replace("-", "−"),
    "exponents": CLEAN.replace("0.1", "1E-01").replace("1.5", "+.15e1"),
    "write.csv": '"","z","s","y"\n"1",1,0.1,-2.25\n"2",0,1.5,3\n"3",1,2,4.125\n',
    "write.table": '"z" "s" "y"\n"1" 1 0.1 -2.25\n"2" 0 1.5 3\n"3" 1 2 4.125\n',
    "write.table with commas": '"z","s","y"\n"1",1,0.1,-2.25\n"2",0,1.5,3\n"3",1,2,4.125\n',
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("variant", VARIANTS)
def test_common_variants_of_csv_give_the_same_numbers(path, variant):
    write(path, VARIANTS[variant])
    assert numbers(path) == NUMBERS


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.set_axis([7, 9, 8]).to_parquet(path),
        lambda frame, path: frame.astype({"z": bool, "y": "category"}).to_parquet(path),
        lambda frame, path: frame.astype({"s": "float32"}).to_stata(path, version=114),
        lambda frame, path: frame.to_stata(path, version=118),
        lambda frame, path: frame.to_excel(path, engine="openpyxl", startrow=2, startcol=1),
    ],
)
def test_binary_formats_are_detected_from_their_content(path, save):
    save(pd.DataFrame(NUMBERS), path)
    assert numbers(path) == NUMBERS


@given(
    st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t,", "\t."]),
)
def test_any_float_is_read_back_exactly(values, marks):
    separator, decimal = marks
    lines = [f"a{separator}b"]
    for value in values:
        # The 0.5 in column a shows the decimal mark, in case column b is ambiguous.
        lines.append(f"0.5{separator}{value!r}".replace(".", decimal))
    table = read_delimited("f", "\n".join(lines), ())
    assert cells.numbers(table, table.columns[1]).tolist() == values


def test_each_spelling_of_missing_is_missing(path):
    spellings = ["", "NA", "n/a", "NaN", ".", ".b", "NULL", "#N/A"]
    path.write_text("z,y\n1,2\n" + "".join(f"0,{each}\n" for each in spellings))
    assert np.isnan(numbers(path, "zy")["y"]).tolist() == [False] + [True] * 8


@pytest.mark.parametrize("text", ['x,n\n0.5,"2,136"\n', "x;n\n0,5;2.136\n"])
def test_the_thousands_separator_is_inferred_from_another_column(path, text):
    path.write_text(text)
    with pytest.warns(UserWarning, match="row 2, column 'n'.* was read as 2136"):
        assert numbers(path, "xn") == {"x": [0.5], "n": [2136]}


@pytest.mark.parametrize(("decimal", "value"), [("point", 2136), ("comma", 2.136)])
def test_an_ambiguous_decimal_mark_must_be_given(path, decimal, value):
    path.write_text("x;n\n1;2,136\n")
    with pytest.raises(InputError, match=r"row 2, column 'n'.*decimal=point or decimal=comma"):
        numbers(path, "xn")
    assert numbers(path, "xn", decimal=decimal)["n"] == [value]


def test_an_encoding_is_given_or_assumed_with_a_warning(path):
    path.write_bytes("Größe,y\n1,2\n".encode("cp1252"))
    with pytest.warns(UserWarning, match="Windows-1252: line 1"):
        assert numbers(path, ["GRÖSSE"]) == {"GRÖSSE": [1]}
    path.write_bytes("вес,y\n1,2\n".encode("cp1251"))
    assert numbers(path, ["вес"], encoding="cp1251") == {"вес": [1]}


def test_a_study_file_from_windows_runs(cli, tmp_path):
    text = "description: Größe\r\nscenarios:\r\n\xa0\xa0- baker/linear\r\nestimators: [baker_mle]"
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        (tmp_path / "s.yaml").write_bytes(text.encode(encoding))
        printed = cli("run", "s.yaml", "--cfg", "job").out
        assert "description: Größe" in printed
        assert "use: baker/linear" in printed


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("z,s,y\n", "no rows of data under its header, row 1"),
        (f"{CLEAN}\n1,2,<5\n", "row 6, column 'y': '<5' is not a number"),
        (f"{CLEAN}1,2,1_000\n", "'1_000' is not a number"),
        (f'{CLEAN}1,"2,5",1\n', "row 5, column 's': '2,5' is not a number with a decimal point"),
        (f"{CLEAN}1,2\n", "row 5 has 2 cell.*Complete the row"),
        ("z,s,y\n1,2,3,5\n0,2,4,5\n", "row 2 has 4 cell.*Put quotes"),
        (f'{CLEAN}1,"2,3\n0,1,1\n', "row 5: cannot split.*stray quote"),
        ("z,s,y,y\n1,2,3,4\n", "2 columns for 'y'"),
        ("z,s,yy\n1,2,3\n", "key: .* no column 'y'. Did you mean 'yy'. Its columns are 'z', 's'"),
        (b"\xd0\xcf\x11\xe0....", "old .xls workbook"),
        (b"\x89PNG\x01\x02\xff", "is not text"),
        (b"PAR1\x15 cut short", "is damaged"),
        (b"<stata_dta> cut short", "is damaged"),
        (b"PK\x03\x04 cut short", "is damaged"),
        (b"\xff\xfez\x00,", "is not utf-16 text"),
    ],
)
def test_an_ambiguous_or_damaged_file_is_refused_with_the_location(path, content, message):
    write(path, content)
    with pytest.raises(InputError, match=message):
        numbers(path)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"decimal": "dot"}, "decimal must be point or comma"),
        ({"decimal": "comma"}, "'0.1' is not a number with a decimal comma"),
        ({"encoding": "klingon"}, "encoding must be a name such as"),
        ({"encoding": 1252}, "encoding must be a name"),
    ],
)
def test_an_invalid_decimal_or_encoding_is_refused(path, stated, message):
    path.write_text(CLEAN)
    with pytest.raises(InputError, match=message):
        numbers(path, **stated)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("none.csv", "cannot read none.csv: No such file"),
        ("baker/table", "Did you mean 'baker/table"),
        ([1, 2], "data must be a DataFrame, a path or a shipped name"),
        (pd.DataFrame({"y": []}), "has no rows"),
    ],
)
def test_a_source_that_is_not_a_table_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read_table(source)


def test_a_file_past_the_size_limit_is_refused(path):
    with path.open("wb") as file:
        file.truncate(100_000_001)
    for read in (read_table, read_text):
        with pytest.raises(InputError, match="larger than the limit of 100 MB"):
            read(path)


@pytest.mark.parametrize("form", ["csv", "parquet", "stata", "excel"])
def test_too_many_cells_are_refused(path, monkeypatch, form):
    monkeypatch.setattr(limits, "MAX_CELLS", 8)
    getattr(pd.DataFrame(NUMBERS), f"to_{form}")(path)
    with pytest.raises(InputError, match="cells, and the limit is 8"):
        read_table(path)


def test_the_size_limit_applies_to_the_unpacked_workbook(path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 10_000)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    with pytest.raises(InputError, match="once unpacked, is larger"):
        read_table(path)


def test_the_sheet_is_chosen_by_its_columns_or_by_name(path):
    workbook(path, notes=[["Read me"]], a=[["z", "y"], [1, 2]])
    assert numbers(path, "zy")["y"] == [2]
    workbook(path, a=[["z", "y"], [1, 2]], b=[["z", "y"], [1, 3]])
    assert numbers(path, "zy", sheet="b")["y"] == [3]
    with pytest.raises(InputError, match=r"has the sheets a, b. Choose one"):
        numbers(path, "zy")
    with pytest.raises(InputError, match="unknown sheet"):
        numbers(path, "zy", sheet="c")


def test_a_numeric_cell_of_a_workbook_has_no_thousands_separator(path):
    workbook(path, a=[["s", "y"], ["0,5", 1.234]])
    assert numbers(path, "sy") == {"s": [0.5], "y": [1.234]}


def test_a_formula_with_no_stored_result_is_refused(path):
    workbook(path, a=[["z", "y"], [1, "=A2*2"]])
    with pytest.raises(InputError, match="cell B2: the formula has no stored result"):
        read_table(path)


def test_excel_without_the_extra_says_what_to_install(path, monkeypatch):
    workbook(path, a=[["z"], [1]])
    monkeypatch.setitem(sys.modules, "openpyxl", None)
    with pytest.raises(InputError, match="pip install openpyxl"):
        read_table(path)
