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


def test_students_interval_alone_fails_under_unequal_variances(capsys):
    runpy.run_path(str(EXAMPLES / "two_sample" / "unequal_variances.py"), run_name="__main__")
    rows = [line.split() for line in capsys.readouterr().out.splitlines() if "coverage" in line]
    assert len(rows) == 4
    off = [(float(r[0]), r[1]) for r in rows if abs(float(r[3]) - 0.95) > 4 * float(r[4])]
    assert off == [(3, "student")]
