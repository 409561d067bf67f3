"""How often the findings raise a false alarm in studies whose estimators are exactly sound.

`python -m benchmarks.false_alarms [NAME ...]` prints the figures in docs/reports.md. The studies
are summarised in memory, since `run` would spend most of its time storing their many small cells.
The exit code is 1 if a rate is significantly above 5%.
"""

import sys
from collections import Counter

import numpy as np
import pyarrow as pa
from scipy import stats

from simstudy.aggregate.replicates import Replicates
from simstudy.aggregate.stored_test import StoredTest
from simstudy.aggregate.summary import Scoring, summarize
from simstudy.report.findings import FAMILY_WISE_ERROR, find
from simstudy.report.groups import groups_of
from simstudy.store.assembly import Layout
from simstudy.store.manifest import Cell, Manifest, Unit

SEEDS = 400
TAILS = np.array([[0.025], [0.975]])


def normal(rng, replicates, truth=0.0):
    """The t interval with n = 3, whose mean SE is 11% below the empirical SE."""
    y = rng.normal(truth, 1, (3, replicates))
    columns = mean_of(y)
    lower, upper = columns["estimate"] + stats.t.ppf(TAILS, 2) * columns["se"]
    return with_interval(columns, truth, lower, upper)


def random_truth(rng, replicates):
    return normal(rng, replicates, np.linspace(-3, 3, replicates))


def exponential(rng, replicates):
    """A mean of 2, with the exact gamma interval."""
    y = rng.exponential(1, (2, replicates))
    upper, lower = y.sum(axis=0) / stats.gamma.ppf(TAILS, 2)
    return with_interval(mean_of(y), 1.0, lower, upper)


def lognormal(rng, replicates):
    """A mean of 3, which has a skewness of 3.6, with the exact interval for a known σ."""
    y = rng.lognormal(-0.5, 1, (3, replicates))
    lower, upper = np.exp(np.log(y).mean(axis=0) + 0.5 + stats.norm.ppf(TAILS) / np.sqrt(3))
    return with_interval(mean_of(y), 1.0, lower, upper)


def rare_events(rng, replicates):
    """A risk of 2% from 10 patients. No interval for it has exactly its nominal coverage."""
    y = rng.binomial(1, 0.02, (10, replicates))
    return mean_of(y) | {"truth": np.full(replicates, 0.02)}


def known_exponential(rng, replicates):
    """With a known SE, a run that misses the long tail makes that SE look too large."""
    return exponential(rng, replicates) | {"se": np.full(replicates, np.sqrt(1 / 2))}


def known_lognormal(rng, replicates):
    return lognormal(rng, replicates) | {"se": np.full(replicates, np.sqrt((np.e - 1) / 3))}


def mean_of(y):
    """Return the mean, which is unbiased, and an SE whose square is unbiased."""
    return {"estimate": y.mean(axis=0), "se": y.std(axis=0, ddof=1) / np.sqrt(len(y))}


def with_interval(columns, truth, lower, upper):
    """Add the interval, and its test of the true value."""
    reject = (truth < lower) | (upper < truth)
    truth = np.broadcast_to(truth, lower.shape)
    return columns | {"truth": truth, "lower": lower, "upper": upper, "reject": reject}


KINDS = [normal, random_truth, exponential, lognormal, rare_events]
#: The kind of each cell, and the number of replicates.
DESIGNS = {}
for size in (10, 100, 2000):
    for kind in (*KINDS, known_exponential, known_lognormal):
        DESIGNS[f"{kind.__name__}/{size}"] = ([kind], size)
DESIGNS |= {f"mixed/{size}": (KINDS * 8, size) for size in (20, 500)}
DESIGNS["skewed/100"] = ([lognormal] * 40, 100)
DESIGNS |= {f"known_skewed/{size}": ([known_lognormal] * 40, size) for size in (100, 500)}


def manifest_for(kinds, replicates):
    """Two estimators per cell perform equally, so a paired difference is a false alarm too."""
    tests = {"mean": StoredTest(at_null=True, has_any_size=False)}
    units = [Unit(name, {}, {}, "", name, ["mean"], tests) for name in ("first", "second")]
    cells = [Cell(f"cell {i}", {}, {}, "", replicates, units) for i in range(len(kinds))]
    study = {"level": 0.95, "null_value": None, "alternative": None, "reference": "first"}
    return Manifest(study, [], cells, 0, {}, {}, [])


def simulate(rng, kind, cell, layout):
    """Return the replicates of one cell."""
    size = cell.replicates
    common = {"replicate": np.arange(size), "status": ["ok"] * size, "message": pa.nulls(size)}
    groups = []
    for unit in cell.units:
        table = pa.table(kind(rng, size) | common)
        groups.append(Replicates(layout.labels_of(cell, unit, "mean"), table))
    return groups


def false_alarms(kinds, replicates):
    """Count the seeds with any finding, and with one on each topic."""
    manifest = manifest_for(kinds, replicates)
    layout = Layout(manifest, ())
    counts = Counter()
    for seed in range(SEEDS):
        rng = np.random.default_rng(seed)
        pairs = zip(kinds, manifest.cells, strict=True)
        cells = (simulate(rng, kind, cell, layout) for kind, cell in pairs)
        summary = summarize(cells, layout.labels, Scoring(reference="first"))
        topics = find(groups_of(summary.to_pandas(), manifest), manifest).topics
        counts.update(map(str, topics))
        counts["any"] += bool(topics)
    return counts


def main(names):
    is_too_high = False
    for name in names or DESIGNS:
        counts = false_alarms(*DESIGNS[name])
        alarms = counts.pop("any")
        print(f"{name}: {alarms / SEEDS:.2%} of {SEEDS} seeds {dict(counts)}", flush=True)
        test = stats.binomtest(alarms, SEEDS, FAMILY_WISE_ERROR, alternative="greater")
        is_too_high |= test.pvalue < 0.05 / len(DESIGNS)
    return int(is_too_high)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
