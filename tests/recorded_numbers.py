"""Small studies that pin the numbers of each declared version.

After raising a version, `python tests/recorded_numbers.py` records the new numbers. It refuses
to replace those of a version that has not changed. These values show that the numbers have not
moved. Other tests show that they are right.
"""

import dataclasses
import json
import sys
import warnings
from pathlib import Path

import numpy as np

from simstudy import Dataset, Estimate, Study, run
from simstudy.config.request import make_request
from simstudy.core import versions
from simstudy.estimands.discrepancy import gap
from simstudy.plugins import catalog
from simstudy.plugins.plugin import resolve

FILE = Path(__file__).parent / "data" / "recorded_numbers.json"
# Another BLAS or processor moves the last digits, and an iterative fit magnifies that.
TOLERANCE = {"rtol": 1e-6, "atol": 1e-9}


def checksum(values):
    """Return a sum that tells both the values and their order."""
    values = np.nan_to_num(np.asarray(values, float).ravel(), nan=-7, posinf=11, neginf=-13)
    return float(values @ np.cos(np.arange(values.size)))


def columns(data):
    return {name: checksum(data[name]) for name in data.columns}


def trial(rng, *, n=24):
    z = np.arange(n) % 2
    return Dataset(z=z, y=z + rng.standard_normal(n)), {"mean": 0.5}


def counted(rng):
    return Dataset(z=[0, 0, 1, 1], y=[0, 1, 0, 1], count=rng.integers(5, 20, 4)), {"mean": 0.5}


def noisy(data, rng):
    value = data["y"].mean() + 0.1 * rng.standard_normal()
    return {"mean": Estimate(value, se=0.2), "range": Estimate(value, sensitivity=[0, value])}


def other_parameters():
    """Yield the branches of the built-ins that no shipped study takes."""
    yield "baker/linear", {"use": "baker_mle", "reml": True, "x_new": 2, "n_new": 50}
    yield "li/glaucoma", {"use": "conventional"}
    yield "li/glaucoma", {"use": "multinomial", "draws": 1000}
    yield "parast/setting6", {"use": "bayes_imputation", "standardize": True}
    yield "parast/setting3", {"use": "bayes_imputation", "sensitivity_correlations": [0, 0.5]}
    yield "parast/setting3", {"use": "rank_test", "threshold": 0.1, "lower_is_better": True}
    yield "parast/setting2", {"use": "rank_test", "u_y": 0.9, "two_sided": True}
    yield "parast/setting2", {"use": "bayes_imputation", "v_y": 0.9}
    yield "wolfson/low", {"use": "mele", "risks": True, "constrained": True}
    yield "wolfson/covariate", {"use": "mele", "risks": True, "by_covariate": True}
    yield "wolfson/low", {"use": "sensitivity", "pi_star_limit": "logical", "points": 3}
    yield "henn/crossover", {"use": "bounds"}
    yield "henn/continuous", {"use": "estimated_likelihood", "link": "probit"}
    yield "henn/continuous", {"use": "estimated_likelihood", "marker": "empirical"}
    yield "trial/continuous", {"use": "linear", "formula": "y ~ C(z) * x + I(x - x.mean() > 0)"}
    yield (
        "trial/survival",
        {"use": "cox", "formula": "Surv(np.ceil(time), event) ~ x", "strata": "z"},
    )


