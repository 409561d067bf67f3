import math

import numpy as np
import pandas as pd
import pytest

import simstudy
from simstudy import Batch, Estimate, InputError, Study, batched, load, solve
from simstudy.solving import simulation

Z = 1.959964
Z_POWER = Z + 0.841621  # the shift at which a two-sided z test has 80% power


@batched
def normal(rng, size, *, n=25, mean=0.5):
    average = rng.normal(mean, n**-0.5, (size, 1))
    return Batch(average=average, n=np.full((size, 1), n)), {"mean": mean}


@batched
def z_test(data, *, inflation=1.0):
    return {"mean": Estimate(data["average"][:, 0], se=inflation / np.sqrt(data["n"][:, 0]))}


def find(study, parameter="n", **options):
    defaults = {"between": (5, 200), "target": 0.8, "replicates": 2000, "n_jobs": 1}
    return solve(study, parameter, progress=False, **defaults | options)


def assert_near(found, exact):
    """The solutions are within about 4 of their standard errors of the exact values."""
    assert (abs(found["solution"] - exact) < found["upper"] - found["lower"]).all()
    assert (found["upper"] - found["lower"] < 0.2 * np.abs(exact)).all()


@pytest.mark.slow
def test_each_cell_and_setting_has_a_search_of_its_own():
    grid = {"n": [1, 2], "mean": [0.4, 0.6], "inflation": [1.0, 1.5]}
    found = find(Study([normal], [z_test], grid=grid))
    assert list(found)[:6] == ["scenario", "mean", "inflation", "estimator", "estimand", "solution"]
    assert_near(found, ((Z * found["inflation"] + Z_POWER - Z) / found["mean"]) ** 2)
    alone = find(Study([{"use": normal, "mean": 0.6}], [z_test]))
    assert alone["solution"][0] == found["solution"][2]


@pytest.mark.slow
def test_power_at_another_size_does_not_need_alpha():
    found = find(Study([normal], [z_test]), measure="power_at_0.01")
    assert_near(found, ((2.575829 + 0.841621) / 0.5) ** 2)


def test_the_size_of_the_test_is_stated_where_alpha_has_another(capsys):
    study = Study([normal], [z_test], alpha=0.01)
    find(study, between=(5, 10), replicates=1000)
    said = " ".join(capsys.readouterr().err.split())
    assert "power is for tests of size 0.05" in said
    assert "use measure=power_at_0.01" in said


@pytest.mark.slow
def test_a_float_parameter_is_continuous_between_whole_numbers():
    assert_near(find(Study([normal], [z_test]), "mean", between=(0, 2)), Z_POWER / 5)


@pytest.mark.slow
def test_the_points_of_an_estimators_parameter_have_their_own_data(tmp_path):
    found = find(Study([normal], [z_test]), "inflation", between=(0.1, 3), output=tmp_path)
    assert_near(found, (2.5 - (Z_POWER - Z)) / Z)
    assert pd.read_csv(tmp_path / "points.csv")["seed"].is_unique


@pytest.mark.slow
def test_a_parameter_without_a_type_is_whole_only_if_the_call_needs_that(tmp_path):
    @batched
    def sample(rng, size, *, n, mean):
        average = rng.normal(mean, 1, (size, n)).mean(axis=1, keepdims=True)
        return Batch(average=average, n=np.full((size, 1), n)), {"mean": mean}

    study = Study([{"use": sample, "n": 25, "mean": 0.5}], [z_test])
    assert_near(find(study), (Z_POWER / 0.5) ** 2)
    assert_near(find(study, "mean", between=(0, 2)), Z_POWER / 5)


@pytest.mark.slow
def test_a_measure_of_the_users_sees_the_parameter():
    def scaled_error(frame):
        errors = abs(frame["estimate"] - frame["truth"]) * frame["n"]
        return errors.mean(), errors.sem()

    study = Study([normal], [z_test], measures=[scaled_error])
    assert_near(find(study, measure="scaled_error", target=5), 25 * math.pi / 2)


@pytest.mark.slow
def test_a_comparison_runs_the_reference_on_the_same_data():
    @batched
    def shrunk(data, *, weight=1.0):
        return {"mean": weight * data["average"][:, 0]}

    study = Study([normal], [z_test, shrunk], reference="z_test")
    found = find(study, "weight", between=(0.2, 1), measure="relative_precision", target=300)
    assert list(found["estimator"]) == ["shrunk"]
    assert found["solution"][0] == pytest.approx(0.5, abs=1e-3)


@pytest.mark.slow
def test_an_estimator_that_always_fails_has_a_row_that_says_so():
    @batched
    def broken(data):
        return {"mean": np.full(len(data["n"]), np.nan)}

    found = find(Study([normal], [z_test, broken]), replicates=1000)
    assert found["status"][1] == "too many failures"
    assert math.isnan(found["solution"][1])


