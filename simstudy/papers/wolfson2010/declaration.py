"""What this paper's estimators declare to `analyze`."""

from simstudy.core.declarations import declare

#: Infection before the biomarker is measured, and what follows closeout vaccination.
COLUMNS = {"early": "early_event", "s_closeout": "optional", "y_closeout": "optional"}

for_analyze = declare(
    columns=COLUMNS, conclusions="simstudy.papers.wolfson2010.conclusions.causal_criteria"
)
