"""Files that R and haven wrote: see tests/data/formats/make.R."""

import gzip
import json
import shutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import simstudy
from simstudy import InputError
from simstudy.readers import limits
from simstudy.readers.files import Format, read_table
from simstudy.readers.patients.dataset import read_dataset

FOLDER = Path(__file__).parents[2] / "data" / "formats"
ENDINGS = [".csv", ".rds", ".RData", ".dta", ".sav", "_haven.rds", ".sas7bdat", ".xpt"]

pytestmark = pytest.mark.filterwarnings("ignore:.*missing value")


def contents(name, **stated):
    table = read_table(FOLDER / name, stated=Format(**stated))
    return {column.name: column.cells.to_pylist() for column in table.columns}


@pytest.mark.parametrize("ending", [*ENDINGS, "_ascii.rds"])
@pytest.mark.parametrize("options", [[], ["treated=1"], ["columns.z=arm", "treated=Drug"]])
def test_a_trial_with_factors_has_the_same_treated_arm_in_each_format(cli, ending, options):
    path = FOLDER / f"trial{ending}"
    result = cli("analyze", path, "estimators=rank_test", "format=json", *options)
    estimates = {row["estimand"]: row["estimate"] for row in json.loads(result.out)}
    # The treated patient has the larger outcome in 33 of the 36 pairs.
    assert estimates["u_y"] == pytest.approx(33 / 36)


@pytest.mark.parametrize("ending", ENDINGS)
def test_a_factor_is_its_labels_as_an_outcome_and_as_any_other_column(ending):
    data = read_dataset(FOLDER / f"trial{ending}", {"y": "cured"}).data
    assert_array_equal(data["y"], [1, 1, 1, 1, 0, 1, 0, 0, 1, 0, 0])
    assert list(data["site"][:3]) == ["Zürich", "Oslo", "Rome"]


@pytest.mark.parametrize("ending", ENDINGS)
def test_replicates_with_factors_have_the_same_summary_in_each_format(ending):
    results = simstudy.summarize(FOLDER / f"sims{ending}", by="n", reference="CC")
    summary = results.summary
    bias = summary[summary["measure"] == "bias"]
    labels = [[200, "MI", 3], [200, "CC", 2], [50, "MI", 3], [50, "CC", 3]]
    assert bias[["n", "estimator", "n_ok"]].values.tolist() == labels
    assert bias["value"].tolist() == pytest.approx([0.1, 0.15, 0.1, 0], abs=1e-12)
    of_csv = simstudy.summarize(FOLDER / "sims.csv", by="n", reference="CC").summary
    pd.testing.assert_frame_equal(summary.iloc[:, 1:], of_csv.iloc[:, 1:])


@pytest.mark.parametrize("ending", [".sav", ".rds", ".dta", ".sas7bdat", ".xpt"])
def test_user_missing_and_special_missing_values_are_missing(ending):
    found = contents(f"missing{ending}")
    assert found["y"] == [1.5, None, None, 4]
    if ending in (".sav", ".rds"):
        assert found["sex"] == ["female", "", "male", "female"]


@pytest.mark.parametrize("catalog", ["formats.sas7bcat", "coded.sas7bcat"])
def test_a_sas_catalog_beside_the_data_gives_the_labels(tmp_path, catalog):
    path = shutil.copy(FOLDER / "coded.sas7bdat", tmp_path)
    with pytest.raises(InputError, match=r"the arms '2' \(2\), '1' \(2\)"):
        read_dataset(path)
    (tmp_path / catalog).write_bytes(gzip.decompress((FOLDER / "formats.sas7bcat.gz").read_bytes()))
    assert_array_equal(read_dataset(path, treated="Drug").data["z"], [1, 0, 1, 0])
    with pytest.raises(InputError, match="a SAS catalog, which has formats and no data"):
        read_table(tmp_path / catalog)
    (tmp_path / catalog).write_text("damaged")
    with pytest.raises(InputError, match="which has the value labels of"):
        read_table(path)


def test_a_workspace_gives_the_table_with_the_expected_columns_and_runs_nothing(cli):
    result = cli("analyze", FOLDER / "workspace.RData", "estimators=rank_test")
    assert "(object trial): 12 rows" in " ".join(result.out.split())
    assert not list(Path().iterdir())
    assert not (FOLDER / "ran").exists()


def test_a_workspace_with_several_candidates_asks_which():
    with pytest.raises(InputError, match=r"trial, notes.tables.odd, estimates, rows. Choose one"):
        contents("workspace.RData")
    with pytest.raises(InputError, match="unknown data frame"):
        contents("workspace.RData", sheet="fit")
    with pytest.raises(InputError, match="has no data frame"):
        contents("function.rds")


