import runpy
from pathlib import Path

import simstudy

EXAMPLES = Path(__file__).parent.parent / "examples"


def test_normal_theory_is_biased_where_outcomes_are_skewed(cli):
    study = EXAMPLES / "new_estimator" / "study.yaml"
    assert cli("run", study, "replicates=60", "n_jobs=1", "output=out").code == 0
    bias = simstudy.load("out").summary.query("estimand == 'delta' and measure == 'bias'")
    biased = bias[bias["value"].abs() > 4 * bias["mcse"]]
    assert len(bias) == 4
    assert biased[["scenario", "estimator"]].values.tolist() == [
        ["parast/setting4", "normal_theory"]
    ]


def test_only_students_interval_undercovers_under_unequal_variances(capsys):
    runpy.run_path(str(EXAMPLES / "two_sample" / "unequal_variances.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "coverage" in line]
    assert len(rows) == 4
    wrong_coverage = []
    for sd_ratio, estimator, _, coverage, mcse in rows:
        if abs(float(coverage) - 0.95) > 4 * float(mcse):
            wrong_coverage.append((float(sd_ratio), estimator))
    assert wrong_coverage == [(3, "student")]
