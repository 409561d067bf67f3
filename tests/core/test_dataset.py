import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simstudy import Batch, Dataset, InputError


@given(st.lists(st.tuples(st.integers(0, 1), st.integers(0, 2), st.integers(0, 5)), min_size=1))
def test_a_row_with_a_count_represents_that_many_patients(rows):
    z, y, count = zip(*rows, strict=True)
    data = Dataset(z=z, y=y, count=count)
    patients = []
    for arm, outcome, n in rows:
        patients += [(arm, outcome)] * n
    assert list(zip(data["z"], data["y"], strict=True)) == patients
    assert len(data) == len(data.to_frame()) == len(patients)
    assert data.tally(z=1, y=2) == patients.count((1, 2))


def test_columns_are_read_only_copies():
    source = np.zeros(3)
    data = Dataset(y=source)
    source[0] = 1
    assert data["y"][0] == 0
    with pytest.raises(ValueError, match="read-only"):
        data["y"][0] = 1


def test_a_frame_is_accepted_and_to_frame_splits_a_covariate_matrix():
    data = Dataset(pd.DataFrame({"a b": [1, 2]}), x=[[1, 2], [3, 4]])
    assert data.to_frame().to_dict("list") == {"a b": [1, 2], "x1": [1, 3], "x2": [2, 4]}


def test_a_dataset_survives_pickling():
    data = pickle.loads(pickle.dumps(Dataset(y=[1, 2], count=[2, 1], design={"n_new": 5})))
    assert (list(data["y"]), data.design["n_new"]) == ([1, 1, 2], 5)


def test_a_batch_expands_counts_to_patients_where_the_sizes_agree():
    assert Batch(y=[[0, 1]], count=[[2, 1], [0, 3]])["y"].tolist() == [[0, 0, 1], [1, 1, 1]]
    with pytest.raises(ValueError, match="differ in size"):
        Batch(y=[[0, 1]], count=[[2, 1], [1, 1]])["y"]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Dataset(), "at least one column"),
        (lambda: Dataset(z=[1], y=[1, 2]), r"z \(1,\), y \(2,\)"),
        (lambda: Dataset(y=[1], n=5), "Constants go in design"),
        (lambda: Dataset(y=[1], count=[-1]), "count must hold"),
        (lambda: Dataset(y=[1], count=[0.5]), "count must hold"),
        (lambda: Batch(y=np.ones((2, 3)), z=np.ones((4, 3))), "data sets or 1"),
        (lambda: Dataset(y=[1])["s"], "no column 's'; they have y"),
    ],
)
def test_invalid_columns_are_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()
