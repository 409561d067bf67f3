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

from simstudy.figures._analysis import of_analysis
from simstudy.figures._baker import baker2018_figure1, baker2018_figure2
from simstudy.figures._carlotti import carlotti2026_figure1, carlotti2026_posterior
from simstudy.figures._henn import wolfson2014_bounds, wolfson2014_curves
from simstudy.figures._li import li2010_figure1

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
