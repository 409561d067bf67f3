"""The gap between the two discrepancies of Carlotti and Parast (2026)."""

from typing import TYPE_CHECKING

from simstudy.core.lazy import lazy_names

if TYPE_CHECKING:
    from simstudy.papers.carlotti2026.estimands import gap

__all__ = ["gap"]

__getattr__, __dir__ = lazy_names(__name__, {"gap": "papers.carlotti2026.estimands"})
