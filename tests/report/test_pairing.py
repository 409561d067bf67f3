"""Comparisons with the reference that rest on only some of the data sets."""

import numpy as np
import pandas as pd
import pytest

from simstudy import plots, summarize
from simstudy.report.findings import findings_of
from simstudy.report.groups import select_all


def compared(missing):
    """`half` halves the error of `whole`. ``missing`` has a column's first 50 values left out."""
    errors = np.random.default_rng(1).normal(size=200)
    parts = []
    for name, scale in (("whole", 1), ("half", 0.5)):
        part = pd.DataFrame({"estimator": name, "estimate": scale * errors, "se": 1.0})
        part["replicate"] = range(200)
        if name in missing:
            part.loc[:49, missing[name]] = np.nan
        parts.append(part)
    return summarize(pd.concat(parts, ignore_index=True), truth=0, reference="whole")


@pytest.mark.parametrize("failing", ["whole", "half"])
def test_every_display_says_that_failures_limit_the_comparison(failing):
    results = compared({failing: "estimate"})
    (sentence,) = findings_of(select_all(results)).topics["Paired differences"]
    assert "on the 150 of 200 data sets where both worked." in sentence
    table = results.table(measures="mse_difference")
    figure = plots.lollipop(results, "mse_difference")
    for text in (repr(results), results._repr_html_(), table, figure.texts[1].get_text()):
        assert "only on the 150 data sets where both worked" in " ".join(text.split())
        assert "some lack" not in text
    assert ")§" in table


def test_a_missing_interval_is_not_called_a_failure():
    results = compared({"whole": "se"})
    assert "§" not in results.table(measures="mse_difference")
    table = results.table(measures=["coverage", "coverage_difference"])
    assert "150 data sets where both have an interval" in table
    assert "some lack a value such as a standard error" in table


def test_a_comparison_on_all_data_sets_has_no_condition():
    assert "where both" not in repr(compared({}))
