"""The papers' figures, from our own computations, and the figure of an analysis.

Each function returns a matplotlib Figure that pyplot does not know of.

Examples
--------
>>> from simstudy import analyze, figures
>>> len(figures.baker2018_figure2().axes)
3
>>> figures.of_analysis(analyze("baker/table1", ["baker_mle"])).axes[0].get_xlabel()
'Effect on the surrogate'
"""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.analysis.figure import of_analysis
    from simstudy.papers.baker2018.figures import baker2018_figure1, baker2018_figure2
    from simstudy.papers.carlotti2026.figures import carlotti2026_figure1, carlotti2026_posterior
    from simstudy.papers.li2010.figures import li2010_figure1
    from simstudy.papers.wolfson2014.figures import wolfson2014_bounds, wolfson2014_curves

__all__ = [
    "baker2018_figure1",
    "baker2018_figure2",
    "carlotti2026_figure1",
    "carlotti2026_posterior",
    "li2010_figure1",
    "of_analysis",
    "wolfson2014_bounds",
    "wolfson2014_curves",
]

_HOMES = {
    "baker2018_figure1": "papers.baker2018.figures",
    "baker2018_figure2": "papers.baker2018.figures",
    "carlotti2026_figure1": "papers.carlotti2026.figures",
    "carlotti2026_posterior": "papers.carlotti2026.figures",
    "li2010_figure1": "papers.li2010.figures",
    "of_analysis": "analysis.figure",
    "wolfson2014_bounds": "papers.wolfson2014.figures",
    "wolfson2014_curves": "papers.wolfson2014.figures",
}

__getattr__, __dir__ = lazy_names(__name__, _HOMES)
