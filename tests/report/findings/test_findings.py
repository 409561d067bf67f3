import math
import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simstudy import Batch, Estimate, batched, load
from simstudy.aggregate.mcse import mean_of, proportion_of
from simstudy.report.findings import findings_of, pvalues
from simstudy.report.groups import select_all

FORMAT1 = Path(__file__).parents[2] / "data" / "format1"


@batched
def normal(rng, size, *, n=10, mean=0.0, copy=0):
    return Batch(y=rng.normal(mean, 1, (size, n))), {"mean": mean}


def t_interval(y, shift=0.0, scale=1.0):
    n = y.shape[1]
    se = scale * y.std(axis=1, ddof=1) / np.sqrt(n)
    return Estimate(y.mean(axis=1) + shift, se=se, df=n - 1)


@batched
def student(data, *, shift=0.0, scale=1.0):
    return {"mean": t_interval(data["y"], shift, scale)}


def exact(y, level):
    margin = stats.norm.ppf((1 + level) / 2) / np.sqrt(y.shape[1])
    mean = y.mean(axis=1)
    return Estimate(
        mean, se=np.full(len(y), y.shape[1] ** -0.5), lower=mean - margin, upper=mean + margin
    )


def marks(results, *labels):
    """The marked measures, each with these labels."""
    whole = select_all(results)
    found = set()
    for values, measure in findings_of(whole).marked:
        by_name = dict(zip(whole.names, values, strict=True))
        found.add((measure, *(by_name[name] for name in labels)))
    return found


def sentences(results, topic):
    return findings_of(select_all(results)).topics.get(topic, [])


@given(st.integers(2, 400), st.floats(0, 1), st.sampled_from([0.01, 0.05, 0.9, 0.95]))
def test_a_proportion_has_twice_the_smaller_binomial_tail(n, fraction, nominal):
    count = round(fraction * n)
    tail = min(stats.binom.cdf(count, n, nominal), stats.binom.sf(count - 1, n, nominal))
    found = pvalues.proportion_p_value(proportion_of(np.arange(n) < count), nominal, nominal)
    assert found == pytest.approx(min(1, 2 * tail), rel=1e-7, abs=1e-300)


@given(st.integers(1, 300), st.integers(0, 300), st.integers(1, 5000))
def test_a_paired_difference_of_proportions_has_mcnemars_exact_test(more, fewer, ties):
    difference = mean_of(np.repeat([1.0, -1.0, 0.0], [more, fewer, ties]))
    expected = stats.binomtest(more, more + fewer).pvalue
    assert pvalues.mcnemar_p_value(difference) == pytest.approx(expected, rel=1e-7)


def test_holm_steps_down_and_stops_at_the_first_that_is_too_large():
    # The limits are 0.05 / 4, 0.05 / 3, 0.05 / 2 and 0.05.
    assert pvalues.holm([0.03, 0.016, 0.04, 0.012], 0.05) == [1, 3]


def test_the_far_tail_holds_for_skewed_estimates_where_the_t_test_does_not():
    errors = np.random.default_rng(1).chisquare(1, (10_000, 50)) - 1
    by_t = (stats.ttest_1samp(errors, 0, axis=1).pvalue < 0.001).sum()
    ours = sum(pvalues.mean_p_value(mean_of(row), 3) < 0.001 for row in errors)
    assert by_t > 50
    assert ours <= stats.binom.ppf(0.99, 10_000, 0.001)


@pytest.mark.slow
def test_sound_studies_seldom_raise_a_false_alarm(go):
    """With n = 3, the mean SE of an exact t interval is 11% below the empirical SE."""
    results = go([normal], [student], grid={"n": [3], "copy": list(range(40))}, replicates=1000)
    whole = results.summary
    alarms = Counter()
    for _, results.summary in whole.groupby("copy"):
        alarms[bool(findings_of(select_all(results)).topics)] += 1
    assert alarms[True] <= stats.binom.ppf(0.99, 40, 0.05)


def test_the_limit_grows_with_the_number_of_cells(go):
    results = go([normal], [student], grid={"copy": list(range(15))}, replicates=1000)
    summary = results.summary
    # 926 of 1,000 has the two-sided p-value 0.0012: below 0.05 / 4, and above 0.05 / 60.
    summary.loc[(summary["measure"] == "coverage") & (summary["copy"] == 0), "value"] = 0.926
    assert ("coverage", 0) not in marks(results, "copy")
    results.summary = summary[summary["copy"] == 0]
    assert ("coverage", 0) in marks(results, "copy")


