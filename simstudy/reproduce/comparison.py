"""Compare each published number with our result, and give it a verdict."""

from __future__ import annotations

import contextlib
import math
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from simstudy.core.errors import InputError
from simstudy.reproduce.from_code import CodeSource
from simstudy.reproduce.from_study import StudySource
from simstudy.reproduce.lean import Pair, can_lean, lean_of
from simstudy.reproduce.paper import Claim, Paper
from simstudy.reproduce.verdict import OurResult, evidence_of, judge

_RERUN_NOTE = "The first run was outside the tolerance, so this one has five times the replicates."
# A printed MCSE this many times the expected one is probably an SD, and gets a note.
_SUSPECT_MCSE_RATIO = 4


@dataclass(frozen=True)
class _Compared:
    """A published number, our result and the verdict."""

    claim: Claim
    ours: OurResult
    tolerance: float | None
    verdict: str
    notes: Sequence[str]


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
        tables: dict[str, list[_Compared]] = {}
        for claim in self.paper.claims:
            with self._locate_errors(claim):
                tables.setdefault(claim.table, []).append(self._compare(claim))
        for cells in tables.values():
            leans = self._leans(cells)
            for cell in cells:
                yield self._row(cell, leans)

    def _row(self, cell: _Compared, leans: Mapping[str, float]) -> dict[str, Any]:
        claim = cell.claim
        ours = cell.ours
        settings = claim.settings
        value = mcse = evidence = None
        if not math.isnan(ours.value):
            value = settings.scale * ours.value
        if not math.isnan(ours.value + ours.mcse):
            mcse = settings.scale * ours.mcse
        if not settings.not_comparable:
            evidence = evidence_of(claim, ours, self._n_compared[claim.table])

        notes = [*cell.notes, ours.note, settings.note, settings.calibrated, settings.repeated]
        notes.append(_bracket_note(claim, ours))
        lean = claim.column in leans and cell.verdict == "matches" and can_lean(claim, ours)
        if lean:
            z = leans[claim.column]
            side = "above" if z > 0 else "below"
            notes.append(f"The column leans: ours lie {side} the published numbers (z = {z:.1f}).")
        return {
            "paper": self.paper.name,
            "table": claim.table,
            "row": claim.row,
            "column": claim.column,
            "published": claim.printed.value,
            "ours": value,
            "mcse": mcse,
            "tolerance": cell.tolerance,
            "verdict": cell.verdict,
            "note": " ".join(filter(None, notes)),
            "printed": claim.printed.text,
            "evidence": evidence,
            "lean": lean,
        }

    def _source(self, claim: Claim) -> StudySource | CodeSource:
        if claim.settings.study:
            return self.studies[claim.settings.study]
        return self._code

    def _compare(self, claim: Claim) -> _Compared:
        """Give one published number its verdict."""
        settings = claim.settings
        source = self._source(claim)
        ours = OurResult(math.nan)  # a number that is not comparable need not have a source
        if settings.study or settings.data or settings.function:
            ours = source.result(claim)
        if settings.not_comparable:
            return _Compared(claim, ours, None, "not_comparable", [settings.not_comparable])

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
            return _Compared(claim, ours, tolerance, "matches", notes)
        # A known difference explains a different value, but not a missing one.
        if settings.known_difference and not math.isnan(ours.value):
            notes.insert(0, settings.known_difference)
            return _Compared(claim, ours, tolerance, "known_difference", notes)
        return _Compared(claim, ours, tolerance, "differs", notes)

    def _leans(self, table: Sequence[_Compared]) -> dict[str, float]:
        """Return the z statistic of each column of a table that leans."""
        columns: dict[str, list[Pair]] = {}
        differing = set()
        for cell in table:
            claim = cell.claim
            if cell.verdict == "differs":
                differing.add(claim.column)
            elif cell.verdict == "matches" and can_lean(claim, cell.ours):
                source = self._source(claim)
                ours = cell.ours
                if _RERUN_NOTE in cell.notes:
                    # The correlations hold between results from the same replicates.
                    ours = source.result(claim)
                pair = Pair(claim, ours, source.streams(claim), source.sample)
                columns.setdefault(claim.column, []).append(pair)

        # A single number has had its test already.
        tested = [name for name, pairs in columns.items() if len(pairs) > 1]
        leans = {}
        for name in tested:
            if name not in differing:
                z = lean_of(columns[name], len(tested))
                if z is not None:
                    leans[name] = z
        return leans

    @contextlib.contextmanager
    def _locate_errors(self, claim: Claim) -> Iterator[None]:
        """Prefix any input error with the paper, table, row and column that caused it."""
        try:
            yield
        except InputError as error:
            raise InputError(f"{self.paper.name}, {claim.location}: {error}") from error


def _bracket_note(claim: Claim, ours: OurResult) -> str:
    """Return a note if the number in brackets is too large to be an MCSE, or else ""."""
    printed = claim.printed
    settings = claim.settings
    if printed.mcse is None or printed.is_mcse_bound or not ours.mcse > 0:
        return ""
    expected = settings.scale * ours.mcse * math.sqrt(ours.n / (settings.replicates or ours.n))
    if printed.mcse - printed.mcse_half_unit <= _SUSPECT_MCSE_RATIO * expected:
        return ""
    return (
        "The number in brackets is taken as the paper's MCSE, but is far larger than ours. "
        "If it is an SD or a standard error, set printed_mcse: false."
    )
