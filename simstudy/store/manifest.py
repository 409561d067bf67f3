"""manifest.json: what a results folder contains, and how it was produced."""

from __future__ import annotations

import dataclasses
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstudy.aggregate.stored_test import StoredTest
from simstudy.core.errors import InputError
from simstudy.core.inference import Inference
from simstudy.core.outcomes import estimand_of, estimator_of
from simstudy.store.folder import MANIFEST, header, read_header, write_text


@dataclass
class Unit:
    """One estimator, at one setting of its parameters, in one cell.

    ``key`` names its folder of chunks. ``estimands`` are the keys of those in replicates.parquet,
    in order. ``tests`` describes the test of each that has one.
    """

    estimator: str
    swept: dict[str, Any]
    parameters: dict[str, Any]
    code: str
    key: str
    estimands: list[str] = field(default_factory=list)
    tests: dict[str, StoredTest] = field(default_factory=dict)


@dataclass
class Cell:
    """One scenario at one setting of its parameters, with its planned number of replicates."""

    scenario: str
    swept: dict[str, Any]
    parameters: dict[str, Any]
    code: str
    replicates: int
    units: list[Unit]


@dataclass
class Problem:
    """A message, how many replicates of an estimator have it, and the first of them.

    It is a warning if the status is ``ok``, and a failure otherwise.
    """

    estimator: str
    status: str
    message: str
    count: int
    scenario: str
    swept: dict[str, Any]
    replicate: int


@dataclass
class Manifest:
    """A study as it was last run.

    ``study`` is the content of study.yaml, and ``swept`` names the swept parameters' columns.
    """

    study: dict[str, Any]
    swept: list[str]
    cells: list[Cell]
    seed: int
    versions: dict[str, str]
    fingerprints: dict[str, str]
    caveats: list[str]
    status: str = "partial"
    timings: dict[str, Any] = field(default_factory=dict)
    problems: list[Problem] = field(default_factory=list)
    #: By a unit's key, the estimands that have a natural null value, or None for no test at all.
    nulls: dict[str, dict[str, float | None]] = field(default_factory=dict)

    @property
    def inference(self) -> Inference:
        """The level and null hypothesis of the study."""
        return Inference(self.study["level"], self.study["null_value"], self.study["alternative"])

    @property
    def alpha(self) -> list[float]:
        """The further test sizes of the study. Results of format 1 have no such key."""
        return list(self.study.get("alpha") or ())

    @property
    def own_measures(self) -> list[str]:
        """The names of the study's user-defined measures."""
        return list(self.study.get("measures") or ())

    @property
    def size_notes(self) -> list[str]:
        """A note on the tests that have no power at the sizes in ``alpha``, if there are any."""
        if not self.alpha:
            return []
        estimands: dict[str, dict[str, None]] = {}
        for cell in self.cells:
            for unit in cell.units:
                for key, test in unit.tests.items():
                    if not test.has_any_size:
                        estimator = estimator_of(unit.estimator, key)
                        estimands.setdefault(estimator, {})[estimand_of(key)] = None
        if not estimands:
            return []
        names = [f"{estimator} ({', '.join(found)})" for estimator, found in estimands.items()]
        return [
            f"No power at the sizes in alpha for {', '.join(names)}: the test comes from the "
            "estimator's own reject, interval or sensitivity settings, so it is known at one size "
            "only. Return a p_value to get the others."
        ]

    @property
    def rows(self) -> int:
        """The number of rows in the replicates of a complete run."""
        rows = 0
        for cell in self.cells:
            for unit in cell.units:
                rows += cell.replicates * len(unit.estimands)
        return rows

    @property
    def keys(self) -> list[str]:
        """The keys of the study's units, which name their folders under work/."""
        return [unit.key for cell in self.cells for unit in cell.units]


def write_manifest(folder: Path, manifest: Manifest) -> None:
    """Write the manifest, with the long list of cells last and one cell per line."""
    content = header("study") | vars(manifest)
    cells = ",\n    ".join(json.dumps(cell, default=vars) for cell in content.pop("cells"))
    head = json.dumps(content, indent=2, default=vars).removesuffix("\n}")
    write_text(folder / MANIFEST, f'{head},\n  "cells": [\n    {cells}\n  ]\n}}\n')


def read_manifest(folder: Path) -> Manifest:
    """Read the manifest of a study's folder."""
    content = read_header(folder)
    if content["kind"] != "study":
        inside = [path.parent.name for path in sorted(folder.glob(f"*/{MANIFEST}"))]
        hint = f" Its studies are in the subfolders {', '.join(inside)}." if inside else ""
        raise InputError(f"{folder} holds a {content['kind']}, not the run of one study.{hint}")
    content.setdefault("nulls", {})  # simstudy 0.1 wrote none
    try:
        values = {each.name: content[each.name] for each in dataclasses.fields(Manifest)}
        values["problems"] = [Problem(**problem) for problem in values["problems"]]
        values["cells"] = [_read_cell(cell) for cell in values["cells"]]
        return Manifest(**values)
    except (KeyError, TypeError) as error:
        raise InputError(f"{folder / MANIFEST} is damaged: {error!r}.") from error


def read_tests(content: dict[str, Any]) -> dict[str, StoredTest]:
    """Return a unit's tests from their JSON."""
    return {key: StoredTest(**test) for key, test in content.items()}


def _read_cell(content: dict[str, Any]) -> Cell:
    cell = Cell(**content)
    cell.units = [Unit(**unit) for unit in content["units"]]
    for unit, stored in zip(cell.units, content["units"], strict=True):
        unit.tests = read_tests(stored.get("tests", {}))
    return cell