def test_bias_is_named_with_its_place_and_size_and_marked(go):
    @batched
    def shrunk(data):
        return {"mean": 0.8 * data["y"].mean(axis=1)}

    results = go([normal], [student, shrunk], grid={"mean": [0, 1], "n": [10, 40]}, replicates=1000)
    expected = {("bias", "shrunk", 1, 10), ("bias", "shrunk", 1, 40)}
    assert marks(results, "estimator", "mean", "n") == expected
    (sentence,) = sentences(results, "Bias")
    assert sentence.startswith("shrunk is biased downwards in both cells with mean=1, worst at n=")
    assert float(sentence.split("bias ")[-1].split()[0]) == pytest.approx(-0.2, abs=0.025)


def test_small_standard_errors_show_in_coverage_and_size_but_power_is_not_size(go):
    estimators = {"narrow": {"use": student, "scale": 0.7}}
    results = go([normal], estimators, grid={"mean": [0, 1]}, replicates=1000, alpha=[0.1])
    everywhere = {
        (name, mean) for name in ("coverage", "model_se", "model_se_error") for mean in (0, 1)
    }
    assert marks(results, "mean") == everywhere | {("power", 0), ("power_at_0.1", 0)}
    assert "has coverage below the nominal 95% in both cells" in sentences(results, "Coverage")[0]
    assert "above the nominal 5% at mean=0: " in " ".join(sentences(results, "Type I error"))
    (sentence,) = sentences(results, "Standard errors")
    assert float(sentence.split("% below")[0].split()[-1]) == pytest.approx(30, abs=5)


def test_a_test_of_the_estimators_own_hypothesis_has_no_size(go):
    @batched
    def equivalence(data):
        mean = data["y"].mean(axis=1)
        return {"mean": Estimate(mean, reject=abs(mean) < 0.5)}

    assert not marks(go([normal], [equivalence], replicates=500))


def test_inside_a_one_sided_null_only_too_many_rejections_stand_out(go):
    estimators = {"sound": student, "shifted": {"use": student, "shift": 0.5}}
    results = go(
        {"a": {"use": normal, "mean": -0.2}}, estimators, replicates=1000, alternative="greater"
    )
    found = marks(results, "estimator")
    assert ("power", "shifted") in found
    assert {estimator for _, estimator in found} == {"shifted"}


def test_an_estimator_is_held_to_its_own_level(go):
    @batched
    def honest(data, *, level=0.95):
        return {"mean": exact(data["y"], level)}

    @batched
    def short(data, *, level=0.95):
        return {"mean": exact(data["y"], level - 0.1)}

    @batched
    def other_meaning(data, *, level=0.5):
        return {"mean": t_interval(data["y"])}

    estimators = {"honest": {"use": honest, "level": 0.8}, "short": {"use": short, "level": 0.8}}
    results = go([normal], estimators | {"other": other_meaning}, replicates=1000)
    assert marks(results, "estimator") == {("coverage", "short"), ("power", "short")}
    assert "below the nominal 80%" in sentences(results, "Coverage")[0]


@pytest.mark.parametrize(("level", "is_off"), [(0.95, False), (0.975, False), (0.9, True)])
def test_a_one_sided_interval_may_be_one_limit_of_a_two_sided_one(go, level, is_off):
    @batched
    def limit(data):
        mean = data["y"].mean(axis=1)
        return {"mean": Estimate(mean, upper=mean + stats.norm.ppf(level) / math.sqrt(10))}

    assert bool(marks(go([normal], [limit], replicates=2000))) == is_off


def test_the_interval_of_a_built_in_equivalence_test_is_held_to_90_percent(go):
    estimators = {"rank_test": {"two_sided": True}}
    results = go({"parast/setting1": {"n": 300}}, estimators, replicates=1000)
    coverage = results.summary.query("estimand == 'delta' and measure == 'coverage'")
    assert coverage["value"].item() < 0.925
    assert not {("coverage", "delta"), ("power", "delta")} & marks(results, "estimand")


def test_a_true_value_that_varies_does_not_make_standard_errors_too_small(go):
    @batched
    def drawn(rng, size):
        mean = rng.normal(0, 3, size)
        y = rng.normal(mean[:, None], 1, (size, 11))
        return Batch(y=y[:, :10]), {"mean": mean, "next": y[:, 10]}

    @batched
    def predict(data):
        fit = t_interval(data["y"])
        prediction = Estimate(fit.value, se=fit.se * math.sqrt(11), df=9, is_prediction=True)
        return {"mean": fit, "next": prediction}

    results = go(
        [drawn], {"sound": predict, "narrow": {"use": student, "scale": 0.6}}, replicates=1000
    )
    assert {estimator for _, estimator in marks(results, "estimator")} == {"narrow"}
    assert "below the SD of the errors" in sentences(results, "Standard errors")[0]