@pytest.mark.slow
def test_matrices_and_every_kind_of_r_vector_are_read():
    assert contents("workspace.RData", sheet="estimates") == {"estimate": [1, 3], "se": [0.5, 0.25]}
    rows = {"method": ["a", "b"], "estimate": ["1", "2.5"]}
    assert contents("workspace.RData", sheet="rows") == rows
    assert contents("workspace.RData", sheet="notes.tables.odd") == {
        "down": [4, 3, 2, 1],
        "text": ["1", "", "3", "4"],
        "sorted": [1, 2.5, 3, 4],
        "flag": ["true", "", "false", "true"],
        "day": ["2024-02-28", "2024-02-29", "", "2024-03-01"],
        "big": [1, None, 3, 4],
        "scaled": [1, 2, 3, 4],
        "latin": ["é", "", "a", "b"],
    }


@pytest.mark.parametrize("ending", [".rds", ".RData", ".sav", ".sas7bdat", ".xpt"])
def test_a_file_that_is_cut_short_or_too_large_is_refused(tmp_path, monkeypatch, ending):
    content = (FOLDER / f"trial{ending}").read_bytes()
    (tmp_path / "cut").write_bytes(content[: len(content) * 9 // 10])
    with pytest.raises(InputError, match="is damaged"):
        read_table(tmp_path / "cut")
    monkeypatch.setattr(limits, "MAX_CELLS", 70)
    with pytest.raises(InputError, match="72 cells"):
        contents(f"trial{ending}")


def test_the_size_limit_applies_to_an_unpacked_file(monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 500)
    with pytest.raises(InputError, match="once unpacked, is larger"):
        contents("trial.rds")


def test_a_transport_file_with_two_data_sets_is_refused(tmp_path):
    content = (FOLDER / "trial.xpt").read_bytes()
    (tmp_path / "two.xpt").write_bytes(content + content[240:])  # all but the library's header
    with pytest.raises(InputError, match="several data sets"):
        read_table(tmp_path / "two.xpt")


@pytest.mark.parametrize(("name", "module"), [("trial.rds", "rdata"), ("trial.sav", "pyreadstat")])
def test_without_the_extra_the_error_says_what_to_install(monkeypatch, name, module):
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match="pip install pyreadstat rdata"):
        contents(name)


@pytest.fixture
def labelled(tmp_path):
    """Read a Stata file with one labelled column, whose rows have each of the codes."""

    def call(name, labels, codes=None, use_codes=(), **options):
        frame = pd.DataFrame({name: codes or list(labels)}).assign(s=1.0)
        frame.to_stata(tmp_path / "t.dta", value_labels={name: labels}, write_index=False)
        stated = Format(codes=use_codes)
        return read_dataset(tmp_path / "t.dta", stated=stated, **options).data[name].tolist()

    return call


@pytest.mark.parametrize(
    ("labels", "values"),
    [
        ({1: "10", 2: "0.5"}, [10, 0.5]),
        ({1: "Yes", 2: "No"}, [1, 0]),
        ({0: "alive", 1: "dead"}, [0, 1]),
    ],
)
@pytest.mark.filterwarnings("error")
def test_a_labelled_outcome_with_one_meaning_is_read_silently(labelled, labels, values):
    assert labelled("y", labels) == values


def test_an_ordinal_scale_is_read_by_its_codes_with_a_warning(labelled):
    with pytest.warns(UserWarning, match="1 = 'none', 2 = 'mild', 3 = 'severe'"):
        assert labelled("y", {1: "none", 2: "mild", 3: "severe"}) == [1, 2, 3]


@pytest.mark.parametrize(
    ("labels", "codes"),
    [
        ({1: "dead", 2: "alive"}, [1, 2]),
        ({1: "high", 2: "low", 3: "medium"}, [1, 2, 3]),
        ({99: "refused"}, [5, 99]),
    ],
)
def test_codes_that_may_mean_nothing_are_used_only_on_request(labelled, labels, codes):
    with pytest.raises(InputError, match=r"is a value label.*set codes=\[y\]"):
        labelled("y", labels, codes)
    assert labelled("y", labels, codes, use_codes=["y"]) == codes


def test_arms_whose_codes_and_labels_disagree_are_not_guessed(labelled):
    assert labelled("z", {0: "Placebo", 1: "Drug"}) == [0, 1]
    with pytest.raises(InputError, match="Name the treated one"):
        labelled("z", {0: "Drug", 1: "Placebo"})
    with pytest.raises(InputError, match=r"is the label of one arm .* and the code of the other"):
        labelled("z", {0: "1", 1: "2"}, treated=1)
    assert labelled("z", {0: "1", 1: "2"}, use_codes=["z"], treated=1) == [0, 1]


def test_an_estimator_that_takes_a_frame_gets_categories_as_text():
    frames = []

    @simstudy.takes_frame
    def keep(frame):
        frames.append(frame)
        return {"rows": len(frame)}

    with pytest.warns(UserWarning, match="the value labels of 'arm', 'site', as text"):
        simstudy.analyze(FOLDER / "trial.sav", [keep])
    assert frames[0]["site"].tolist()[:3] == ["Zürich", "Oslo", "Rome"]
    assert np.isnan(frames[0]["cured"].iloc[-1])
