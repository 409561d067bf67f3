"""Read a paper file into claims. A claim is one published number and how to reproduce it."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from simstudy.aggregate import MEASURES
from simstudy.core.errors import InputError, require, unknown
from simstudy.plugins import catalog
from simstudy.reproduce.printed import (
    MINUS_SIGNS,
    Printed,
    read_printed,
    read_printed_table,
    with_plain_minus,
)
from simstudy.reproduce.settings import (
    SETTING_NAMES,
    ClaimSettings,
    Keys,
    check_settings,
    merge_settings,
)

_PAPER_KEYS = ["title", "citation", "description", "tables", "expected_warnings"]
_TABLE_KEYS = ["name", "description", "printed", "keys", "columns", "cells", "numbers"]
_PERCENTAGES = ("model_se_error", "relative_precision")
# Tables mark an empty cell with a dash.
_DASHES = f"-—{MINUS_SIGNS}"


@dataclass(frozen=True)
class Claim:
    """One published number. ``keys`` are the values that identify its row in the paper's table."""

    table: str
    row: str
    column: str
    printed: Printed
    settings: ClaimSettings
    keys: Mapping[str, str]

    @property
    def location(self) -> str:
        """The table, row and column, for error messages."""
        return f"{self.table}, row {self.row!r}, column {self.column!r}"

    def estimand_among(self, estimands: Sequence[str]) -> str:
        """Return the claim's estimand. It may be left unnamed if there is only one."""
        estimand = self.settings.estimand or self.keys.get("estimand")
        if estimand not in estimands and (estimand or len(estimands) > 1):
            raise unknown("estimand", estimand, estimands)
        return estimand or estimands[0]


@dataclass(frozen=True, eq=False)
class ExpectedWarning:
    """A warning that a study's design implies, by the start of its message, and the reason."""

    study: str
    where: Keys
    message: str
    reason: str


@dataclass(frozen=True)
class Paper:
    """A paper file. ``tables`` maps names to descriptions, and paths are relative to ``folder``."""

    name: str
    title: str
    citation: str
    description: str
    folder: Path
    tables: Mapping[str, str]
    claims: list[Claim]
    expected_warnings: Sequence[ExpectedWarning] = ()


@dataclass(frozen=True)
class _Entry:
    """A published number as text, with the settings of its own column or list item."""

    row: str
    column: str
    text: str
    keys: Mapping[str, str]
    settings: Keys


def make_paper(path: Path, content: Keys) -> Paper:
    """Validate the content of a paper file, and read the published tables that it names."""
    descriptions = {}
    claims: list[Claim] = []
    try:
        _check_keys(content, _PAPER_KEYS, "the paper")
        tables = _list_of_mappings(content.get("tables"), "tables")
        require(tables, "tables", tables, "a list of at least one table")
        names = [str(table.get("name", f"Table {i}")) for i, table in enumerate(tables, 1)]
        require(len(set(names)) == len(names), "the names of the tables", names, "distinct")
        for name, table in zip(names, tables, strict=True):
            descriptions[name] = str(table.get("description", ""))
            claims.extend(_claims(name, table, path.parent))
        expected_warnings = _expected_warnings(content.get("expected_warnings", []), claims)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return Paper(
        name=path.stem,
        title=str(content.get("title", "")) or path.stem,
        citation=str(content.get("citation", "")),
        description=str(content.get("description", "")),
        folder=path.parent,
        tables=descriptions,
        claims=claims,
        expected_warnings=expected_warnings,
    )


def locate(name: str, folder: Path) -> Path:
    """Find a file in the paper file's folder, or else among the built-in files."""
    for path in (folder / name, catalog.SCENARIOS / name, catalog.shipped("data").get(name)):
        if path is not None and path.is_file():
            return path
    raise InputError(f"the file {str(folder / name)!r} does not exist.")


def is_same_label(printed: object, given: object) -> bool:
    """Return whether two labels are equal as text or as numbers, such as "1.0" and 1."""
    if isinstance(given, bool):
        return str(printed).lower() == str(given).lower()
    try:
        return float(with_plain_minus(str(printed))) == float(with_plain_minus(str(given)))
    except ValueError:
        return str(printed) == str(given)


def _expected_warnings(content: Any, claims: Sequence[Claim]) -> list[ExpectedWarning]:
    studies = {claim.settings.study for claim in claims if claim.settings.study}
    expected = []
    for item in _list_of_mappings(content, "expected_warnings"):
        _check_keys(item, ["study", "where", "message", "reason"], "expected_warnings")
        for key in ("study", "message", "reason"):
            text = item.get(key)
            require(
                isinstance(text, str) and text.strip(), f"{key} in expected_warnings", text, "text"
            )
        if item["study"] not in studies:
            raise unknown("study in expected_warnings:", item["study"], studies)
        where = item.get("where", {})
        require(isinstance(where, Mapping), "where in expected_warnings", where, "a mapping")
        expected.append(
            ExpectedWarning(item["study"], where, item["message"].strip(), item["reason"])
        )
    return expected


