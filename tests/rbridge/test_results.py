"""What an R function may return, and how its errors and warnings are recorded."""

import numpy as np
import pytest
from scipy import stats

from simstudy import Dataset
from simstudy.core.outcomes import DF, P_VALUE, readable

NUMBERED = [Dataset(y=[float(i)]) for i in range(4)]


@pytest.mark.parametrize(
    ("code", "expected"),
    [
        ("list(a = 1, b = 2L, c = TRUE)", {"a": (1, None), "b": (2, None), "c": (1, None)}),
        ("c(a = 1, `(Intercept)` = 2)", {"a": (1, None), "(Intercept)": (2, None)}),
        ("list(a = c(z = 1), b = matrix(2))", {"a": (1, None), "b": (2, None)}),
        ("list(a = list(value = c(z = 1), se = matrix(2), lower = NULL))", {"a": (1, 2)}),
        ("list(a = c(value = 1, se = 2))", {"a": (1, 2)}),
        ("list(a = data.frame(value = 1, se = 2))", {"a": (1, 2)}),
        ("cbind(c(a = 1, b = 2))", {"a": (1, None), "b": (2, None)}),
        ("tapply(c(1, 2), c('a', 'b'), mean)", {"a": (1, None), "b": (2, None)}),
        ("list(value = c(a = 1, b = 2), se = c(b = 4, x = 0, a = 3))", {"a": (1, 3), "b": (2, 4)}),
        ("list(value = c(a = 1, b = 2), se = c(3, 4))", {"a": (1, 3), "b": (2, 4)}),
        ("list(value = c(z = 1), se = matrix(2))", {"z": (1, 2)}),
        ("data.frame(value = c(a = 1, b = 2), se = c(3, 4))", {"a": (1, 3), "b": (2, 4)}),
        ("list(value = 1)", {"value": (1, None)}),
        (
            "list(m = list(a = 1), k = list(a = c(value = 2, se = 3)))",
            {"m/a": (1, None), "k/a": (2, 3)},
        ),
    ],
)
def test_each_shape_of_result_gives_its_estimands(in_r, code, expected):
    outcomes = in_r(code)
    found = {}
    for key in outcomes.estimands:
        se = outcomes.get(key, "se")[0]
        name = readable(key).replace(": ", "/")
        found[name] = outcomes.get(key, "estimate")[0], None if np.isnan(se) else se
    assert found == expected


def test_every_field_of_an_estimate_is_recorded(in_r):
    outcomes = in_r(
        """list(
          a = list(value = 1, se = 2, lower = -Inf, upper = 3, reject = TRUE, p_value = 0.01,
                   df = 7L, sensitivity = 4:5, diagnostics = list(steps = 6), is_prediction = TRUE,
                   warning = c(slow = TRUE, odd = FALSE, unknown = NA), failure = NA),
          b = list(failure = "no events"))"""
    )
    fields = ("estimate", "se", "lower", "upper", "reject", P_VALUE, DF, "steps")
    assert [outcomes.get("a", name)[0] for name in fields] == [1, 2, -np.inf, 3, 1, 0.01, 7, 6]
    assert outcomes.get("a", "sensitivity").tolist() == [[4, 5]]
    assert outcomes.predictions == {"a"}
    assert [each[0] for each in outcomes.verdicts("a")] == ["ok", "slow"]
    assert [each[0] for each in outcomes.verdicts("b")] == ["failed", "no events"]


@pytest.mark.parametrize("code", ["t.test(data$y)", "list(p_value = t.test(data$y)$p.value)"])
def test_a_test_gives_its_p_value(in_r, code):
    y = [1.0, 2.0, 4.0]
    p_value = in_r(code, Dataset(y=y)).get("test", P_VALUE)[0]
    assert p_value == pytest.approx(stats.ttest_1samp(y, 0).pvalue)


@pytest.mark.parametrize("missing", ["NA", "NA_integer_", "NA_real_", "NaN", "Inf", "NULL"])
def test_a_missing_estimate_fails_its_estimand_alone(in_r, missing):
    outcomes = in_r(f"list(a = {missing}, b = 1)")
    assert [outcomes.verdicts(name)[0][0] for name in "ab"] == ["non_finite", "ok"]


