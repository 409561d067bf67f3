"""Compare each published number with our result, and give it a verdict."""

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
from simstudy.reproduce.verdict import OurResult, judge

_RERUN_NOTE = "The first run was outside the tolerance, so this one has five times the replicates."


class Comparison:
    """A paper and the sources of our results. ``studies`` is keyed by the paper file's names."""

    def __init__(self, paper: Paper, studies: Mapping[str, StudySource], seed: int) -> None:
        self.paper = paper
        self.studies = studies
        self._code = CodeSource(paper.folder, seed)
        # The number of comparisons in each table, for the Bonferroni correction.
        self._n_compared: Counter[str] = Counter()
        for claim in paper.claims:
            if not claim.settings.not_comparable:
                self._n_compared[claim.table] += 1

    def check(self) -> None:
        """Raise any error in the paper file that can be detected before running a study."""
        for claim in self.paper.claims:
            with self._locate_errors(claim):
                if claim.settings.study:
                    self.studies[claim.settings.study].unit_of(claim)
                elif claim.settings.data or claim.settings.function:
                    self._code.result(claim)

    def rows(self) -> Iterator[dict[str, Any]]:
        """Run the studies, and yield the rows of comparison.parquet."""
        for study in self.studies.values():
            study.run()
        for claim in self.paper.claims:
            with self._locate_errors(claim):
                ours, tolerance, verdict, notes = self._compare(claim)
            value = mcse = None
            if not math.isnan(ours.value):
                value = claim.settings.scale * ours.value
            if not math.isnan(ours.value + ours.mcse):
                mcse = claim.settings.scale * ours.mcse
            yield {
                "paper": self.paper.name,
                "table": claim.table,
                "row": claim.row,
                "column": claim.column,
                "published": claim.printed.value,
                "ours": value,
                "mcse": mcse,
                "tolerance": tolerance,
                "verdict": verdict,
                "note": " ".join(filter(None, [*notes, ours.note, claim.settings.note])),
                "printed": claim.printed.text,
            }

    def _compare(self, claim: Claim) -> tuple[OurResult, float | None, str, list[str]]:
        """Return our result, the tolerance, the verdict and any notes."""
        settings = claim.settings
        source: StudySource | CodeSource = self._code
        if settings.study:
            source = self.studies[settings.study]
        ours = OurResult(math.nan)  # a number that is not comparable need not have a source
        if settings.study or settings.data or settings.function:
            ours = source.result(claim)
        if settings.not_comparable:
            return ours, None, "not_comparable", [settings.not_comparable]

        n_compared = self._n_compared[claim.table]
        matches, tolerance = judge(claim, ours, n_compared)
        notes = []
        if not matches and not math.isnan(ours.value):
            # A longer run tells a real difference from an unlucky sample of ours.
            extended = source.extended_result(claim)
            if extended is not None:
                ours = extended
                matches, tolerance = judge(claim, ours, n_compared)
                notes.append(_RERUN_NOTE)

        if matches:
            return ours, tolerance, "matches", notes
        # A known difference explains a different value, but not a missing one.
        if settings.known_difference and not math.isnan(ours.value):
            return ours, tolerance, "known_difference", [settings.known_difference, *notes]
        return ours, tolerance, "differs", notes

    @contextlib.contextmanager
    def _locate_errors(self, claim: Claim) -> Iterator[None]:
        """Prefix any input error with the paper, table, row and column that caused it."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.paper.name}, {claim.location}: {error}") from error