def _claims(name: str, table: Keys, folder: Path) -> Iterator[Claim]:
    """Yield the claims of one table of a paper file."""
    _check_keys(table, [*_TABLE_KEYS, *SETTING_NAMES], name)
    rules = _list_of_mappings(table.get("cells", []), f"cells of {name}")
    for rule in rules:
        _check_keys(rule, ["where", *SETTING_NAMES], f"cells of {name}")
        where = rule.get("where")
        require(isinstance(where, Mapping), f"where in {name}", where, "a mapping")
    entries = [*_entries_from_file(name, table, folder), *_listed_entries(name, table)]
    require(entries, f"the numbers of {name}", [], "at least one, from `printed` or `numbers`")

    used_rules = []
    for entry in entries:
        labels = {**entry.keys, "row": entry.row, "column": entry.column}
        matching = [rule for rule in rules if matches(rule["where"], labels)]
        used_rules += matching
        try:
            levels = [table, entry.settings, *matching]
            settings = merge_settings(levels, labels)
            printed = read_printed(entry.text, settings.decimals, settings.significant)
            if printed.is_percent:
                has_scale = any("scale" in level for level in levels)
                settings = dataclasses.replace(settings, scale=_percent_scale(settings, has_scale))
            # Next to a number without Monte Carlo error, brackets hold something else, like an SE.
            if not (settings.printed_mcse and settings.is_random):
                printed = dataclasses.replace(printed, mcse=None)
            check_settings(settings, printed)
        except InputError as error:
            location = f"{name}, row {entry.row!r}, column {entry.column!r}"
            raise InputError(f"{location}: {error}") from None
        yield Claim(name, entry.row, entry.column, printed, settings, entry.keys)

    # A rule that matches nothing is probably a typo, and its settings would be silently lost.
    for rule in rules:
        if rule not in used_rules:
            raise InputError(f"in {name}, no published number matches where: {rule['where']}.")


def _percent_scale(settings: ClaimSettings, has_scale: bool) -> float:
    """Return the factor that turns our result into a percentage."""
    if settings.measure in MEASURES:
        is_percentage = settings.measure in _PERCENTAGES
    else:
        # Only the user knows the units of their own measure or function.
        is_percentage = has_scale and settings.scale == 1
    return 1 if is_percentage else 100


def _entries_from_file(name: str, table: Keys, folder: Path) -> Iterator[_Entry]:
    """Yield the non-empty cells of the file that ``printed`` names."""
    if "printed" not in table:
        return
    keys = table.get("keys", [])
    columns = table.get("columns", {})
    require(isinstance(keys, list), f"keys of {name}", keys, "a list of column names")
    require(isinstance(columns, Mapping), f"columns of {name}", columns, "a mapping by name")
    rows = read_printed_table(locate(str(table["printed"]), folder), [*keys, *columns])

    for column in (*keys, *columns):
        if column not in rows[0]:
            raise unknown(f"column of {table['printed']}:", column, rows[0])
    value_columns = [column for column in rows[0] if column not in keys]
    for column in value_columns:
        if column not in columns:  # no published number may be skipped silently
            raise InputError(f"column {column!r} of {name} is in neither `keys` nor `columns`.")
        _check_keys(columns[column] or {}, SETTING_NAMES, f"column {column!r} of {name}")

    titles = set()
    for row in rows:
        row_keys = {key: row[key] for key in keys}
        title = ", ".join(f"{key}={value}" for key, value in row_keys.items())
        require(title not in titles, f"the keys of the rows of {name}", title, "distinct")
        titles.add(title)
        for column in value_columns:
            if row[column].strip(_DASHES):
                yield _Entry(title, column, row[column], row_keys, columns[column] or {})


def _listed_entries(name: str, table: Keys) -> Iterator[_Entry]:
    """Yield the items of ``numbers``."""
    for number in _list_of_mappings(table.get("numbers", []), f"numbers of {name}"):
        _check_keys(number, ["row", "column", "published", *SETTING_NAMES], f"numbers of {name}")
        text = number.get("published")
        # YAML would read an unquoted 0.50 as 0.5, which loses the published precision.
        require(isinstance(text, str), f"published in {name}", text, 'in quotes, as in "0.50"')
        row = str(number.get("row", ""))
        column = str(number.get("column", ""))
        yield _Entry(row, column, str(text), {}, number)


def matches(where: Keys, labels: Mapping[str, Any]) -> bool:
    """Return whether each label in ``where`` has the given value, or one of a list of values."""
    for key, allowed in where.items():
        if key not in labels:
            return False
        if not isinstance(allowed, list):
            allowed = [allowed]
        if not any(is_same_label(labels[key], value) for value in allowed):
            return False
    return True


def _list_of_mappings(value: Any, what: str) -> list[Keys]:
    is_valid = isinstance(value, list) and all(isinstance(item, Mapping) for item in value)
    require(is_valid, what, value, "a list of mappings")
    return list(value)


def _check_keys(content: Keys, valid: list[str], where: str) -> None:
    require(isinstance(content, Mapping), where, content, "a mapping")
    for key in content:
        if key not in valid:
            raise unknown(f"key in {where}:", key, valid)