def test_a_bare_na_fails_the_replicate_and_does_not_stop_the_study(in_r):
    outcomes = in_r("NA")
    assert outcomes.reason(0) == "RError: evaluate returned NA"
    assert outcomes.input_error is None


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("1.5", "the result is 1.5, but an R estimator must return a named list"),
        ("NULL", "the result is NULL"),
        ("list(1, 2)", "an unnamed list of length 2"),
        ("list(a = 1, 2)", "a list with the names ['a', '']"),
        ("list(a = 1, a = 2)", "must differ"),
        ("lm(y ~ 1, data)", "an object of class lm"),
        ("list(a = 1:2)", "'a' must be one number, got an unnamed vector of length 2"),
        ("list(a = numeric())", "vector of length 0"),
        ("list(a = diag(2))", "a 2 x 2 matrix"),
        ("list(a = '1')", "must be one number, got '1'"),
        ("list(a = factor(7))", "an object of class factor"),
        ("list(a = mean)", "an object of type closure"),
        ("list(a = list(value = 1, sd = 2))", "unknown field of 'a': 'sd'"),
        ("list(a = list(estimate = 1, std.error = 2))", "Call it 'value'"),
        ("list(a = list(se = 2))", "needs a value"),
        ("list(value = c(a = 1, b = 2), se = c(a = 1, x = 2))", "se needs a number for each"),
        ("list(a = list(value = 1, diagnostics = 2))", "numbers with names"),
        ("list(a = list(value = 1, warning = TRUE))", "must be text"),
        ("stop(errorCondition('k is negative', class = 'InputError'))", "k is negative"),
    ],
)
def test_a_wrong_result_is_invalid_input(in_r, code, message):
    assert message in str(in_r(code).input_error)


def test_errors_and_warnings_belong_to_their_own_replicates(in_r):
    code = """
        print(data); cat("no newline"); message("a message"); system("echo from a child")
        closeAllConnections()
        if (data$y == 1) { warning("odd"); warning("odd"); as.numeric("x") }
        if (data$y == 2) stop("no\\n  luck")
        c(a = data$y)"""
    status, message = in_r(code, *NUMBERED).verdicts("a")
    assert list(status) == ["ok", "ok", "error", "ok"]
    warned = "RWarning: odd; RWarning: NAs introduced by coercion"
    assert list(message) == [None, warned, "RError: no luck", None]


@pytest.mark.parametrize(
    ("code", "status"),
    [
        ("library(no.such.package)", "system_error"),
        ("numeric(1e15)", "system_error"),
        ("f <- function() f(); f()", "error"),
        ("stop(rawToChar(as.raw(255)))", "error"),
        ("old <- options(warn = 2); tryCatch(log(-1), finally = options(old))", "error"),
    ],
)
def test_each_kind_of_error_has_its_status(in_r, code, status):
    assert in_r(code).verdicts("")[0][0] == status


@pytest.mark.slow
def test_quitting_fails_one_replicate(in_r):
    outcomes = in_r("if (data$y == 1) quit(status = 3); c(a = data$y)", *NUMBERED)
    status, message = outcomes.verdicts("a")
    assert list(status) == ["ok", "crashed", "ok", "ok"]
    assert message[1] == "the process exited with code 3"
    np.testing.assert_array_equal(outcomes.get("a", "estimate"), [0, np.nan, 2, 3])


def test_an_aliased_coefficient_fails_alone(in_r):
    code = """m <- lm(y ~ x + I(2 * x), data); list(value = coef(m), se = coef(summary(m))[, 2])"""
    outcomes = in_r(code, {"x": [0.0, 0.0, 1.0, 1.0], "y": [1.0, 3.0, 5.0, 7.0]})
    assert outcomes.usable(0) == ["(Intercept)", "x"]
    assert outcomes.get("x", "se")[0] == pytest.approx(2**0.5)


def test_setting_the_seed_inside_the_function_gives_a_warning(in_r):
    _, messages = in_r("set.seed(1); list(a = runif(1))").verdicts("a")
    assert "set.seed() was called" in messages[0]
    assert in_r("list(a = runif(1))").verdicts("a")[1][0] is None


def test_a_function_can_clear_the_global_environment(in_r):
    for _ in range(2):
        outcomes = in_r("rm(list = ls(globalenv()), envir = globalenv()); list(a = 1)")
        assert outcomes.usable(0) == ["a"]
