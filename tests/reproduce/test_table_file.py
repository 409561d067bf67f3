import openpyxl
import pytest

from simstudy import InputError
from simstudy.reproduce.table_file import read_printed_table


@pytest.mark.parametrize(
    "text",
    [
        "n,mean,sd,p\n1000,2.00,1.250,<0.05\n",
        'n,mean,sd,p\n"1,000",2.00,1.250,<0.05\n',
        "Table 2;;;\n\nN;Mean ;SD;p\n1.000;2,00;1,250;<0,05\n",
    ],
)
def test_published_digits_are_preserved(tmp_path, text):
    (tmp_path / "t.csv").write_text(text, "utf-16")
    rows = read_printed_table(tmp_path / "t.csv", ["n", "mean", "sd", "p"])
    assert rows == [{"n": "1000", "mean": "2.00", "sd": "1.250", "p": "<0.05"}]


def test_a_workbook_is_read_with_its_displayed_digits(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["mean", "coverage", "sd"])
    book.active.append([2, 0.95, 1.234])
    book.active["A2"].number_format, book.active["B2"].number_format = "0.00", "0.0%"
    book.save(tmp_path / "t.xlsx")
    rows = read_printed_table(tmp_path / "t.xlsx")
    assert rows == [{"mean": "2.00", "coverage": "95.0%", "sd": "1.234"}]


@pytest.mark.parametrize(
    ("text", "message"),
    [("n;mean\n10;1,250\n", "row 2, column 'mean'.*thousands"), ("a,a\n1,2\n", "two columns")],
)
def test_an_ambiguous_table_is_rejected(tmp_path, text, message):
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_printed_table(tmp_path / "t.csv")
