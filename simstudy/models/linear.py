"""Linear regression by least squares, with Student's intervals and tests."""

import functools
from typing import Literal

import numpy as np

from simstudy.core.batching import batched
from simstudy.core.dataset import Batch
from simstudy.core.declarations import reads
from simstudy.core.estimate import Estimate
from simstudy.core.versions import built_in
from simstudy.models.algebra import Basis, cross_products, inverse, predictor, times
from simstudy.models.fitting import ModelFit, choose, estimates, robust_covariance
from simstudy.models.formula.matrices import DesignMatrices
from simstudy.models.formula.parse import model_columns, parse_formula


@built_in(version=1)
@reads(model_columns)
@batched
def linear(
    data: Batch, *, formula: str = "y ~ z", se: Literal["model", "HC0", "HC3"] = "model"
) -> dict[str, Estimate]:
    """Fit a linear regression by least squares.

    With the default formula, this is the two-sample t test with equal variances.

    Parameters
    ----------
    data : Dataset, DataFrame or Batch
        The columns of the formula. Rows with a missing value are left out, with a warning.
    formula : str, default "y ~ z"
        The model, in formulaic's notation, such as ``"y ~ z * x + C(centre) + I(x**2)"``.
    se : {"model", "HC0", "HC3"}, default "model"
        The standard error: the model's own, White's sandwich, or the sandwich with each residual
        divided by 1 - leverage, which is better in small samples.

    Returns
    -------
    dict of str to Estimate
        One for each term, such as ``Intercept``, ``z`` and ``g[T.b]``, with ``se`` and the
        residual degrees of freedom ``df``. A term that the data cannot determine has a
        ``failure``.

    References
    ----------
    MacKinnon JG, White H (1985). Some heteroskedasticity-consistent covariance matrix estimators
    with improved finite sample properties. Journal of Econometrics 29(3):305-325.

    Examples
    --------
    >>> from simstudy import Dataset
    >>> from simstudy.estimators import linear
    >>> effect = linear(Dataset(z=[0, 0, 1, 1], y=[1.0, 3.0, 5.0, 7.0]))["z"]
    >>> round(effect.value, 3), round(effect.se, 3), effect.df
    (4.0, 1.414, 2.0)
    """
    choose("se", se, ("model", "HC0", "HC3"))
    return estimates(data, parse_formula(formula), functools.partial(_least_squares, se=se))


def _least_squares(design: DesignMatrices, basis: Basis, *, se: str) -> ModelFit:
    """The log-likelihood is quadratic, so the first Newton step from 0 reaches its maximum."""
    (y,), weights, columns = design.outcomes, design.weights, basis.columns
    weighted = columns * weights[:, None]
    unscaled = inverse(cross_products(weighted, columns))
    parameters = times(unscaled, times(weighted, y))
    residuals = y - predictor(parameters, columns)
    residual_squares = np.vecdot(weights * residuals, residuals)
    df = weights.sum(axis=1) - (~basis.is_zero).sum(axis=1)

    if se == "model":
        covariance = unscaled * (residual_squares / df)[:, None, None]
    else:
        covariance = robust_covariance(se, unscaled, columns, residuals, 1.0, weights)
    # Residuals that are only rounding error would give a test of rounding error.
    is_exact = residual_squares <= 1e-27 * np.vecdot(weights * y, y)
    covariance[is_exact] = np.nan
    fit = ModelFit(design.names, basis.coefficients, parameters, covariance, df)
    fit.warnings["the model fits exactly"] = is_exact
    return fit
