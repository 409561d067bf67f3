"""Input beyond a limit is refused immediately, with a one-line error."""

from pathlib import Path

import pytest

STUDY = ("run", "scenario=baker/linear", "estimators=[baker_approx]", "output=out")


@pytest.mark.parametrize(
    ("argument", "message"),
    [
        ("scenario.sigma=range(0,1e999)", "must be finite"),
        ("scenario.sigma=range(0,1,nan)", "must be finite"),
        ("scenario.sigma=range(0,1e300,1e-300)", "the limit is fewer than 100,000"),
        ("scenario.sigma=shuffle(range(0,1000000000))", "the limit is fewer than 100,000"),
        ("replicates=1e30", "replicates must be at most 1,000,000,000"),
        (f"replicates={10**400}", "replicates must be"),
        ("estimators.baker_approx.bootstrap=1e30", "bootstrap must be at most"),
        ("n_jobs=1e9", "n_jobs must be at most"),
        ("time_limit=1e10", "time_limit must be between"),
        ("time_limit=inf", "time_limit must be between"),
        (f"scenario.sigma={10**400}", "sigma must be"),
    ],
    ids=lambda text: text[:45],
)
def test_a_number_beyond_a_limit_is_refused(cli, argument, message):
    result = cli(*STUDY, argument)
    assert (result.code, result.err.count("\n"), Path("out").exists()) == (2, 1, False)
    assert message in result.err


def nested(first, reference):
    lines = [f"a0: {first}"]
    for i in range(1, 12):
        lines.append(f"a{i}: " + reference.format(i=i, before=i - 1))
    return lines


@pytest.mark.parametrize(
    "lines",
    [nested("&a0 [1]", "&a{i} [" + "*a{before}, " * 9 + "]"), ["a: &a [1, *a]"]],
    ids=["nested", "circular"],
)
def test_deeply_nested_or_circular_aliases_are_refused(cli, lines):
    Path("s.yaml").write_text("\n".join(lines))
    result = cli("run", "s.yaml")
    assert result.code == 2
    assert "aliases (*name) in s.yaml expand to more than" in result.err
