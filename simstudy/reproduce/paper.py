"""A paper file as a list of claims: each printed number, and where ours comes from."""

from __future__ import annotations

import dataclasses
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError, is_number, require, unknown, whole_number
from simstudy.plugins import catalog
from simstudy.reproduce.printed import Printed, read_printed
from simstudy.reproduce.table_file import read_printed_table

Keys = Mapping[str, Any]


@dataclass(frozen=True)
class Settings:
    """What a table, a column or a cell says about a printed number. See docs/reproduce.md."""

    study: str | None = None
    scenario: str | None = None
    at: Keys = field(default_factory=dict)
    measure: str | None = None
    data: str | None = None
    function: str | None = None
    parameters: Keys = field(default_factory=dict)
    repeats: int = 1
    estimator: str | None = None
    estimand: str | None = None
    quantity: str = "estimate"
    replicates: float | None = None
    scale: float = 1.0
    decimals: int | None = None
    significant: int | None = None
    note: str = ""
    known_difference: str | None = None
    not_comparable: str | None = None


@dataclass(frozen=True)
class Claim:
    """One printed number. ``keys`` are the entries that identify its row in the printed table."""

    table: str
    row: str
    column: str
    printed: Printed
    settings: Settings
    keys: Mapping[str, str]

    @property
    def place(self) -> str:
        """How messages refer to it."""
        return f"{self.table}, row {self.row!r}, column {self.column!r}"

    def estimand_among(self, estimands: Sequence[str]) -> str:
        """Return the estimand that it names. It need not name the only one."""
        estimand = self.settings.estimand or self.keys.get("estimand")
        if estimand not in estimands and (estimand or len(estimands) > 1):
            raise unknown("estimand", estimand, estimands)
        return estimand or estimands[0]


@dataclass(frozen=True)
class Paper:
    """A paper's claims. ``tables`` has each one's description; paths start from ``folder``."""

    name: str
    title: str
    citation: str
    description: str
    folder: Path
    tables: Mapping[str, str]
    claims: list[Claim]


_SETTINGS = [f.name for f in dataclasses.fields(Settings)]
_TABLE_KEYS = ["name", "description", "printed", "keys", "columns", "cells", "numbers"]
_TEXTS = ("study", "scenario", "measure", "data", "function", "estimator", "estimand", "quantity")


def make_paper(path: Path, content: Keys) -> Paper:
    """Check the content of a paper file, and read its printed tables."""
    try:
        _only(content, ["title", "citation", "description", "tables"], "the paper")
        tables = _mappings(content.get("tables"), "tables")
        require(tables, "tables", tables, "a list of at least one table")
        names = [str(table.get("name", f"Table {i}")) for i, table in enumerate(tables, 1)]
        require(len(set(names)) == len(names), "the names of the tables", names, "distinct")
        claims = [c for n, t in zip(names, tables, strict=True) for c in _claims(n, t, path.parent)]
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    texts = [str(content.get(key, "")) for key in ("title", "citation", "description")]
    about = {n: str(t.get("description", "")) for n, t in zip(names, tables, strict=True)}
    return Paper(path.stem, texts[0] or path.stem, texts[1], texts[2], path.parent, about, claims)


def locate(name: str, folder: Path) -> Path:
    """Return a file beside the paper file, or else among the shipped ones."""
    for path in (folder / name, catalog.SCENARIOS / name, catalog.shipped("data").get(name)):
        if path is not None and path.is_file():
            return path
    raise InputError(f"the file {str(folder / name)!r} does not exist.")


def is_same(printed: object, given: object) -> bool:
    """Say whether two labels are the same text or the same number, as 1.0 and 1 are."""
    if isinstance(given, bool):
        return str(printed).lower() == str(given).lower()
    try:
        return float(str(printed)) == float(str(given))
    except ValueError:
        return str(printed) == str(given)


def _claims(name: str, table: Keys, folder: Path) -> Iterator[Claim]:
    _only(table, [*_TABLE_KEYS, *_SETTINGS], name)
    rules = _mappings(table.get("cells", []), f"cells of {name}")
    for rule in rules:
        _only(rule, ["where", *_SETTINGS], f"cells of {name}")
        require(
            isinstance(rule.get("where"), Mapping),
            f"where in {name}",
            rule.get("where"),
            "a mapping",
        )
    entries = [*_from_file(name, table, folder), *_listed(name, table)]
    require(entries, f"the numbers of {name}", [], "at least one, from `printed` or `numbers`")
    unused = list(rules)
    for row, column, text, keys, own in entries:
        labels = {**keys, "row": row, "column": column}
        matching = [rule for rule in rules if _applies(rule["where"], labels)]
        unused = [rule for rule in unused if rule not in matching]
        try:
            settings = _settings([table, own, *matching], labels)
            printed = read_printed(text, settings.decimals, settings.significant)
            _check(printed, settings)
        except InputError as error:
            raise InputError(f"{name}, row {row!r}, column {column!r}: {error}") from None
        if printed.is_percent:
            settings = dataclasses.replace(settings, scale=100)
        yield Claim(name, row, column, printed, settings, keys)
    if unused:
        raise InputError(f"in {name}, no printed number is where {unused[0]['where']} says.")


