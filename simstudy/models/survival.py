"""What the three survival models require of their times and events."""

import numpy as np

from simstudy.core.dataset import Array
from simstudy.models.fitting import Flags, require_binary
from simstudy.models.formula.matrices import Design
from simstudy.models.formula.parse import Formula

MONOTONE = "a monotone likelihood, as when a group has no events"


def times_and_events(design: Design, formula: Formula) -> tuple[Array, Array, Flags]:
    """Return the times and events, each of shape (size, rows), and the data sets that fail."""
    time, event = design.outcomes
    time_name, event_name = (each.text for each in formula.outcomes)
    advice = f"Say which value is an event, as in Surv({time_name}, {event_name} == 2)."
    require_binary(event, event_name, advice)
    failures = {
        f"{time_name} is negative in some rows": np.min(time, axis=1) < 0,
        "there are no events": ~event.any(axis=1),
    }
    return time, event, failures
