"""Print each ratio and its target. `python -m benchmarks NAME ...` runs only those named."""

import os
import platform
import sys

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy loads, so that the baselines have one core too

from benchmarks import cluster, commands, methods, models, r_plugin, report, studies  # noqa: E402

BENCHMARKS = {
    function.__name__: function
    for function in (
        studies.baker,
        studies.plain_functions,
        studies.bootstrap,
        studies.two_workers,
        methods.bayes_imputation,
        methods.loglinear,
        models.against_r,
        models.against_python,
        models.memory,
        r_plugin.coxph,
        commands.start,
        report.report,
        commands.reproduce,
        commands.scaling,
        cluster.dask_writer,
    )
}


def main(names: list[str]) -> int:
    unknown = set(names) - set(BENCHMARKS)
    if unknown:
        print(f"Unknown: {', '.join(unknown)}. Valid: {', '.join(BENCHMARKS)}.", file=sys.stderr)
        return 2
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(f"{'':<44}{'ours':>10}{'baseline':>10}{'ratio':>8}  target")
    missed = 0
    for name in names or BENCHMARKS:
        for ratio in BENCHMARKS[name]():
            print(ratio, flush=True)
            if not ratio.is_met:
                missed += 1
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