Entry = tuple[str, str, str, dict[str, str], Keys]


def _from_file(name: str, table: Keys, folder: Path) -> Iterator[Entry]:
    if "printed" not in table:
        return
    keys, columns = table.get("keys", []), table.get("columns", {})
    require(isinstance(keys, list), f"keys of {name}", keys, "a list of column names")
    require(isinstance(columns, Mapping), f"columns of {name}", columns, "a mapping by name")
    rows = read_printed_table(locate(str(table["printed"]), folder), [*keys, *columns])
    for column in (*keys, *columns):
        if column not in rows[0]:
            raise unknown(f"column of {table['printed']}:", column, rows[0])
    for column in (column for column in rows[0] if column not in keys):
        if column not in columns:  # every printed number gets a row
            raise InputError(f"column {column!r} of {name} is in neither `keys` nor `columns`.")
        _only(columns[column] or {}, _SETTINGS, f"column {column!r} of {name}")
    seen = set()
    for row in rows:
        own = {key: row[key] for key in keys}
        title = ", ".join(f"{key}={value}" for key, value in own.items())
        require(title not in seen, f"the keys of the rows of {name}", title, "distinct")
        seen.add(title)
        for column, text in row.items():
            if column not in keys and text:
                yield title, column, text, own, columns[column] or {}


def _listed(name: str, table: Keys) -> Iterator[Entry]:
    for number in _mappings(table.get("numbers", []), f"numbers of {name}"):
        _only(number, ["row", "column", "published", *_SETTINGS], f"numbers of {name}")
        text = number.get("published")
        require(isinstance(text, str), f"published in {name}", text, 'in quotes, as in "0.50"')
        yield str(number.get("row", "")), str(number.get("column", "")), str(text), {}, number


def _applies(where: Keys, labels: Mapping[str, str]) -> bool:
    return all(
        key in labels
        and any(is_same(labels[key], v) for v in (one if isinstance(one, list) else [one]))
        for key, one in where.items()
    )


def _settings(levels: list[Keys], labels: Mapping[str, str]) -> Settings:
    """Merge settings from the general to the particular. Notes add up."""
    merged: dict[str, Any] = {}
    for level in levels:
        for key in (key for key in level if key in _SETTINGS):
            value = level[key]
            if key in ("at", "parameters"):
                require(isinstance(value, Mapping), key, value, "a mapping")
                value = {**merged.get(key, {}), **value}
            merged[key] = f"{merged.get(key, '')} {value}".strip() if key == "note" else value
    for key in (*_TEXTS, "known_difference", "not_comparable"):
        value = merged.get(key)
        require(value is None or (isinstance(value, str) and value), key, value, "text")
    for key in merged.keys() & {*_TEXTS, "at", "parameters"}:
        merged[key] = _filled(merged[key], labels)
    for key, minimum in (("repeats", 1), ("decimals", 0), ("significant", 1)):
        if merged.get(key) is not None:
            merged[key] = whole_number(key, merged[key], minimum)
    return Settings(**merged)


def _filled(value: Any, labels: Mapping[str, str]) -> Any:
    """Replace each {name} by that entry of the row."""
    if isinstance(value, Mapping):
        return {key: _filled(item, labels) for key, item in value.items()}
    if not isinstance(value, str):
        return value
    for name in re.findall(r"\{([^{}]+)\}", value):
        if name not in labels:
            raise unknown(f"name in {value!r}:", name, labels)
    return re.sub(r"\{([^{}]+)\}", lambda match: labels[match[1]], value)


def _check(printed: Printed, settings: Settings) -> None:
    sources = [key for key in ("study", "data", "function") if getattr(settings, key)]
    if len(sources) > 1 or not (sources or settings.not_comparable):
        raise InputError(
            f"give one of study, data and function, got {' and '.join(sources) or 'none'}."
        )
    require(is_number(settings.scale) and settings.scale > 0, "scale", settings.scale, "above 0")
    require(not settings.study or settings.measure, "measure", None, "given with a study")
    require(not settings.data or settings.estimator, "estimator", None, "given with data")
    if settings.not_comparable:
        return
    require(printed.value is not None, "the entry", printed.text, "a number, or not_comparable")
    size = settings.replicates
    is_random = (settings.study and settings.measure != "truth") or settings.repeats > 1
    is_valid = is_number(size) and (size or 0) > 0
    require(
        is_valid or (size is None and not is_random),
        "replicates",
        size,
        "the paper's number of them",
    )


def _mappings(value: Any, what: str) -> list[Keys]:
    is_valid = isinstance(value, list) and all(isinstance(item, Mapping) for item in value)
    require(is_valid, what, value, "a list of mappings")
    return list(value)


def _only(content: Keys, valid: list[str], where: str) -> None:
    require(isinstance(content, Mapping), where, content, "a mapping")
    for key in content:
        if key not in valid:
            raise unknown(f"key in {where}:", key, valid)
