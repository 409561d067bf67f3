"""What this paper's estimators declare to `analyze`."""

from simstudy.core.declarations import declare

#: One row per trial: its two effects, its patients per arm, and the variance of y.
COLUMNS = {"x": "per_trial", "y": "per_trial", "n": "per_trial", "w": "per_trial"}

for_analyze = declare(
    columns=COLUMNS,
    conclusions="simstudy.papers.baker2018.conclusions.criteria_and_prediction",
    figure="simstudy.papers.baker2018.figures.draw_fit",
)
