"""The columns, conclusions and figure that `analyze` uses for the estimators of Baker (2018)."""

from simstudy.core.declarations import declare

#: One row per trial: the effects on the surrogate (x) and on the true endpoint (y), the number of
#: patients per arm (n), and the sampling variance of y (w). `analyze` also takes the standard
#: error of y (se), and squares it: see conf/conventions.yaml.
COLUMNS = {"x": "per_trial", "y": "per_trial", "n": "per_trial", "w": "per_trial"}

for_analyze = declare(
    columns=COLUMNS,
    conclusions="simstudy.papers.baker2018.conclusions.criteria_and_prediction",
    figure="simstudy.papers.baker2018.figures.draw_fit",
)
