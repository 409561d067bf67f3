"""Count the messages of failed and warned replicates."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.aggregate.replicates import Replicates
from simstudy.store.manifest import Cell, Problem, Unit

_MAX_REPORTED = 20
# A message can quote its data, and then there are as many messages as replicates.
_MAX_TRACKED = 1000


class ProblemCounter:
    """Counts each message once per replicate, however many estimands have it."""

    def __init__(self) -> None:
        self._failures: dict[tuple[str, str, str], Problem] = {}
        self._warnings: dict[tuple[str, str, str], Problem] = {}

    def add(self, cell: Cell, unit: Unit, groups: Sequence[Replicates]) -> None:
        """Count the messages in the groups of one unit."""
        tables = []
        for group in groups:
            table = group.table.select(["status", "message", "replicate"])
            if table["message"].null_count < len(table):
                tables.append(table.filter(pc.is_valid(table["message"])))
        if not tables:
            return
        messages = pa.concat_tables(tables)
        messages = messages.set_column(0, "status", messages["status"].cast(pa.string()))
        counted = messages.group_by(["status", "message"], use_threads=False).aggregate(
            [("replicate", "count_distinct"), ("replicate", "min")]
        )
        for row in counted.sort_by([("replicate_count_distinct", "descending")]).to_pylist():
            key = unit.estimator, row["status"], row["message"]
            problems = self._warnings if row["status"] == "ok" else self._failures
            if key not in problems and len(problems) < _MAX_TRACKED:
                swept = cell.swept | unit.swept
                problems[key] = Problem(*key, 0, cell.scenario, swept, row["replicate_min"])
            if key in problems:
                problems[key].count += row["replicate_count_distinct"]

    def most_common(self) -> list[Problem]:
        """Return the most common failures, then the most common warnings."""
        most_common = []
        for problems in (self._failures, self._warnings):
            by_count = sorted(problems.values(), key=lambda problem: -problem.count)
            most_common += by_count[:_MAX_REPORTED]
        return most_common
