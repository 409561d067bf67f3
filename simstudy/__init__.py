"""Simulation studies: scenarios make data, estimators analyse it, measures score them.

Public are ``__all__`` and the modules `generators`, `estimators`, `plots` and `figures`.
Names are imported on first use, so that the command line and the workers start fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from simstudy.analysis.analyze import analyze
    from simstudy.core.batching import batched
    from simstudy.core.dataset import Batch, Dataset
    from simstudy.core.errors import InputError
    from simstudy.core.estimate import Estimate
    from simstudy.core.study import Study
    from simstudy.runner.run import run
    from simstudy.store.results import Results, load

__version__ = "0.1.0"

__all__ = [
    "Batch",
    "Dataset",
    "Estimate",
    "InputError",
    "Results",
    "Study",
    "analyze",
    "batched",
    "load",
    "run",
]

_HOMES = {
    "Batch": "core.dataset",
    "Dataset": "core.dataset",
    "Estimate": "core.estimate",
    "InputError": "core.errors",
    "Results": "store.results",
    "Study": "core.study",
    "analyze": "analysis.analyze",
    "batched": "core.batching",
    "load": "store.results",
    "run": "runner.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'simstudy' has no attribute {name!r}")
    return getattr(import_module(f"simstudy.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