@pytest.mark.slow
def test_an_interrupted_search_resumes_with_the_same_answer(tmp_path, monkeypatch, capsys):
    study = Study([normal], [z_test])
    write = simulation.Execution._store
    calls = iter(range(1000))

    def interrupted(self, result, **options):
        if next(calls) == 40:
            raise KeyboardInterrupt
        return write(self, result, **options)

    monkeypatch.setattr(simulation.Execution, "_store", interrupted)
    with pytest.raises(KeyboardInterrupt):
        find(study, output=tmp_path)
    monkeypatch.undo()
    assert not (tmp_path / "solution.csv").exists()
    kept = set(tmp_path.rglob("*.arrow"))
    pd.testing.assert_frame_equal(find(study, output=tmp_path), find(study), check_exact=True)
    assert kept
    assert kept < set(tmp_path.rglob("*.arrow"))
    with pytest.raises(InputError, match="holds a search"):
        load(tmp_path)


@pytest.mark.slow
def test_workers_do_not_change_the_answer():
    study = Study(["baker/linear"], ["baker_approx"])
    options = {"between": (6, 40), "measure": "empirical_se", "replicates": 1000, "target": 0.02}
    one = find(study, "trials", **options)
    pd.testing.assert_frame_equal(one, find(study, "trials", n_jobs=2, **options), check_exact=True)
    assert (one["status"] == "solved").any()


@pytest.mark.slow
def test_the_command_plots_and_does_no_fits_when_repeated(cli, toy, tmp_path):
    arguments = {"between": (5, 100), "target": 0.8, "replicates": 1000, "n_jobs": 1}
    study = Study([{"use": "toy.py:normal", "mean": 0.5}], ["toy.py:average"])
    found = solve(study, "n", output="results/normal_solve", **arguments)
    command = "solve scenario=toy.py:normal scenario.mean=0.5 estimators=[toy.py:average] "
    command += "parameter=n between=[5,100] target=0.8 replicates=1000 plot=search.svg"
    result = cli(*command.split())
    assert result.code == 0
    assert "Computed 0 fits" in result.err
    assert f"{found['solution'][0]:.1f}" in result.out
    assert (tmp_path / "search.svg").exists()
    folder = tmp_path / "results" / "normal_solve"
    assert pd.read_csv(folder / "solution.csv")["solution"][0] == pytest.approx(
        found["solution"][0]
    )
    assert not (folder / "history").exists()


def test_loading_a_script_for_its_functions_does_not_start_its_search(go, toy, tmp_path):
    output = tmp_path / "search"
    call = f"solve(Study([normal], [average]), 'n', between=(5, 50), target=0.8, output='{output}')"
    toy.path.write_text(f"{toy.path.read_text()}\nfrom simstudy import Study, solve\n{call}\n")
    assert go([f"{toy.path}:normal"], [f"{toy.path}:average"]).complete
    assert not output.exists()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"parameter": "m"}, "unknown parameter 'm'"),
        ({"between": (200, 10)}, "between must be two numbers"),
        ({"between": (0, 1)}, "n is an int"),
        ({"target": "high"}, "target must be a number"),
        ({"target": 80}, r"between 0 and 1, .* got 80\. For 80%, use target=0\.8\."),
        ({"measure": "power_at_0.01", "target": -1}, r"a proportion, got -1\.$"),
        ({"measure": "coverage_difference", "target": -5}, "use target=-0.05"),
        ({"measure": "power_at_0.0"}, "unknown measure"),
        ({"measure": "powr"}, "Did you mean 'power'"),
        ({"estimand": "slope"}, "unknown estimand 'slope'"),
        ({"replicates": 100}, "at least 1000"),
        ({"plot": "search.txt"}, "plot must be a file that ends in"),
    ],
)
def test_invalid_input_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        find(Study([normal], [z_test]), **options)


@pytest.mark.slow
def test_rows_of_conditions_that_differ_only_in_the_parameter_are_one_search():
    def line(rng, *, x=0.0, slope=1.0):
        return slope * x + rng.normal(0, 0.1)

    rows = [{"x": 1, "slope": 1}, {"x": 2, "slope": 1}, {"x": 1, "slope": 2}]
    study = simstudy.Study([line], {"e": lambda y: {"y": y}}, conditions=rows)
    options = {"measure": "mean", "replicates": 1000, "n_jobs": 1, "progress": False}
    found = simstudy.solve(study, "x", between=(0, 5), target=2, **options)
    assert list(found["solution"]) == pytest.approx([2, 1], abs=0.03)