def test_a_clear_paired_difference_is_found_and_a_rounding_error_is_not(go):
    @batched
    def half(data):
        return {"mean": t_interval(data["y"][:, :5])}

    estimators = {"all": student, "same": {"use": student, "shift": 1e-9}, "half": half}
    results = go([normal], estimators, replicates=2000, reference="all")
    assert marks(results, "estimator") == {("mse_difference", "half")}
    (sentence,) = sentences(results, "Paired differences")
    assert sentence.startswith("half has higher MSE than all: by 0.")
    # Half the data give twice the variance.
    assert float(sentence.split()[-1].rstrip("%.")) == pytest.approx(100, abs=20)


def test_rare_events_that_never_happened_are_not_bias(go):
    @batched
    def rare(rng, size):
        return Batch(y=rng.binomial(1, 1e-5, (size, 10))), {"risk": 1e-5}

    results = go([rare], {"mean": lambda data: {"risk": data["y"].mean()}}, replicates=200)
    assert results.summary.query("measure == 'bias'")["mcse"].item() < 1e-15
    assert not marks(results)


def test_failures_are_counted_once_with_their_place_and_reason(folder):
    assert sentences(load(folder), "Failures") == [
        "_$x^$ failed in all 4 cells with n=5, worst in scenario <script>, cut=1: 40 of 40 "
        'replicates (100%). Its most common reason is "ValueError: <b>too few</b>".'
    ]


def test_without_a_finding_the_note_says_what_was_checked_and_claims_no_more(go):
    no_truth = {"untold": lambda rng: rng.normal(size=5)}
    results = go(no_truth, {"z": lambda y: {"mean": Estimate(y.mean(), se=5**-0.5)}})
    findings = findings_of(select_all(results))
    assert not findings.topics
    assert findings.note.startswith(
        "Nothing stands out in 1 check of standard errors. That does not"
    )
    assert findings.note.endswith("not checked for mean: no true value.")
    assert findings_of(select_all(go([normal], [student], replicates=1))).note.startswith(
        "No measure could"
    )


def test_many_findings_stay_a_few_sentences(go):
    estimators = {f"e{k}": {"use": student, "shift": k} for k in range(1, 13)}
    results = go([normal], estimators, grid={"n": [5, 10, 20]}, replicates=100)
    first, _, last = sentences(results, "Bias")
    assert first.startswith("e12 is biased upwards in all 3 cells")
    assert last.startswith("also biased upwards: e10 (at worst ")
    assert last.endswith(" and 7 more.")


def test_the_same_results_are_marked_in_a_summary_that_was_sorted(go):
    results = go(
        [normal], {"off": {"use": student, "shift": 1}}, grid={"n": [5, 9]}, replicates=100
    )
    before = marks(results, "n")
    results.summary = results.summary.sort_values("value")
    assert before
    assert marks(results, "n") == before


def test_a_file_from_other_software_has_findings_before_its_table(cli):
    estimate = np.random.default_rng(1).normal(0.5, 1, 500)
    pd.DataFrame({"estimate": estimate, "se": 1.0}).to_csv("b.csv", index=False)
    printed = cli("summarize", "b.csv", "truth=0", "output=out").out
    assert printed.startswith("Findings\n- Bias: ")
    assert "‡ Stands out" in printed
    assert ("bias",) in marks(load("out"))


@pytest.mark.parametrize("summary", sorted(FORMAT1.glob("**/summary.parquet")))
@pytest.mark.filterwarnings("ignore:the results")
def test_folders_of_the_first_release_have_findings_but_no_size(summary, tmp_path):
    results = load(shutil.copytree(summary.parent, tmp_path / "old"))
    assert "checks of bias" in findings_of(select_all(results)).note
    assert "type I error" not in findings_of(select_all(results)).note


def test_morris_example_names_the_bias_of_the_exponential_model(cli):
    """Their Table 8 has a bias of 0.049 at γ = 1.5, and none that stands out elsewhere."""
    study = Path(__file__).parents[3] / "examples" / "morris2019" / "study.yaml"
    printed = cli("run", study, "replicates=400", "output=out", "n_jobs=1").out
    assert "- Bias: exponential is biased upwards at shape=1.5: bias 0.0" in printed
    assert printed.count("- Bias") == 1


