"""All estimators of a vaccine trial handle tiny trials, and give the same results in a batch."""

from functools import partial

import numpy as np
import pytest

from simstudy import Batch
from simstudy.estimators import mele, pte, relative_effect, sensitivity
from simstudy.evaluation.evaluate import Estimator, evaluate
from simstudy.generators import vaccine_trial

ESTIMATORS = {
    "mele": partial(mele, risks=True),
    "constrained": partial(mele, constrained=True),
    "sensitivity": sensitivity,
    "pte": pte,
    "relative_effect": relative_effect,
}


def outcomes_of(name, batch):
    return evaluate(Estimator(ESTIMATORS[name], is_batched=True), batch, None)


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize(
    "design", [{"n": 40}, {"n": 2}, {"n": 12, "early_risk": 0.4, "placebo_risk": 0.5, "pi": 0.7}]
)
def test_a_tiny_trial_gives_a_warning_or_fails_with_a_reason(name, design):
    batch, _ = vaccine_trial(closeout=0.8, **design)(np.random.default_rng(1), 2000)
    outcomes = outcomes_of(name, batch)
    no_events = batch.tally(z=0, early=0, y=1) == 0
    assert no_events.any()
    # An exception or a NumPy warning would add an entry that belongs to no estimand.
    assert list(outcomes.columns) == outcomes.estimands
    for estimand in outcomes.estimands:
        status, message = outcomes.verdicts(estimand)
        assert set(status) <= {"ok", "failed"}
        assert np.isfinite(outcomes.get(estimand, "estimate")[status == "ok"]).all()
        assert all(message[no_events | (status == "failed")])


@pytest.mark.parametrize("name", ESTIMATORS)
@pytest.mark.parametrize("levels", [2, 9])
@pytest.mark.parametrize("shared", [True, False])
def test_an_estimate_does_not_depend_on_the_batch(name, levels, shared):
    design = vaccine_trial(n=60 * levels, delta=[-0.02] * levels, closeout=0.8)
    batch, _ = design(np.random.default_rng(1), 12)
    together = outcomes_of(name, batch if shared else stacked(batch))
    for i in range(batch.size):
        alone = outcomes_of(name, [batch.dataset(i)])
        for estimand, fields in together.columns.items():
            for field, column in fields.items():
                np.testing.assert_array_equal(alone.get(estimand, field), column[i : i + 1])


def stacked(batch):
    """Return the same data with a separate copy of the rows for each data set."""
    return Batch({name: batch.rows(name) for name in batch.columns}, count=batch.counts)
