"""A parameter's value with a label."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

from simstudy.core.errors import require


@dataclass(frozen=True, eq=False)
class Named:
    """A parameter's value with a label, for ``grid``, ``conditions`` or a plug-in's parameters.

    The plug-in gets the value, and the results show the label. The label also names the random
    streams, so objects of one class, such as SciPy's distributions, get independent streams.
    Stored work is recomputed if the value changes, even under the same label.

    Parameters
    ----------
    label : str
        What the results call the value. ``exclude`` and ``simstudy replay`` refer to it too.
    value : object
        What the plug-in gets.

    Examples
    --------
    >>> from simstudy import Dataset, Named, Study, run
    >>> def arms(rng, *, means):
    ...     return Dataset(y=rng.normal(means)), {"mean": sum(means) / len(means)}
    >>> def mean(data):
    ...     return {"mean": data["y"].mean()}
    >>> grid = {"means": [Named("flat", [0, 0, 0]), Named("rising", [0, 1, 2])]}
    >>> results = run(Study([arms], [mean], grid=grid, replicates=5), n_jobs=1, progress=False)
    >>> list(results.summary["means"].unique())
    ['flat', 'rising']
    """

    label: str
    value: Any

    def __post_init__(self) -> None:
        is_text = isinstance(self.label, str) and self.label
        require(is_text, "the label of Named(label, value)", self.label, "text")
        require(not contains_named(self.value), f"the value of {self.label!r}", self.value, ALONE)


@dataclass(frozen=True, eq=False)
class NamedInFile(Named):
    """An object that a study file gives as ``file.py:name``. Its value is None until loaded."""

    source: str


#: What an error says of a `Named` that the plug-in would get as it is.
ALONE = "without a Named inside it (put Named around the whole value)"


def contains_named(value: object) -> bool:
    """Say whether a value is a `Named`, or a list, tuple or dict with one among its items."""
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, list | tuple):
        return any(isinstance(item, Named) for item in value)
    return isinstance(value, Named)
