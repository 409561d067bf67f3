import functools

import numpy as np
import pandas as pd

from simstudy import Named, Study


def test_a_study_shows_its_design_without_loading_anything(toy):
    study = Study(
        {"<a>": {"use": "missing.py:f", "sd": 2}},
        [toy.average, functools.partial(toy.noisy, scale=0.5)],
        grid={"n": np.array([10, 20]), "errors": [Named("t3", object())]},
        conditions="missing.csv",
        reference="average",
        description="<i>Why</i>",
    )
    assert repr(study).splitlines() == [
        "Study 'study'",
        "<i>Why</i>",
        "  scenarios   <a>: missing.py:f (sd=2)",
        "  estimators  average",
        "              noisy (scale=0.5)",
        "  grid        n = [10, 20]",
        "              errors = [t3]",
        "  conditions  missing.csv",
        "  replicates  1,000 per cell",
        "  seed        1",
        "  level       0.95",
        "  reference   average",
    ]
    assert "&lt;a&gt;: missing.py:f (sd=2)" in study._repr_html_()
    assert "<i>" not in study._repr_html_()


def test_a_study_with_large_or_awkward_values_stays_short():
    class Broken:
        def __repr__(self):
            raise RuntimeError

    loop = []
    loop.append(loop)
    parameters = {"x": np.zeros((500, 3)), "frame": pd.DataFrame({"a": [1]}), "b": Broken()}
    parameters |= {"loop": loop, "kind": np.ndarray}
    study = Study({"f": parameters}, ["g"], conditions=pd.DataFrame({"n": range(500)}))
    text = " ".join(repr(study).split())
    assert "x=ndarray of shape (500, 3), frame=DataFrame of shape (1, 1)" in text
    assert "kind=ndarray" in text
    assert "n=11 and 488 more" in text
