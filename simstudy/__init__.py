"""Simulation studies: generate data, apply estimators, and measure their performance.

The public API is ``__all__`` and the modules `generators`, `estimators`, `plots` and `figures`.
Names are imported on first use, so that the command line and the workers start quickly.
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.analysis.analyze import analyze
    from simstudy.analysis.summarize import summarize
    from simstudy.api.results import Results, load
    from simstudy.api.run import run
    from simstudy.core.batching import batched
    from simstudy.core.dataset import Batch, Dataset
    from simstudy.core.declarations import declare
    from simstudy.core.errors import InputError
    from simstudy.core.estimate import Estimate
    from simstudy.core.frames import takes_frame
    from simstudy.core.named import Named
    from simstudy.core.study import Study
    from simstudy.solving.solve import solve

__version__ = "0.3.0"

__all__ = [
    "Batch",
    "Dataset",
    "Estimate",
    "InputError",
    "Named",
    "Results",
    "Study",
    "analyze",
    "batched",
    "declare",
    "load",
    "run",
    "solve",
    "summarize",
    "takes_frame",
]

_DEFINED_IN = {
    "Batch": "core.dataset",
    "Dataset": "core.dataset",
    "Estimate": "core.estimate",
    "InputError": "core.errors",
    "Named": "core.named",
    "Results": "api.results",
    "Study": "core.study",
    "analyze": "analysis.analyze",
    "batched": "core.batching",
    "declare": "core.declarations",
    "load": "api.results",
    "run": "api.run",
    "solve": "solving.solve",
    "summarize": "analysis.summarize",
    "takes_frame": "core.frames",
}
_MODULES = ("estimators", "figures", "generators", "plots")

__getattr__, __dir__ = lazy_names(__name__, _DEFINED_IN | {name: name for name in _MODULES})
