"""Set our numbers beside a paper's, and give each a verdict."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from simstudy.core.errors import InputError
from simstudy.reproduce.from_code import CodeSource
from simstudy.reproduce.from_study import StudySource
from simstudy.reproduce.paper import Claim, Paper
from simstudy.reproduce.verdict import Ours, judge


class Comparison:
    """One paper, and the sources of our numbers. ``studies`` are by the name the paper uses."""

    def __init__(self, paper: Paper, studies: Mapping[str, StudySource], seed: int) -> None:
        self.paper, self.studies = paper, studies
        self._code = CodeSource(paper.folder, seed)
        self._compared = Counter(c.table for c in paper.claims if not c.settings.not_comparable)

    def check(self) -> None:
        """Find the mistakes in the paper file that can be found before a study runs."""
        for claim in self.paper.claims:
            with self._explained(claim):
                if claim.settings.study:
                    self.studies[claim.settings.study].unit_of(claim)
                elif claim.settings.data or claim.settings.function:
                    self._code.ours(claim)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Run the studies, and yield the rows of comparison.parquet."""
        for study in self.studies.values():
            study.run()
        for claim in self.paper.claims:
            with self._explained(claim):
                ours, tolerance, verdict, notes = self._judged(claim)
            scale, printed = claim.settings.scale, claim.printed
            yield {
                "paper": self.paper.name,
                "table": claim.table,
                "row": claim.row,
                "column": claim.column,
                "published": printed.value,
                "ours": None if math.isnan(ours.value) else scale * ours.value,
                "mcse": None if math.isnan(ours.value + ours.mcse) else scale * ours.mcse,
                "tolerance": tolerance,
                "verdict": verdict,
                "note": " ".join(filter(None, [*notes, ours.note, claim.settings.note])),
                "printed": printed.text,
            }

    def _judged(self, claim: Claim) -> tuple[Ours, float | None, str, list[str]]:
        settings, compared = claim.settings, self._compared[claim.table]
        source = self.studies[settings.study] if settings.study else self._code
        has_ours = settings.study or settings.data or settings.function
        ours = source.ours(claim) if has_ours else Ours(math.nan)
        if settings.not_comparable:
            return ours, None, "not_comparable", [settings.not_comparable]
        holds, tolerance = judge(claim, ours, compared)
        notes = []
        if not holds and not math.isnan(ours.value) and (longer := source.extended(claim)):
            ours, (holds, tolerance) = longer, judge(claim, longer, compared)
            notes.append(
                "Outside its tolerance at first, so ours is from five times the replicates."
            )
        if holds:
            return ours, tolerance, "matches", notes
        if settings.known_difference and not math.isnan(ours.value):
            return ours, tolerance, "known_difference", [settings.known_difference, *notes]
        return ours, tolerance, "differs", notes

    @contextlib.contextmanager
    def _explained(self, claim: Claim) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.paper.name}, {claim.place}: {error}") from error
