import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import special

from simstudy import Dataset
from simstudy.estimators import loglinear
from simstudy.generators import li_loglinear
from simstudy.papers.li2010.estimands import PARAMETERS
from simstudy.papers.li2010.printed_numbers import prior_quantiles, prior_sensitivity
from simstudy.plugins.catalog import read_shipped, shipped

TRUTH = {name: inspect.signature(li_loglinear).parameters[name].default for name in PARAMETERS}


@pytest.mark.slow
def test_every_printed_number_reproduces_except_the_known_differences(cli):
    assert cli("reproduce", "li2010", "n_jobs=1", "output=out").code == 0
    rows = pd.read_parquet("out/comparison.parquet")
    sizes = rows.table.value_counts()
    assert (sizes["Table 2"], sizes["Table 3"], sizes["Table 4"]) == (15 * 5, 15 * 9, 2 * 11)
    assert sizes["Section 5.2"] == 4
    others = rows[rows.verdict != "matches"]
    allowed = {("p11", "prior_upper"), ("cet", "upper"), ("f_wt", "mean")}
    for estimand in ("p21", "sap", "sdp", "cet"):
        allowed |= {(estimand, "prior_lower"), (estimand, "prior_upper")}
    assert set(zip(others.row.str.removeprefix("estimand="), others.column, strict=True)) <= allowed


@pytest.mark.slow
def test_reweighting_gives_the_changes_of_separate_fits_under_each_prior():
    counts = [28, 29, 14, 55, 11, 8, 10, 73]
    z, s, y = np.indices((2, 2, 2)).reshape(3, 8)
    data = Dataset(z=z, s=s, y=y, count=counts)
    rng = np.random.default_rng(1)
    usual, other = (loglinear(data, rng, draws=30_000, association=u) for u in (0.7, 1.4))
    ours = prior_sensitivity(rng, counts=counts, draws=10_000)
    for key, name in {"p13_mean": "p13", "p31_mean": "p31", "largest_other_mean": "sdp"}.items():
        change = 100 * abs(other[name].value / usual[name].value - 1)
        assert ours[key] == pytest.approx(change, abs=1.5)  # about three MCSEs


def test_the_prior_of_sap_depends_only_on_two_main_effects():
    rng = np.random.default_rng(1)
    effects = rng.normal([[-0.3], [-0.7]], 1.5, (2, 200_000))
    sap = special.expit(-np.logaddexp(*effects))
    for probability, stated in ((0.025, 0.049), (0.975, 0.833)):
        ours = prior_quantiles(rng, share=probability, draws=50_000, prior_mean=TRUTH)["sap"]
        assert [ours, stated] == pytest.approx([np.quantile(sap, probability)] * 2, abs=0.005)


@pytest.mark.parametrize(
    ("study", "label"), [("li2010_table3", "loglinear"), ("li2010_sizes", "true_prior")]
)
def test_the_true_prior_is_centred_on_the_scenario(study, label):
    assert read_shipped(shipped("study")[study])["estimators"][label]["prior_mean"] == TRUTH


@pytest.mark.parametrize(("study", "cells"), [("li2010_sizes", 6), ("li2010_sensitivity", 9)])
def test_the_size_and_sensitivity_studies_run(cli, study, cells):
    assert cli("run", f"study={study}", "replicates=1", "n_jobs=1", "output=out").code == 0
    rows = pd.read_parquet("out/replicates.parquet").query("estimand == 'ap'")
    assert list(rows.status) == ["ok"] * cells
    assert rows.estimate.nunique() == cells
