"""The output of ``reproduce``: comparison.parquet, which also describes its papers."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pyarrow as pa

from simstudy.core.errors import InputError
from simstudy.store.folder import COMPARISON, read_header
from simstudy.store.tables import read_table, write_table

VERDICTS = ("matches", "known_difference", "not_comparable", "differs")
EVIDENCE = ("sharp", "weak", "repeated", "calibrated")

_SCHEMA = pa.schema(
    dict.fromkeys(("paper", "table", "row", "column"), pa.string())
    | dict.fromkeys(("published", "ours", "mcse", "tolerance"), pa.float64())
    | dict.fromkeys(("verdict", "note", "printed", "evidence"), pa.string())
    | {"lean": pa.bool_()}
)


@dataclass(frozen=True)
class About:
    """Describes a paper. ``tables`` has each table's description; ``studies`` names subfolders."""

    name: str
    title: str
    citation: str
    description: str
    tables: Mapping[str, str]
    studies: Sequence[str]


@dataclass(frozen=True)
class Explained:
    """An expected warning that occurred, with the paper file's reason for it.

    ``replicates`` is None for a warning about the whole run, such as one of heavy tails.
    """

    paper: str
    study: str
    estimators: Sequence[str]
    message: str
    reason: str
    replicates: int | None


@dataclass(frozen=True)
class Reproduction:
    """One row per published number. ``overrides`` are the user's changes to the studies."""

    papers: Sequence[About]
    rows: Sequence[dict[str, Any]]
    overrides: Sequence[str] = ()
    expected_warnings: Sequence[Explained] = ()

    @property
    def has_evidence(self) -> bool:
        """Whether the rows have ``evidence`` and ``lean``, which release 0.1 did not write."""
        return all("evidence" in row for row in self.rows)

    def table(self, paper: str, name: str) -> list[dict[str, Any]]:
        """Return the rows of one of a paper's tables."""
        return [row for row in self.rows if (row["paper"], row["table"]) == (paper, name)]


def count_verdicts(rows: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    """Return how many rows have each verdict."""
    verdicts = [row["verdict"] for row in rows]
    return {verdict: verdicts.count(verdict) for verdict in VERDICTS}


def count_evidence(rows: Iterable[Mapping[str, Any]]) -> dict[str, int]:
    """Return how many of the matches have each kind of evidence."""
    kinds = [row["evidence"] for row in rows if row["verdict"] == "matches"]
    return {kind: kinds.count(kind) for kind in EVIDENCE}


def count_leans(rows: Iterable[Mapping[str, Any]]) -> tuple[int, int]:
    """Return the number of matches in columns that lean, and the number of those columns."""
    columns = [(row["paper"], row["table"], row["column"]) for row in rows if row["lean"]]
    return len(columns), len(set(columns))


def write_reproduction(folder: Path, reproduction: Reproduction) -> None:
    """Write comparison.parquet."""
    about = {
        "papers": list(map(asdict, reproduction.papers)),
        "overrides": reproduction.overrides,
        "expected_warnings": list(map(asdict, reproduction.expected_warnings)),
    }
    schema = _SCHEMA.with_metadata({"simstudy": json.dumps(about)})
    write_table(pa.Table.from_pylist(list(reproduction.rows), schema), folder / COMPARISON)


def read_reproduction(folder: Path) -> Reproduction:
    """Read the folder of a finished ``reproduce``."""
    if read_header(folder)["kind"] != "reproduction" or not (folder / COMPARISON).exists():
        raise InputError(f"{folder} holds no finished reproduction. Run `simstudy reproduce`.")
    table = read_table(folder / COMPARISON)
    about = json.loads(table.schema.metadata[b"simstudy"])
    papers = [About(**paper) for paper in about["papers"]]
    # Release 0.1 wrote no expected warnings.
    expected = [Explained(**warning) for warning in about.get("expected_warnings", [])]
    return Reproduction(papers, table.to_pylist(), about["overrides"], expected)
