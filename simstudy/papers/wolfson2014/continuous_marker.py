"""A vaccine trial with a continuous marker, under SA1 and SA2 of Wolfson and Henn (2014)."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.estimands import checked_numbers, place, risk_values

#: Each link and its inverse. The lambdas put off loading scipy.special.
_LINKS: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "logit": (lambda risk: scipy.special.logit(risk), lambda eta: scipy.special.expit(eta)),
    "probit": (lambda risk: scipy.special.ndtri(risk), lambda eta: scipy.special.ndtr(eta)),
    "log": (np.log, lambda eta: np.exp(np.minimum(eta, 0))),
    "identity": (np.positive, lambda eta: np.clip(eta, 0, 1)),
}


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class continuous_marker:
    """A two-arm trial in which S0 is 0, and S1 and a baseline predictor x are standard normal.

    In arm z, link(risk) = link(``risk``z) + ``slope``z S1 + ``x_effect`` x. A risk that would
    leave [0, 1] stops at the limit, in the true values as well.

    Parameters
    ----------
    n : int
        Patients, half in each arm.
    link : {"logit", "probit", "log", "identity"}
        Under "log", S1 among control cases is S1 shifted by ``slope0``.
    risk0, risk1 : float
        The risks at S1 = x = 0.
    slope0, slope1 : float
        The effects of S1.
    x_effect : float
        A direct effect of x on the risk, which estimators that use x assume to be 0.
    correlation : float
        That of x and S1.
    closeout : float
        The share of event-free controls who are treated at the end, which gives ``s_closeout``.
    drift : float
        How far ``s_closeout`` lies below S1: no time constancy.
    at : list of float
        The values of S1 that have true values. Estimators find them in the data's design.

    Examples
    --------
    >>> data, truth = continuous_marker()(np.random.default_rng(1))
    >>> len(data), round(truth["rd_at_0"], 6)
    (4000, -0.15)
    """

    n: int = 4000
    link: Literal["logit", "probit", "log", "identity"] = "logit"
    risk0: float = 0.3
    risk1: float = 0.15
    slope0: float = -0.2
    slope1: float = -0.8
    x_effect: float = 0.0
    correlation: float = 0.7
    closeout: float = 1.0
    drift: float = 0.0
    at: Sequence[float] = (-1.0, -0.5, 0.0, 0.5, 1.0)

    def __post_init__(self) -> None:
        require(self.n >= 2, "n", self.n, "at least 2")
        require(self.link in _LINKS, "link", self.link, f"one of {', '.join(_LINKS)}")
        for name in ("risk0", "risk1"):
            require(0 < getattr(self, name) < 1, name, getattr(self, name), "in (0, 1)")
        require(abs(self.correlation) <= 1, "correlation", self.correlation, "in [-1, 1]")
        require(0 <= self.closeout <= 1, "closeout", self.closeout, "in [0, 1]")
        checked_numbers("at", self.at)

    def __call__(self, rng: np.random.Generator) -> tuple[Dataset, dict[str, float]]:
        z = np.arange(self.n) >= self.n // 2
        s1 = rng.standard_normal(self.n)
        x = self._predictor(s1, rng.standard_normal(self.n))
        y = rng.random(self.n) < self._risk(z, s1, x)
        columns = {"z": z.astype(int), "x": x, "s": np.where(z, s1, 0.0), "y": y.astype(int)}
        if self.closeout:
            closed = ~z & ~y & (rng.random(self.n) < self.closeout)
            columns["s_closeout"] = np.where(closed, s1 - self.drift, np.nan)
        return Dataset(columns, design={"at": self.at}), self._truth

    def _predictor(self, s1: Array, noise: Array) -> Array:
        return np.asarray(self.correlation * s1 + np.sqrt(1 - self.correlation**2) * noise)

    def _risk(self, z: Array | bool, s1: Array, x: Array) -> Array:
        link, inverse = _LINKS[self.link]
        intercept = np.where(z, link(self.risk1), link(self.risk0))
        slope = np.where(z, self.slope1, self.slope0)
        return np.asarray(inverse(intercept + slope * s1 + self.x_effect * x))

    @cached_property
    def _truth(self) -> dict[str, float]:
        """Average the risks over x given S1, on a grid that is fine enough for a kink."""
        noise = np.linspace(-8, 8, 3201)
        weights = np.exp(-(noise**2) / 2)
        truth: dict[str, float] = {}
        for s1 in checked_numbers("at", self.at):
            x = self._predictor(s1, noise)
            r0, r1 = (np.average(self._risk(z, s1, x), weights=weights) for z in (False, True))
            truth |= risk_values(place("at", s1), r0, r1)
        return truth
