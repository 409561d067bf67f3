"""The columns and conclusions that `analyze` uses for the estimators of a vaccine trial."""

from simstudy.core.declarations import declare

#: Infection before the biomarker is measured (early), the biomarker after closeout vaccination
#: (s_closeout), and infection during the closeout period (y_closeout).
COLUMNS = {"early": "early_event", "s_closeout": "optional", "y_closeout": "optional"}

for_analyze = declare(
    columns=COLUMNS, conclusions="simstudy.papers.wolfson2010.conclusions.causal_criteria"
)
