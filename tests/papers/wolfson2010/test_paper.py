"""The built-in studies of Wolfson and Gilbert (2010), run from start to end."""

import numpy as np
import pandas as pd
import pytest

from simstudy import Study, load, run


def measure(results, name, **labels):
    rows = results.summary.query("measure == @name")
    for column, value in labels.items():
        rows = rows[rows[column] == value]
    assert len(rows)
    return rows


@pytest.mark.slow
def test_every_printed_number_reproduces_except_twelve_sds_of_pte(cli):
    assert cli("reproduce", "wolfson2010", "n_jobs=1", "output=out").code == 0
    rows = pd.read_parquet("out/comparison.parquet")
    assert rows.table.value_counts().to_dict() == {"Table 2": 90, "Table 3": 280}
    others = rows[rows.verdict != "matches"]
    assert others.groupby(["verdict", "column"]).size().to_dict() == {
        ("not_comparable", "pte_sd"): 12
    }
    assert others.row.str.contains("=(?:no1|low|high1),").all()
    is_calibrated = rows.note.fillna("").str.contains("calibrated")
    assert is_calibrated.equals(rows.column.isin(["pte_median", "re_median"]))


def test_the_bias_without_monotonicity_matches_its_closed_form(cli):
    arguments = "scenario=wolfson/no1", "scenario.n=1e9", "replicates=20", "n_jobs=1", "output=out"
    assert cli("run", "study=wolfson2010_no_monotonicity", *arguments).code == 0
    # The harmed patients, 0.5 × early of the trial, add to the closeout sample and lower R0(j).
    for early in (0.014, 0.05):
        bias = measure(load("out"), "bias", estimand="delta2", early_risk=early).value.item()
        assert bias == pytest.approx(0.5 * early / (1 - early) * (1 - 0.056) / 0.995, abs=1e-4)


def test_the_high_early_risk_study_has_the_infection_rates_of_section_6_2(cli):
    arguments = "estimators=[mele]", "estimators.mele.risks=true", "replicates=2", "n_jobs=1"
    assert cli("run", "study=wolfson2010_high_early_risk", *arguments, "output=out").code == 0
    truth = load("out").replicates.groupby("estimand").truth.mean()
    overall = 0.05 + 0.95 * truth[["r0m_1", "r0m_2"]].mean()
    later = truth[["r0_1", "r0_2"]].mean()
    assert (1 - (1 - overall) / (1 - later), overall) == pytest.approx((0.06, 0.16), abs=0.005)


@pytest.mark.filterwarnings("ignore:some replicates failed")
def test_each_bootstrapped_tiny_trial_has_finite_results_or_a_failure_message(tmp_path):
    names = "mele", "sensitivity", "pte", "relative_effect"
    estimators = {name: {"bootstrap": 40, "bootstrap_interval": "bca"} for name in names}
    study = Study(["wolfson/high1"], estimators, grid={"n": [40]}, replicates=20)
    rows = run(study, output=tmp_path, n_jobs=1).replicates
    ok = rows[rows.status == "ok"]
    assert set(rows.status) == {"ok", "failed"}
    assert np.isfinite(ok[["estimate", "se", "lower", "upper"]]).all(axis=None)
    assert rows[rows.status != "ok"].message.notna().all()
    assert ok.message.notna().mean() > 0.5
