"""The text around a plot: the user's words for labels, and the title and notes if wanted."""

from __future__ import annotations

import warnings
from collections.abc import Sequence
from dataclasses import dataclass

from simstudy.core.errors import require
from simstudy.report.groups import NAME_LABELS, PARTIAL, Key, Selection, estimand_first
from simstudy.report.labels import Words, make_words


@dataclass(frozen=True)
class Wording:
    """The options that all plots take, apart from those that choose what to show."""

    words: Words
    caption: str | None = None
    has_title: bool = True
    has_notes: bool = True

    @classmethod
    def of(
        cls,
        whole: Selection,
        labels: object = None,
        caption: str | None = None,
        title: bool = True,
        notes: bool = True,
        percent: bool = False,
    ) -> Wording:
        """Validate the options. ``whole`` has all groups, so that any filter suits the labels."""
        require(isinstance(caption, str | None), "caption", caption, "text")
        valid = "true or false (caption sets the text of the title)"
        require(isinstance(title, bool), "title", title, valid)
        require(isinstance(notes, bool), "notes", notes, "true or false")
        return cls(make_words(whole, labels, percent), caption, title, notes)

    def describe(self, names: Sequence[str], values: Key) -> str:
        """Format labels for a panel, a row or a legend."""
        if self.words.names:
            return self.words.describe(names, values)
        # Parameters under their own names are written as in a filter, which saves space.
        return self.words.describe(names, values, "=")

    def title(self, subject: str, shown: Selection) -> str:
        """Return the caption, or else ``subject`` and the labels that are the same throughout."""
        if self.caption is not None:
            return self.caption
        if not self.has_title:
            return ""
        constants = []
        for name in estimand_first(shown.names):
            levels = shown.levels(name)
            text = self.describe([name], (levels[0],))
            if len(levels) > 1 or not text:
                continue
            if name in NAME_LABELS:
                text = f"{self.words.names.get(name, name)} {text}"
            constants.append(text)
        return ": ".join(filter(None, [subject, ", ".join(constants)]))

    def notes(self, shown: Selection, notes: Sequence[str], omitted: str = "") -> list[str]:
        """Return the notes under a plot. ``omitted`` says which panels did not fit, if any."""
        if self.has_notes:
            return list(filter(None, [*shown.cautions(), *notes, omitted]))
        # Without notes, an incomplete figure must still not pass for a complete one.
        if omitted:
            warnings.warn(omitted, stacklevel=4)
        if shown.results.complete:
            return []
        return [PARTIAL]
