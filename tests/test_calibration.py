"""A quick form of the calibration study of docs/calibration.md, which can find large errors."""

import dataclasses
import re
import sys
from pathlib import Path

import numpy as np
import pytest
import statsmodels.api as sm

import simstudy
from simstudy.evaluation import significance
from simstudy.papers.li2010.estimands import DESIGN, OBSERVED
from simstudy.plugins import catalog

ROOT = Path(__file__).parent.parent
sys.path.insert(0, str(ROOT))  # benchmarks/ is not installed

from benchmarks.calibration import reasons, simulation  # noqa: E402

STUDIES = simulation.studies()
# About a second for each study. A single replicate still checks the null values.
REPLICATES = {
    "baker2018": 20,
    "carlotti2026": 200,
    "li2010": 200,
    "models": 100,
    "models_bootstrap": 8,
    "no_effect": 20,
    "posterior": 15,
    "posterior_bootstrap": 1,
    "prior": 30,
    "wolfson2010": 150,
    "wolfson2010_covariate": 100,
    "wolfson2014": 12,
    "wolfson2014_bootstrap": 1,
    "wolfson2014_crossover": 100,
}
FIGURES = 1000  # about as many as all the studies have together


def quick_run(name, estimator=None):
    study = dataclasses.replace(STUDIES[name], replicates=REPLICATES[name])
    if estimator is not None:
        study = dataclasses.replace(study, estimators={estimator: study.estimators[estimator]})
    replicates = simulation.simulate(name, study)
    return replicates, simulation.rates(name, study, replicates)


def natural_null(estimand):
    if estimand.startswith(("rr_", "or", "corner_or")):
        return 1
    if estimand.startswith(("u_", "v_")):
        return 0.5
    return 0


@pytest.mark.parametrize("name", STUDIES)
@pytest.mark.slow
def test_sizes_and_coverages_are_nominal_or_have_a_note(name):
    replicates, rates = quick_run(name)
    study = STUDIES[name]
    assert {rate.estimator for rate in rates} == set(study.estimators)
    assert (replicates["status"] == "ok").mean() > 0.98
    assert reasons.unexplained(rates, FIGURES) == []
    if name in simulation.COVERAGE_ONLY:
        return
    assert simulation.on_wrong_side(replicates).empty

    # No trial gives a true intercept. Any other test has to have a true value.
    tested = (
        replicates.query("estimand != 'Intercept'")
        .dropna(subset="reject")
        .drop_duplicates(["estimator", "scenario", "estimand"])
    )
    for row in tested.itertuples():
        if row.estimand in simulation.VALIDITY:
            null = study.estimators[row.estimator]["threshold"]
        else:
            null = (study.null_value or {}).get(row.estimand, natural_null(row.estimand))
        assert null == pytest.approx(row.truth, abs=1e-6), row.estimand


def test_every_built_in_estimator_is_in_the_study_with_the_bootstrap_and_without():
    plain, bootstrapped = set(), set()
    for study in STUDIES.values():
        for spec in study.estimators.values():
            if spec.get("bootstrap"):
                bootstrapped.add(spec["use"])
            else:
                plain.add(spec["use"])
    built_in = {*catalog.shipped("estimator"), *simstudy.estimators.__all__}
    assert bootstrapped == built_in
    # These have neither an interval nor a test without the bootstrap.
    assert built_in - plain == {"bounds", "mele", "pte", "relative_effect", "sensitivity"}


def test_the_stated_true_pte_and_relative_effect_are_those_of_the_expected_counts():
    counts = OBSERVED @ np.exp(DESIGN @ [0.15, 0.3, -0.3, -0.7, 0.5, 0.8, -0.8, -0.5])
    z, s, y = np.indices((2, 2, 2)).reshape(3, 8)

    def effect(outcome, *adjusted_for):
        predictors = np.column_stack([np.ones(8), z, *adjusted_for])
        model = sm.GLM(outcome, predictors, sm.families.Binomial(), var_weights=counts)
        return model.fit().params[1]

    stated = STUDIES["li2010"].null_value
    assert stated["pte"] == pytest.approx(1 - effect(y, s) / effect(y), abs=1e-6)
    assert stated["relative_effect"] == pytest.approx(effect(y) / effect(s), abs=1e-6)


def test_a_standard_error_that_is_half_too_small_is_noticed(monkeypatch):
    original = significance.WaldTest.__call__

    def liberal(self, null):
        return original(dataclasses.replace(self, se=self.se / 2), null)

    monkeypatch.setattr(significance.WaldTest, "__call__", liberal)
    _, rates = quick_run("li2010", "conventional")
    assert {rate.estimand for rate in reasons.unexplained(rates, FIGURES)} >= {"or0", "or1"}


def test_a_test_with_its_sides_swapped_is_noticed(monkeypatch):
    original = significance.WaldTest.__call__
    monkeypatch.setattr(significance.WaldTest, "__call__", lambda *given: original(*given)[::-1])
    replicates, _ = quick_run("li2010", "conventional")
    assert set(simulation.on_wrong_side(replicates)["estimand"]) >= {"or0", "or1"}


def test_the_page_has_every_note_and_every_estimator():
    page = (ROOT / "docs" / "calibration.md").read_text(encoding="utf-8")
    notes = re.findall(r"^(\d+)\. ", page, re.MULTILINE)
    assert set(map(int, notes)) == {reason.note for reason in reasons.REASONS}
    for study in STUDIES.values():
        for label in study.estimators:
            assert f"`{label}`" in page, "Run make calibration"