def studies():
    """Return each case by name."""
    found = {"framework": Study([trial, counted], [noisy], grid={"n": [10, 1e2]})}
    for interval in ("percentile", "basic", "bca", "wald"):
        estimator = {"use": noisy, "bootstrap": 40, "bootstrap_interval": interval}
        found[f"bootstrap {interval}"] = Study([trial, counted], [estimator], alternative="less")
    for name in catalog.shipped("scenario"):
        found[f"data of {name}"] = Study([name], [columns])
    for scenario, estimator in other_parameters():
        found[f"{estimator['use']} on {scenario}"] = Study([scenario], [estimator])
    for name in ("henn/continuous", "henn/hiv"):
        scenarios = {name: {"sampling_fraction": 0.4}}
        found[f"two-phase {name}"] = Study(scenarios, ["closeout", "estimated_likelihood"])
    for name in catalog.shipped("study"):
        study = make_request(name).study
        for label, spec in study.estimators.items():
            scenarios = {k: study.scenarios[k] for k in spec.get("scenarios", study.scenarios)}
            keys = resolve("estimator", label, spec["use"]).keys
            keys += [key for k, s in scenarios.items() for key in resolve("scenario", k, s).keys]
            grid = {k: v[-1:] for k, v in study.grid.items() if k.rpartition(".")[2] in keys}
            found[f"{label} in {name}"] = dataclasses.replace(
                study, scenarios=scenarios, estimators={label: spec}, grid=grid, exclude=()
            )
    return found


def versions_in(study):
    """Return the declared versions that a case depends on."""
    found = {"framework": versions.FRAMEWORK_VERSION}
    for kind, specs in (("scenario", study.scenarios), ("estimator", study.estimators)):
        for label, spec in specs.items():
            if isinstance(spec, dict):
                spec = {key: value for key, value in spec.items() if key != "scenarios"}
            plugin = resolve(kind, label, spec)
            if plugin.is_built_in:
                found[plugin.target.__name__] = versions.declared_version(plugin.target)
            if plugin.given.get("bootstrap"):
                found["bootstrap"] = versions.BOOTSTRAP_VERSION
    return found


def record_of(study):
    """Run two replicates of a case, and return its versions and a checksum of each column."""
    with warnings.catch_warnings(action="ignore"):
        rows = run(dataclasses.replace(study, replicates=2), n_jobs=1, progress=False).replicates
    numbers = {
        "ok": checksum(rows["status"] == "ok"),
        "warned": checksum(rows["message"].notna()),
        "sensitivity": checksum([checksum(each) for each in rows["sensitivity"].dropna()]),
    }
    for name in rows.loc[:, "truth":].columns.drop(["sensitivity", "status", "message"]):
        numbers[name] = checksum(rows[name].astype(float))
    return {"versions": versions_in(study), "numbers": numbers}


def record_of_gap():
    numbers = {"gap": checksum(gap([[0.0], [1.5], [-4.0]], [-3.0, 0.5, 8.0], 2.0))}
    return {"versions": {"gap": versions.declared_version(gap)}, "numbers": numbers}


def numpy_draws():
    """Return a checksum of NumPy's samplers, which can change between its releases."""
    rng = np.random.default_rng(0)
    draws = [rng.binomial(n, 0.3, 5000) for n in (10, 300, 20_000)]
    draws += [rng.poisson(40, 5000), rng.standard_normal(5000), rng.gamma(2.0, size=5000)]
    return checksum(draws)


def changed_columns(old, new):
    """Return the columns whose numbers differ between two records."""
    old, new = old["numbers"], new["numbers"]
    return [
        name
        for name in dict.fromkeys([*old, *new])
        if not np.isclose(old.get(name, np.nan), new.get(name, np.nan), **TOLERANCE)
    ]


def main():
    stored = json.loads(FILE.read_text())
    if stored["cases"] and not np.isclose(stored["numpy"], numpy_draws()):
        sys.exit("This NumPy draws other numbers than the one that made the record.")
    cases = {name: record_of(study) for name, study in studies().items()}
    cases["gap"] = record_of_gap()
    for name, new in cases.items():
        old = stored["cases"].get(name)
        if old and old["versions"] == new["versions"]:
            if changed_columns(old, new):
                sys.exit(f"The numbers of {name!r} changed. Raise one of {new['versions']}.")
            cases[name] = old
    lines = ",\n".join(f"{json.dumps(name)}: {json.dumps(case)}" for name, case in cases.items())
    FILE.write_text(f'{{"numpy": {numpy_draws()}, "cases": {{\n{lines}\n}}}}\n')


if __name__ == "__main__":
    main()
