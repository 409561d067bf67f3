"""Count the messages of failed and warned replicates."""

from __future__ import annotations

from collections.abc import Sequence

import pyarrow as pa
import pyarrow.compute as pc

from simstudy.aggregate.replicates import Replicates
from simstudy.store.manifest import Cell, Problem, Unit

_KEPT = 20
# A message can quote its data, and then there are as many messages as replicates.
_TRACKED = 1000


class ProblemCounter:
    """Counts each message once a replicate, however many estimands carry it."""

    def __init__(self) -> None:
        self._failures: dict[tuple[str, str, str], Problem] = {}
        self._warnings: dict[tuple[str, str, str], Problem] = {}

    def add(self, cell: Cell, unit: Unit, groups: Sequence[Replicates]) -> None:
        """Count the messages in the groups of one unit."""
        tables = [g.table.select(["status", "message", "replicate"]) for g in groups]
        tables = [t for t in tables if t["message"].null_count < len(t)]
        if not tables:
            return
        noted = pa.concat_tables(t.filter(pc.is_valid(t["message"])) for t in tables)
        noted = noted.set_column(0, "status", noted["status"].cast(pa.string()))
        counted = noted.group_by(["status", "message"], use_threads=False).aggregate(
            [("replicate", "count_distinct"), ("replicate", "min")]
        )
        for row in counted.sort_by([("replicate_count_distinct", "descending")]).to_pylist():
            key = unit.estimator, row["status"], row["message"]
            known = self._warnings if row["status"] == "ok" else self._failures
            if key not in known and len(known) < _TRACKED:
                swept = cell.swept | unit.swept
                known[key] = Problem(*key, 0, cell.scenario, swept, row["replicate_min"])
            if key in known:
                known[key].count += row["replicate_count_distinct"]

    def commonest(self) -> list[Problem]:
        """Return the commonest failures, then the commonest warnings."""
        return [
            problem
            for known in (self._failures, self._warnings)
            for problem in sorted(known.values(), key=lambda p: -p.count)[:_KEPT]
        ]
