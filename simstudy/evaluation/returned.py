"""Turn what an estimator returned into an `Estimate` per estimand.

Where it returns several methods, each estimand's key starts with the method's name.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from simstudy.core.errors import InputError, short_repr
from simstudy.core.estimate import Estimate
from simstudy.core.frames import is_frame, is_series
from simstudy.core.outcomes import key_of

#: The estimand of a result that names none.
TEST = "test"

_NUMERIC_FIELDS = ("value", "se", "lower", "upper", "reject", "p_value", "df")
_PLAIN = {float, int, np.float64, np.ndarray}


def as_estimates(result: object) -> dict[str, Estimate]:
    """Return an estimator's result as an `Estimate` per estimand, or raise an `InputError`."""
    # This runs once per replicate, and testing for dict first is faster than testing for Mapping.
    if not (type(result) is dict or isinstance(result, Mapping)) or not result:
        return _of_one_object(result)
    estimates = {}
    for name, value in result.items():
        if not isinstance(name, str) or not name:
            raise InputError(f"an estimand's name must be text, got {name!r}.")
        if isinstance(value, Estimate):
            estimates[name] = value
        elif type(value) in _PLAIN:
            estimates[name] = Estimate(value)
        elif isinstance(value, Mapping) or _is_fit(value):
            estimates.update(_of_method(name, value))
        else:
            estimates[name] = _of_test(value) or Estimate(value)
    return estimates


def _of_method(method: str, result: Any) -> dict[str, Estimate]:
    if isinstance(result, Mapping):
        if not result:  # it has failed on this data set, which will show as "missing"
            return {}
        if any(isinstance(value, Mapping) or _is_fit(value) for value in result.values()):
            raise InputError(
                f"the results of the method {method!r} are nested too deeply. Return "
                '{"method": {"estimand": Estimate(...)}}.'
            )
    return {key_of(method, name): value for name, value in as_estimates(result).items()}


def _of_one_object(result: Any) -> dict[str, Estimate]:
    if is_series(result):
        result = Estimate(result)
    elif _is_fit(result):
        result = _of_fit(result)
    elif not isinstance(result, Estimate):
        result = _of_test(result) or result
    if not isinstance(result, Estimate):
        raise InputError(
            "an estimator must return a dict with an Estimate or a number for each estimand, "
            'such as {"effect": Estimate(value, se=se)}, or else a fitted model, a Series, a test '
            f"result or Estimate(p_value=p), got {short_repr(result)}."
        )
    for name in _NUMERIC_FIELDS:
        if is_series(getattr(result, name)):
            return _by_label(result, getattr(result, name).index)
    return {TEST: result}


def _by_label(estimate: Estimate, index: Any) -> dict[str, Estimate]:
    """Split an estimate whose fields are Series. They are matched by label, arrays by position."""
    labels = [_label(each) for each in index]
    if not labels or len(set(labels)) < len(labels) or "" in labels:
        raise InputError(f"a Series of estimates needs distinct labels, got {short_repr(labels)}.")
    columns = {}
    for name in _NUMERIC_FIELDS:
        values = getattr(estimate, name)
        if is_series(values) and not values.index.equals(index):
            if not index.isin(values.index).all():
                raise InputError(
                    f"{name} must have the labels {short_repr(labels)}, got "
                    f"{short_repr(list(values.index))}."
                )
            values = values.reindex(index)
        if np.ndim(values) == 0:
            continue  # the same for all
        if np.shape(values) != (len(labels),):
            raise InputError(
                f"{name} must have {len(labels)} values, got shape {np.shape(values)}."
            )
        columns[name] = np.asarray(values).tolist()
    estimates = {}
    for row, label in enumerate(labels):
        fields = {name: values[row] for name, values in columns.items()}
        estimates[label] = dataclasses.replace(estimate, **fields)
    return estimates


def _label(label: object) -> str:
    """A model with several equations labels a coefficient by both, as in lambda_.z."""
    if isinstance(label, tuple):
        return ".".join(map(str, label))
    return str(label)


def _of_test(result: Any) -> Estimate | None:
    """Return the p-value of a test from SciPy, statsmodels or lifelines, without its statistic."""
    for name in ("pvalue", "p_value"):
        if hasattr(result, name):
            return Estimate(p_value=getattr(result, name))
    return None


def _is_fit(result: object) -> bool:
    if type(result) in _PLAIN or is_series(result) or is_frame(result):
        return False
    is_lifelines = hasattr(type(result), "fit") and hasattr(result, "variance_matrix_")
    return is_lifelines or (hasattr(result, "params") and hasattr(result, "model"))


def _of_fit(fit: Any) -> Estimate:
    """Return coefficients and standard errors. The study's level and hypothesis then apply."""
    import pandas as pd

    if hasattr(fit, "variance_matrix_"):
        if hasattr(fit, "standard_errors_"):
            return Estimate(fit.params_, se=fit.standard_errors_)
        summary = fit.summary  # of a model with no covariates
        return Estimate(summary["coef"], se=summary["se(coef)"])
    # A mixed model's other parameters are scaled variances, for which Wald's test is unsound.
    is_mixed = hasattr(fit, "fe_params")
    values = fit.fe_params if is_mixed else fit.params
    se = fit.bse_fe if is_mixed else _standard_errors(fit)
    if is_frame(values):  # a column for each outcome of a multinomial model
        values, se = values.unstack(), None if se is None else se.unstack()
    elif not is_series(values):
        values = pd.Series(values, fit.model.exog_names[: len(values)])
    df = None
    if se is not None and getattr(fit, "use_t", False):
        df = getattr(fit, "df_resid_inference", fit.df_resid)  # the first is for clusters
    return Estimate(values, se=se, df=df)


def _standard_errors(fit: Any) -> Any:
    """A penalised fit has none."""
    try:
        return fit.bse
    except (AttributeError, ValueError, NotImplementedError):
        return None
