"""The columns, conclusions and figure that this paper's estimators declare to `analyze`."""

from simstudy.core.declarations import declare

#: The indicator of an event before the marker is measured, and the columns that the closeout,
#: crossover and two-phase designs add.
COLUMNS = {
    "early": "early_event",
    "s_closeout": "optional",
    "s_crossover": "optional",
    "y_crossover": "optional",
    "sampling_weight": "optional",
}

for_analyze = declare(
    columns=COLUMNS,
    conclusions="simstudy.papers.wolfson2014.conclusions.causal_criteria",
    figure="simstudy.papers.wolfson2014.figures.draw_fit",
    figure_size="simstudy.papers.wolfson2014.figures.size_of_fit",
)
