"""Generate a vaccine trial with a continuous marker, after Wolfson and Henn (2014).

SA1 (no early events) and SA2 (constant S0) hold, so the true values are R1(s1), R0(s1), their
difference and their ratio (equations 11 to 14). The trial has a baseline predictor and closeout
(section "Auxiliary data and augmented study designs"). The paper has no simulation, so the model
and its defaults are illustrative.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np
import scipy

from simstudy.core.dataset import Array, Dataset
from simstudy.core.errors import require
from simstudy.core.versions import built_in
from simstudy.papers.wolfson2014.estimands import checked_numbers, location_label, risk_values
from simstudy.papers.wolfson2014.two_phase import check_sampling_fraction

_LINKS = ("logit", "probit", "log", "identity")


@built_in(version=1)
@dataclass(frozen=True, kw_only=True)
class continuous_marker:
    """A two-arm trial in which S0 is 0, and S1 and a baseline predictor x are standard normal.

    S0 and S1 are the markers under control and under treatment. Under control,
    ``link(risk) = link(risk0) + slope0 * S1 + x_effect * x``. Under treatment, ``risk1`` and
    ``slope1`` apply. Risks are clipped to [0, 1], in the true values as well.

    Parameters
    ----------
    n : int
        The number of patients, half in each arm.
    link : {"logit", "probit", "log", "identity"}
        The link function. Under "log", S1 given Y0 = 1 is distributed as S1 shifted by ``slope0``.
    risk0, risk1 : float
        The risks under control and treatment at S1 = x = 0.
    slope0, slope1 : float
        The coefficients of S1 under control and treatment.
    x_effect : float
        The direct effect of x on the risk. Estimators that use x assume that it is 0.
    correlation : float
        The correlation between x and S1.
    closeout : float
        The probability that an event-free control is treated at the end of the trial, and so
        has ``s_closeout``.
    drift : float
        How far ``s_closeout`` lies below S1. Any value but 0 violates time constancy.
    at : list of float
        The values of S1 at which to give true values. Estimators read them from the data's design.
    sampling_fraction : float
        The probability that a patient without the event is in the second phase, in which the
        markers are measured. Every patient with the event is. Below 1, the markers of the others
        are NaN, and the column ``sampling_weight`` is 1 over each row's probability.

    Returns
    -------
    callable
        ``generator(rng)`` returns a `Dataset` and a dict of true values. The data have one row
        per patient, with the columns ``z``, ``x``, ``s``, ``y`` and, unless ``closeout`` is 0,
        ``s_closeout``. For each value ``*`` in ``at``, the true values are the risks ``r0_at_*``
        and ``r1_at_*``, their difference ``rd_at_*`` and, where r0 > 0, their ratio ``rr_at_*``.

    References
    ----------
    Wolfson J, Henn L. Hard, harder, hardest: principal stratification, statistical
    identifiability, and the inherent difficulty of finding surrogate endpoints. Emerging Themes in
    Epidemiology 2014;11:14. doi:10.1186/1742-7622-11-14

    Examples
    --------
    >>> import numpy as np
    >>> from simstudy.generators import continuous_marker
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
    sampling_fraction: float = 1.0

    def __post_init__(self) -> None:
        require(self.n >= 2, "n", self.n, "at least 2")
        require(self.link in _LINKS, "link", self.link, f"one of {', '.join(_LINKS)}")
        require(0 < self.risk0 < 1, "risk0", self.risk0, "in (0, 1)")
        require(0 < self.risk1 < 1, "risk1", self.risk1, "in (0, 1)")
        require(abs(self.correlation) <= 1, "correlation", self.correlation, "in [-1, 1]")
        require(0 <= self.closeout <= 1, "closeout", self.closeout, "in [0, 1]")
        checked_numbers("at", self.at)
        check_sampling_fraction(self.sampling_fraction)

    def __call__(self, rng: np.random.Generator) -> tuple[Dataset, dict[str, float]]:
        """Draw one trial, and return it with the true values."""
        treated = np.arange(self.n) >= self.n // 2
        s1 = rng.standard_normal(self.n)
        x = self._predictor(s1, rng.standard_normal(self.n))
        event = rng.random(self.n) < self._risk(treated, s1, x)
        s = np.where(treated, s1, 0.0)
        columns = {"z": treated.astype(int), "x": x, "s": s, "y": event.astype(int)}
        if self.closeout:
            closed_out = ~treated & ~event & (rng.random(self.n) < self.closeout)
            columns["s_closeout"] = np.where(closed_out, s1 - self.drift, np.nan)
        if self.sampling_fraction < 1:
            probability = np.where(event, 1.0, self.sampling_fraction)
            sampled = rng.random(self.n) < probability
            for name in columns.keys() & {"s", "s_closeout"}:
                columns[name] = np.where(sampled, columns[name], np.nan)
            columns["sampling_weight"] = 1 / probability
        return Dataset(columns, design={"at": self.at}), self._true_values

    def _predictor(self, s1: Array, noise: Array) -> Array:
        """Return x, given S1 and independent standard normal noise."""
        return np.asarray(self.correlation * s1 + np.sqrt(1 - self.correlation**2) * noise)

    def _risk(self, treated: Array | bool, s1: Array, x: Array) -> Array:
        intercept = np.where(treated, _link(self.link, self.risk1), _link(self.link, self.risk0))
        slope = np.where(treated, self.slope1, self.slope0)
        return _inverse_link(self.link, intercept + slope * s1 + self.x_effect * x)

    @cached_property
    def _true_values(self) -> dict[str, float]:
        """Average the risks over x given S1."""
        # Clipping puts a kink in the risk, so use a fine grid, not Gaussian quadrature.
        noise = np.linspace(-8, 8, 3201)
        weights = np.exp(-(noise**2) / 2)
        truth: dict[str, float] = {}
        for s1 in checked_numbers("at", self.at):
            x = self._predictor(s1, noise)
            r0 = np.average(self._risk(False, s1, x), weights=weights)
            r1 = np.average(self._risk(True, s1, x), weights=weights)
            truth |= risk_values(location_label("at", s1), r0, r1)
        return truth


def _link(name: str, risk: float) -> float:
    if name == "logit":
        return float(scipy.special.logit(risk))
    if name == "probit":
        return float(scipy.special.ndtri(risk))
    if name == "log":
        return float(np.log(risk))
    return risk


def _inverse_link(name: str, eta: Array) -> Array:
    """Return the risk at the linear predictor ``eta``, clipped to [0, 1]."""
    if name == "logit":
        return np.asarray(scipy.special.expit(eta))
    if name == "probit":
        return np.asarray(scipy.special.ndtr(eta))
    if name == "log":
        return np.asarray(np.exp(np.minimum(eta, 0)))
    return np.asarray(np.clip(eta, 0, 1))
