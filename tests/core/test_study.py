import pytest

from simstudy import InputError, Study


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"replicates": 0}, "replicates must be a whole number of at least 1, got 0"),
        ({"replicates": 2.5}, "got 2.5"),
        ({"replicates": True}, "got True"),
        ({"seed": -1}, "seed must be"),
        ({"level": 95}, r"level must be in \(0, 1\), got 95"),
        ({"alternative": "les"}, "Did you mean 'less'"),
        ({"null_value": "zero"}, "null_value must be a number"),
        ({"grid": [1]}, "grid must be"),
        ({"target_mcse": {"bias": 0}}, "target_mcse must be a positive number"),
        ({"target_mcse": {"bias": 1}, "max_replicates": 5}, "max_replicates must be at least"),
        ({"estimators": []}, "estimators must be at least one"),
        ({"estimators": 3}, "must be a list of names"),
        ({"estimators": [3]}, "a name or a callable"),
        ({"estimators": {1: "b"}}, "a label in estimators"),
        ({"estimators": ["a.py:f", "b.py:f"]}, "two estimators are labelled 'f'"),
        ({"name": 3}, "name must be text"),
    ],
)
def test_an_invalid_study_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        Study(**{"scenarios": ["a"], "estimators": ["b"]} | keys)


def test_a_list_takes_its_labels_from_the_names():
    study = Study("a/b", [len, "file.py:f", {"_target_": "pkg.g"}, {"mine": {"use": "h"}}])
    assert list(study.scenarios) == ["a/b"]
    assert list(study.estimators) == ["len", "f", "g", "mine"]
