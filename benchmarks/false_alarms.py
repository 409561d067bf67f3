"""How often the findings raise a false alarm in studies whose estimators are exactly sound.

`python -m benchmarks.false_alarms [NAME ...]` prints the rows of the table in docs/findings.md.
The exit code is 1 if a rate is significantly above 5%.
"""

import dataclasses
import sys
from collections import Counter

import numpy as np
from scipy import stats

from simstudy import Batch, Estimate, Study, batched, run
from simstudy.report.findings import FAMILY_WISE_ERROR, find
from simstudy.store.results import manifest_of

STUDIES = 300


@batched(block=100)
def samples(rng, size, *, kind="normal", n=3, study=0, cell=0):
    """Two independent samples, whose true value is 0 once `estimate` has subtracted 1."""
    shape = (size, 2 * n)
    truth = 0.0
    if kind == "normal":
        y = rng.normal(1, 1, shape)
    elif kind == "random truth":
        truth = rng.normal(0, 3, size)
        y = rng.normal(1 + truth[:, None], 1, shape)
    elif kind == "exponential":
        y = rng.exponential(1, shape)
    elif kind == "lognormal":
        y = rng.lognormal(-0.5, 1, shape)
    else:
        y = rng.binomial(1, 0.02, shape) / 0.02
    return Batch(y=y, design={"kind": kind}), {"mean": truth}


def estimate(y, kind):
    """Return an unbiased estimate, with an unbiased variance and an exact interval."""
    n = y.shape[1]
    mean = y.mean(axis=1)
    if kind == "rare events":
        return Estimate(mean - 1)  # no interval for a count has exactly its nominal coverage
    se = y.std(axis=1, ddof=1) / np.sqrt(n)
    if kind == "exponential":
        lower, upper = (n * mean / stats.gamma.ppf(p, n) for p in (0.975, 0.025))
    elif kind == "lognormal":
        centre = np.log(y).mean(axis=1) + 0.5
        lower, upper = (np.exp(centre + stats.norm.ppf(p) / np.sqrt(n)) for p in (0.025, 0.975))
    else:
        return Estimate(mean - 1, se=se, df=n - 1)
    return Estimate(mean - 1, se=se, lower=lower - 1, upper=upper - 1)


@batched
def half(data, *, which=0):
    """The two halves perform equally, so that any paired difference is a false alarm too."""
    return {"mean": estimate(np.hsplit(data["y"], 2)[which], data.design["kind"])}


KINDS = {"normal": 3, "exponential": 2, "lognormal": 3, "rare events": 10, "random truth": 5}
#: The kinds of data, the cells of each kind, and the replicates.
DESIGNS = {
    f"{kind}, {replicates}": ([kind], 1, replicates)
    for kind in KINDS
    for replicates in (10, 100, 2000)
}
DESIGNS |= {f"all, {replicates}": (list(KINDS), 5, replicates) for replicates in (20, 500)}


def false_alarms(kinds, cells, replicates, studies=STUDIES):
    """Count the studies with any finding, and with one on each topic.

    They are run as one, since each value of the parameter ``study`` has its own random streams.
    """
    design = Study(
        {kind: {"use": samples, "kind": kind, "n": KINDS[kind]} for kind in kinds},
        {"first": half, "second": {"use": half, "which": 1}},
        grid={"study": list(range(studies)), "cell": list(range(cells))},
        replicates=replicates,
        reference="first",
    )
    results = run(design, n_jobs=1, progress=False)
    manifest = manifest_of(results)
    counts = Counter()
    for study, summary in results.summary.groupby("study"):
        own_cells = [cell for cell in manifest.cells if cell.swept["study"] == study]
        topics = find(summary, dataclasses.replace(manifest, cells=own_cells)).topics
        counts.update(list(topics))
        counts["any"] += bool(topics)
    return counts


def main(names):
    is_too_high = False
    for name in names or DESIGNS:
        counts = false_alarms(*DESIGNS[name])
        alarms = counts.pop("any")
        print(f"{name}: {alarms / STUDIES:.1%} of {STUDIES} studies {dict(counts)}", flush=True)
        test = stats.binomtest(alarms, STUDIES, FAMILY_WISE_ERROR, alternative="greater")
        is_too_high |= test.pvalue < 0.05 / len(DESIGNS)
    return int(is_too_high)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
