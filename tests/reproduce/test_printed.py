from pathlib import Path

import openpyxl
import pandas as pd
import pytest

from simstudy import InputError
from simstudy.reproduce.printed import read_printed, read_printed_table


@pytest.mark.parametrize(
    ("text", "value", "half_unit", "mcse"),
    [
        ("95.4% (0.5)", 95.4, 0.05, 0.5),
        ("95.4 % [0.5%]", 95.4, 0.05, 0.5),
        ("−0.003 (0.005)", -0.003, 0.0005, 0.005),
        ("– 0.003(.005)", -0.003, 0.0005, 0.005),
        ("0.208 (<0.001)", 0.208, 0.0005, 0.001),
        ("0.208 (0.000)", 0.208, 0.0005, 0.0005),
        ("0·95", 0.95, 0.005, None),
        ("0.95**", 0.95, 0.005, None),
        ("0.95²", 0.95, 0.005, None),
        ("−2.9 × 10⁻⁵", -2.9e-5, 5e-7, None),
        ("2.9×10−5", 2.9e-5, 5e-7, None),
        ("2.9 x 10^5", 2.9e5, 5e3, None),
    ],
)
def test_an_entry_is_read_as_printed(text, value, half_unit, mcse):
    entry = read_printed(text)
    assert (entry.value, entry.half_unit, entry.mcse) == (value, half_unit, mcse)


@pytest.mark.parametrize(
    "text",
    ["0.5 (0.1, 0.9)", "0.5 (0.1–0.9)", "12 (4%)", "1 2", "2.9 × 105", "1 ± 2", "10⁻³", "10³"],
)
def test_an_ambiguous_entry_is_not_a_number(text):
    assert read_printed(text).value is None


def test_decimal_commas_are_read_in_brackets_but_not_in_labels(tmp_path):
    (tmp_path / "t.csv").write_text("law;coverage;sd\nN(0,1);95,4% (0,5);1,250 (<0,001)\n")
    rows = read_printed_table(tmp_path / "t.csv")
    assert rows == [{"law": "N(0,1)", "coverage": "95.4% (0.5)", "sd": "1.250 (<0.001)"}]


@pytest.fixture
def compare(cli, toy, monkeypatch):
    """Compare one row of entries with the mean of 10 standard normal values, less 1."""
    monkeypatch.setattr(
        "simstudy.runner.planning.plan.Plan.is_built_in", True
    )  # no worker processes
    Path("s.yaml").write_text(
        "scenarios: [toy.py:normal]\nestimators: [toy.py:average]\ngrid: {mean: [-1, 0]}\n"
        "replicates: 400"
    )

    def run(entries, settings):
        Path("t.csv").write_text(f"mean,{','.join(entries)}\n−1,{','.join(entries.values())}\n")
        columns = ", ".join(f"{name}: {{}}" for name in entries)
        Path("p.yaml").write_text(
            "tables: [{printed: t.csv, keys: [mean], study: s.yaml, measure: '{column}', "
            f"columns: {{{columns}}}, {settings}}}]"
        )
        result = cli("reproduce", "p.yaml", "output=out", "n_jobs=1")
        assert result.code == 0, result.out + result.err
        return pd.read_parquet("out/comparison.parquet").set_index("column")

    return run


def test_a_percentage_is_not_multiplied_by_100_again(compare):
    # The root mean square of the SE is unbiased, and a z interval on 9 df covers 91.8%.
    entries = {"model_se_error": "0.0%", "coverage": "91.8%", "bias": "—"}
    rows = compare(entries, "replicates: 1000")
    summary = pd.read_parquet("out/s/summary.parquet").query("mean == -1").set_index("measure")
    assert rows.ours.to_dict() == {
        "model_se_error": summary.value["model_se_error"],
        "coverage": 100 * summary.value["coverage"],
    }


def test_a_printed_mcse_stands_in_for_the_replicates(compare):
    row = compare({"bias": "−0.003 (0.030)"}, "").loc["bias"]
    assert row.tolerance == pytest.approx(0.0005 + 2.5758 * (row.mcse**2 + 0.03**2) ** 0.5, 1e-4)


def test_an_sd_in_brackets_is_pointed_out_and_can_be_ignored(compare):
    entries = {"bias": "0.00 (0.32)"}
    assert "printed_mcse: false" in compare(entries, "replicates: 400").note["bias"]
    row = compare(entries, "replicates: 400, printed_mcse: false").loc["bias"]
    assert row.tolerance == pytest.approx(0.005 + 2.5758 * 2**0.5 * row.mcse, 1e-4)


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
