"""What it costs to run an estimator in R, against the same study in R alone."""

import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.ratio import Ratio, in_turns
from simstudy import Study, run

_REPLICATES = 3000
_ESTIMATOR = """
library(survival)
cox <- function(data) {
  fit <- coxph(Surv(time, event) ~ z, data)
  list(z = list(value = coef(fit), se = sqrt(vcov(fit))))
}
"""
_LOOP = f"""
source("cox.R")
set.seed(1)
n <- 500
results <- matrix(NA_real_, {_REPLICATES}, 2)
for (i in seq_len(nrow(results))) {{
  z <- rbinom(n, 1, 0.5)
  time <- rexp(n) / (0.1 * exp(-0.5 * z))
  data <- data.frame(z = z, time = pmin(time, 5), event = as.integer(time <= 5))
  results[i, ] <- unlist(cox(data))
}}
"""


def survival_trial(rng: np.random.Generator, *, n: int = 500) -> Any:
    z = rng.integers(0, 2, n)
    time = rng.standard_exponential(n) / (0.1 * np.exp(-0.5 * z))
    frame = pd.DataFrame({"z": z, "time": np.minimum(time, 5), "event": (time <= 5).astype(int)})
    return frame, {"z": -0.5}


def coxph() -> Iterator[Ratio]:
    """Both sides start R and load survival anew in each round."""
    if shutil.which("Rscript") is None:
        print("coxph is skipped: it needs Rscript.", file=sys.stderr)
        return
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "cox.R").write_text(_ESTIMATOR)
        Path(folder, "loop.R").write_text(_LOOP)
        study = Study([survival_trial], [f"{folder}/cox.R:cox"], replicates=_REPLICATES)

        def plug_in() -> None:
            with tempfile.TemporaryDirectory() as output:
                summary = run(study, output, n_jobs=1, progress=False).summary
            assert (summary["n_failed"] == 0).all()

        def loop() -> None:
            subprocess.run(["Rscript", "loop.R"], cwd=folder, check=True)

        ours, baseline = in_turns(plug_in, loop)
    yield Ratio("coxph as an R plug-in, against an R loop", ours, baseline, 1.3)
