"""Validation of the parameters of `bayes_imputation`."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from simstudy.core.errors import InputError, is_number, require, whole_number
from simstudy.papers.carlotti2026.inputs import (
    LowerIsBetter,
    check_hypothesised_effect,
    check_test_parameters,
)
from simstudy.papers.carlotti2026.normal_parameters import as_vector


@dataclass(frozen=True)
class Settings:
    """The parameters of `bayes_imputation`, which documents them.

    The model's priors are validated later, by `make_prior`: their length depends on the data.
    """

    draws: int
    threshold: float | None
    power: float
    level: float
    lower_is_better: LowerIsBetter
    covariates: bool
    standardize: bool
    prior_mean: object
    prior_variance: object
    prior_scale: object
    lkj_shape: float
    bayes_factor_prior: object
    cross_correlation: float | None
    partial_correlations: Sequence[float | None] | None
    sensitivity_correlations: Sequence[float] | None
    v_y: float | None

    def __post_init__(self) -> None:
        object.__setattr__(self, "draws", whole_number("draws", self.draws, 2))
        check_test_parameters(self.level, self.power, self.threshold)
        check_hypothesised_effect("v_y", self.v_y, self.threshold)
        is_positive = min(self.beta_shapes) > 0
        require(is_positive, "bayes_factor_prior", self.bayes_factor_prior, "positive")
        self._check_correlations()

    @property
    def beta_shapes(self) -> list[float]:
        """The shapes a and b of the Beta prior in equation 44."""
        return list(as_vector("bayes_factor_prior", self.bayes_factor_prior, 2))

    def _check_correlations(self) -> None:
        common, partial = self.cross_correlation, self.partial_correlations
        if common is not None:
            require(_is_correlation(common), "cross_correlation", common, "in [-1, 1]")
        if partial is not None:
            valid = _is_list(partial) and len(partial) == 4
            valid = valid and all(value is None or _is_correlation(value) for value in partial)
            require(valid, "partial_correlations", partial, "a list of 4, each in [-1, 1] or null")
        if common is not None and partial is not None:
            raise InputError("set cross_correlation or partial_correlations, not both.")

        swept = self.sensitivity_correlations
        if swept is not None:
            valid = _is_list(swept) and len(swept) > 0 and all(map(_is_correlation, swept))
            require(valid, "sensitivity_correlations", swept, "a list of numbers in [-1, 1]")


def _is_list(value: object) -> bool:
    return np.array(value, dtype=object).ndim == 1


def _is_correlation(value: float) -> bool:
    return is_number(value) and -1 <= value <= 1
