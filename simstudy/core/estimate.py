"""What an estimator returns for one estimand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from simstudy.core.errors import InputError

# Not None, which an estimator gives as the value of a fit that has failed.
_OMITTED: Any = ...

Flags = str | Mapping[str, Any]


# Not frozen: a frozen dataclass takes four times as long to create, once per replicate.
@dataclass(slots=True)
class Estimate:
    """An estimate of one estimand. In a batch, each field has a leading axis of data sets.

    Parameters
    ----------
    value : float, optional
        The point estimate. If it is NaN or infinite, the replicate counts as failed. It may be
        left out of a test, which has ``p_value`` or ``reject``. If an estimator returns the
        `Estimate` itself, the numeric fields can be Series, with one estimand per label.
    se : float, optional
        Its standard error. Given only ``se``, a Wald interval and a Wald test are added.
    lower, upper : float, optional
        The limits of an interval. Give only one for a one-sided interval.
    reject : bool, optional
        Whether the estimator's own test rejects. NaN means that no test applies.
    sensitivity : array_like, shape (settings,), optional
        The estimate under each setting of a sensitivity analysis.
    diagnostics : mapping of str to float, optional
        Numbers to store with the estimate. Each becomes a column of the replicates.
    warning : str or mapping of str to bool, optional
        A warning message. The replicate stays in every measure and is counted in ``n_warned``.
        A mapping gives, for each message, whether it applies (in a batch, to which data sets).
    failure : str or mapping of str to bool, optional
        Why there is no estimate, in the same form. The replicate is counted in ``n_failed``.
    is_prediction : bool, default False
        Whether the interval is a prediction interval, which the bootstrap does not replace.
    p_value : float, optional
        The p-value of the estimator's own test, which rejects if it is at most ``1 - level``.
        It is taken as it is, whatever the study's ``null_value`` and ``alternative``.
    df : float, optional
        Degrees of freedom. They make the interval and the test that ``se`` implies Student's.

    Examples
    --------
    >>> from simstudy import Estimate
    >>> risk = 1.2
    >>> estimate = Estimate(risk, se=0.1, warning={"risk above 1": risk > 1})
    >>> estimate.value, estimate.se
    (1.2, 0.1)
    """

    value: Any = _OMITTED
    se: Any = None
    lower: Any = None
    upper: Any = None
    reject: Any = None
    sensitivity: Any = None
    diagnostics: Mapping[str, Any] | None = None
    warning: Flags | None = None
    failure: Flags | None = None
    is_prediction: bool = False
    p_value: Any = None
    df: Any = None

    def __post_init__(self) -> None:
        if self.value is _OMITTED:
            if self.p_value is None and self.reject is None and self.failure is None:
                raise InputError("an Estimate needs a value, unless it has p_value or reject.")
            self.value = None
        if self.p_value is not None and isinstance(self.p_value, (bool, np.bool_)):
            raise InputError(f"p_value must be a number, got {self.p_value}. Did you mean reject=?")


def flag_text(flags: Flags | None) -> str | None:
    """Return the messages that apply to one data set, joined, or None if none does."""
    if flags is None or isinstance(flags, str):
        return flags or None
    return "; ".join(message for message, applies in flags.items() if applies) or None
