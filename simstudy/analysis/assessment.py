"""The verdict on a criterion for a surrogate, as `analyze` prints it."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Assessment:
    """The verdict on one criterion, and the reason for it."""

    criterion: str
    verdict: Literal["holds", "fails", "undecided"]
    reason: str

    def __str__(self) -> str:
        return f"{self.criterion.capitalize()}: {self.verdict} ({self.reason})."