@pytest.mark.slow
def test_morris_example_names_the_large_standard_errors_of_the_exponential_model(cli):
    """The misspecified model shrinks the estimates at γ = 1.5, but not its own SE."""
    study = Path(__file__).parents[3] / "examples" / "morris2019" / "study.yaml"
    cli("run", study, "output=out", "n_jobs=1")
    (sentence,) = sentences(load("out"), "Standard errors")
    assert sentence.startswith("exponential has standard errors that are too large at shape=1.5")


def test_large_standard_errors_are_found_with_their_size(go):
    results = go([normal], {"wide": {"use": student, "scale": 1.5}}, replicates=1000)
    (sentence,) = sentences(results, "Standard errors")
    assert float(sentence.split("% above")[0].split()[-1]) == pytest.approx(50, abs=8)


@pytest.mark.slow
def test_a_missed_long_tail_does_not_make_a_correct_standard_error_too_large(go):
    @batched
    def lognormal(rng, size, *, copy=0):
        return Batch(y=rng.lognormal(-0.5, 1, (size, 3))), {"mean": 1.0}

    @batched
    def known(data):
        mean = data["y"].mean(axis=1)
        return {"mean": Estimate(mean, se=np.full(len(mean), math.sqrt((math.e - 1) / 3)))}

    results = go([lognormal], [known], grid={"copy": list(range(60))}, replicates=100)
    assert results.summary.query("measure == 'model_se_error'")["value"].max() > 35
    assert not sentences(results, "Standard errors")


def test_the_worst_bias_is_on_the_scale_that_orders_the_sentences(go):
    @batched
    def off(data, *, by=1.0):
        # The bias falls with n, but more slowly than the SE.
        return {"mean": data["y"].mean(axis=1) + by * data["y"].shape[1] ** -0.25}

    estimators = {"less": {"use": off, "by": 0.5}, "more": off}
    results = go([normal], estimators, grid={"n": [4, 256]}, replicates=400)
    first, second = sentences(results, "Bias")
    for sentence, name, expected in ((first, "more", 4), (second, "less", 2)):
        assert sentence.startswith(f"{name} is biased upwards in both cells, worst at n=256:")
        assert float(sentence.split()[-3]) == pytest.approx(expected, rel=0.12)


def test_the_last_entry_has_the_direction_and_value_of_the_others(go):
    scales = {"a": 0.2, "b": 0.3, "c": 0.5, "wide": 9}
    estimators = {name: {"use": student, "scale": scale} for name, scale in scales.items()}
    results = go([normal], estimators, replicates=1000)
    coverage = results.summary.query("estimator == 'c' and measure == 'coverage'")["value"].item()
    assert sentences(results, "Coverage")[-1] == (
        f"also below the nominal 95%: c ({coverage:.1%}). Also above the nominal 95%: wide (100%)."
    )


def test_cells_without_a_result_are_not_counted_silently(go):
    @batched
    def wide(data):
        if data["y"].shape[1] == 20:
            raise ValueError("no fit")
        return {"mean": t_interval(data["y"], scale=9)}

    with pytest.warns(UserWarning, match="some replicates failed"):
        results = go([normal], [wide], grid={"n": [10, 20, 30]}, replicates=300)
    (sentence,) = sentences(results, "Coverage")
    assert sentence.endswith("in both cells with a result, worst at n=10: 100% (300 of 300).")
    assert "in both null cells with a result" in sentences(results, "Type I error")[0]


def test_a_one_sided_interval_can_cover_too_often(go):
    @batched
    def distant(data):
        mean = data["y"].mean(axis=1)
        return {"mean": Estimate(mean, upper=mean + 9)}

    # If the coverage were 97.5%, all 500 would cover with the probability 3e-6.
    assert marks(go([normal], [distant], replicates=500)) == {("coverage",)}


@pytest.mark.parametrize(("p_value", "stands_out"), [(0.04, True), (0.06, False)])
@pytest.mark.filterwarnings("ignore:there is no true value")
def test_the_check_of_standard_errors_is_two_sided(cli, p_value, stands_out):
    # By the delta method, the log of an SD has the variance (kurtosis - 1) / 4n. The check allows
    # for a kurtosis of at least 3.9. Without a true value, it is the only check of the study.
    n = 1000
    log_ratio = stats.t.ppf(p_value / 2, n - 1) * math.sqrt((3.9 - 1) / (4 * n))
    estimates = stats.norm.ppf((np.arange(n) + 0.5) / n)
    se = estimates.std(ddof=1) * math.exp(log_ratio)
    pd.DataFrame({"estimate": estimates, "se": se}).to_csv("fits.csv", index=False)
    assert cli("summarize", "fits.csv", "output=out").code == 0
    assert bool(sentences(load("out"), "Standard errors")) == stands_out
