"""What an estimator returns for one estimand."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

Flags = str | Mapping[str, Any]


# Not frozen: a frozen dataclass takes four times as long to make, once a replicate.
@dataclass(slots=True)
class Estimate:
    """An estimate of one estimand. In a batch, each field has a leading axis of data sets.

    Parameters
    ----------
    value : float
        The estimate. NaN or an infinity fails the replicate.
    se : float, optional
        Its standard error. With ``se`` alone, the interval and the test are Wald's.
    lower, upper : float, optional
        An interval. One end alone makes it one-sided.
    reject : bool, optional
        Whether the estimator's own test rejects. NaN says that no test makes sense.
    sensitivity : array_like, shape (settings,), optional
        The estimate under each sensitivity setting.
    diagnostics : mapping of str to float, optional
        Numbers to keep beside the estimate. Each becomes a column of the replicates.
    warning : str or mapping of str to bool, optional
        A flag: the replicate stays in every measure and is counted as warned. A mapping says
        for each message whether it applies, or in a batch to which data sets.
    failure : str or mapping of str to bool, optional
        Why there is no estimate, in the same form. The replicate is counted as failed.
    is_prediction : bool
        Whether the interval is for a new random outcome. The bootstrap then leaves it alone.

    Examples
    --------
    >>> Estimate(1.2, se=0.1, warning={"risk above 1": 1.2 > 1}).se
    0.1
    """

    value: Any
    se: Any = None
    lower: Any = None
    upper: Any = None
    reject: Any = None
    sensitivity: Any = None
    diagnostics: Mapping[str, Any] | None = None
    warning: Flags | None = None
    failure: Flags | None = None
    is_prediction: bool = False


def flag_text(flags: Flags | None) -> str | None:
    """Return the messages that apply to one data set, joined, or None if none does."""
    if flags is None or isinstance(flags, str):
        return flags or None
    return "; ".join(message for message, applies in flags.items() if applies) or None
