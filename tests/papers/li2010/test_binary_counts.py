import numpy as np
import pandas as pd
import pytest

from simstudy.core.errors import InputError
from simstudy.generators import binary_counts
from simstudy.plugins.catalog import read_shipped, shipped


def test_the_glaucoma_scenario_is_the_glaucoma_data_set():
    counts = read_shipped(shipped("scenario")["li/glaucoma"])["counts"]
    trial, truth = binary_counts(np.random.default_rng(1), counts=counts)
    for row in pd.read_csv(shipped("data")["li/glaucoma"]).to_dict("records"):
        assert row.pop("count") == trial.tally(**row)
    assert (len(trial), truth) == (228, {})


@pytest.mark.parametrize(
    ("counts", "message"),
    [
        ([1, 2], r"counts must be a list of 8, .* got \[1, 2\]"),
        (5, "counts must be a list of 8"),
        ([1] * 7 + [-1], "each count must be a whole number of at least 0, got -1"),
    ],
)
def test_invalid_counts_are_rejected(counts, message):
    with pytest.raises(InputError, match=message):
        binary_counts(np.random.default_rng(1), counts=counts)
