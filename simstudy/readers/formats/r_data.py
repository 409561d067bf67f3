"""Read a data frame or a matrix from an .rds or .RData file.

rdata's parser only decodes bytes, so a function or a promise in a file is never evaluated. Its
converter is not used, because one object that it cannot convert would make a workspace unreadable.
"""

from __future__ import annotations

import warnings
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from simstudy.core.errors import InputError, describe, unknown
from simstudy.readers import limits
from simstudy.readers.formats import grid, typed
from simstudy.readers.table import Column, SourceTable, first_few, tidy
from simstudy.readers.value_labels import labelled_column

# The bits with which R marks the encoding of a string.
_LATIN1 = 1 << 2
_UTF8 = 1 << 3

_MAX_TABLES_LISTED = 10
# How R names the encoding of the C locale, in which it passes on any bytes unchanged.
_ASCII = ("ANSI_X3.4-1968", "US-ASCII", "ASCII")


@dataclass(frozen=True)
class RObject:
    """A parsed object. ``encoding`` is that of the strings that do not state their own."""

    node: Any
    file: str
    encoding: str

    @property
    def kind(self) -> str:
        """R's internal type, such as "REAL", "STR" or "VEC" (a list)."""
        return str(self.node.info.type.name)

    @cached_property
    def attributes(self) -> dict[str, RObject]:
        """The attributes by name."""
        node = self.node.value[2] if self.kind == "ALTREP" else self.node.attributes
        if node is None:
            return {}
        return dict(self._child(node).pairs())

    def strings(self, attribute: str) -> list[str]:
        """Return an attribute such as the class or the names, or [] if it is absent."""
        if attribute not in self.attributes:
            return []
        return self.attributes[attribute].texts()

    def texts(self) -> list[str]:
        """Return a vector as text, with "" for NA, or [] if this is not a vector."""
        values = self.vector()
        if values is None:
            return []
        return list(values.cast(pa.string()).fill_null("").to_pylist())

    def pairs(self) -> Iterator[tuple[str, RObject]]:
        """Yield the names and values of a pairlist, such as a workspace."""
        rest = self
        while rest.kind == "LIST":
            value, tail = rest.node.value
            yield self._child(rest.node.tag)._symbol(), self._child(value)
            rest = self._child(tail)

    def items(self) -> list[RObject]:
        """Return the elements of a list, or [] if this is not one."""
        if self.kind == "ALTREP" and self._compact_form() == "wrap_list":
            return self._child(self.node.value[1].value[0]).items()
        if self.kind != "VEC":
            return []
        return [self._child(node) for node in self.node.value]

    def vector(self) -> pa.Array | None:
        """Return a logical, numeric or character vector with null for NA, and else None."""
        if self.kind == "ALTREP":
            return self._expanded()
        if self.kind == "STR":
            return pa.array([self._text(node) for node in self.node.value], pa.string())
        if self.kind in ("LGL", "INT", "REAL"):
            values = self.node.value
            return pa.array(np.ma.getdata(values), mask=np.ma.getmaskarray(values))
        return None

    def _compact_form(self) -> str:
        return self._child(self.node.value[0].value[0])._symbol()

    def _expanded(self) -> pa.Array | None:
        """Return a vector that R stored in a compact form. rdata 1.1 would cut 10:1 short."""
        form = self._compact_form()
        state = self.node.value[1]
        if form in ("compact_intseq", "compact_realseq"):
            size, start, step = map(int, state.value)
            limits.check_cells(self.file, size)
            return pa.array(start + step * np.arange(size))
        if not form.startswith("wrap_") and form != "deferred_string":
            return None
        values = self._child(state.value[0]).vector()
        if form != "deferred_string" or values is None:
            return values
        # These are numbers that as.character() has yet to convert, to 15 significant digits.
        texts = []
        for number in pa.array(values.to_pandas(), from_pandas=True).to_pylist():
            texts.append(None if number is None else f"{number:.15g}")
        return pa.array(texts, pa.string())

    def _child(self, node: Any) -> RObject:
        return RObject(node.referenced_object or node, self.file, self.encoding)

    def _symbol(self) -> str:
        return self._text(self.node.value) or ""

    def _text(self, node: Any) -> str | None:
        if node.value is None:
            return None
        encoding = self.encoding
        if node.info.gp & _UTF8:
            encoding = "utf-8"
        elif node.info.gp & _LATIN1:
            encoding = "latin-1"
        try:
            return str(node.value, encoding)
        except (UnicodeError, LookupError):
            raise typed.encoding_error(self.file, encoding) from None


def read_r(
    name: str, content: bytes, expected: Collection[str], sheet: object, encoding: str | None
) -> SourceTable:
    """Return the table that ``sheet`` names, or the only one, or the one with expected columns."""
    root = _parse(name, content, encoding)
    objects = [("", root)]
    if content.startswith(b"RD"):  # a workspace
        objects = list(root.pairs())
    tables: dict[str, RObject] = {}
    for title, value in objects:
        tables.update(_find_tables(title, value))
    title = _choose_table(name, tables, sheet, expected)
    if len(tables) > 1:
        name += f" (object {title})"

    columns = list(_columns(tables[title]))
    sizes = {len(column.cells) for column in columns}
    if len(sizes) > 1:
        raise InputError(f"{name} is damaged: its columns differ in length.")
    size = max(sizes, default=0)
    limits.check_cells(name, size * len(columns))
    return typed.table_of(name, columns, size, tells_na=True)


def _parse(name: str, content: bytes, encoding: str | None) -> RObject:
    rdata = typed.import_reader("rdata", name, "an R file")
    try:
        with warnings.catch_warnings(action="ignore"):  # it warns of the file's extension
            try:
                parsed = rdata.parser.parse_data(content, expand_altrep=False)
            except (ValueError, NotImplementedError):  # a type of object that it does not know
                from simstudy.readers.formats.r_parser import parse_leniently

                parsed = parse_leniently(content)
    except Exception as error:  # the parser has no error class of its own
        raise InputError(
            f"{name} is damaged, or has an R object that cannot be read ({describe(error)}). "
            "In R, save the data frame alone with saveRDS()."
        ) from error
    native = parsed.extra.encoding
    if native in _ASCII:
        native = None
    return RObject(parsed.object, name, encoding or native or "utf-8")


def _find_tables(title: str, value: RObject) -> Iterator[tuple[str, RObject]]:
    """Yield an object if it is a table, or the tables in it if it is a plain list."""
    if _column_names(value):
        yield title, value
    elif not value.strings("class"):  # a fitted model is a list too, with a copy of its data
        names = value.strings("names")
        for position, item in enumerate(value.items()):
            part = str(position + 1)
            if names and names[position] and names.count(names[position]) == 1:
                part = names[position]
            yield from _find_tables(f"{title}.{part}" if title else part, item)


def _column_names(value: RObject) -> list[str]:
    """Return the column names of a data frame or a matrix, or [] for any other object."""
    if "data.frame" in value.strings("class"):
        return value.strings("names")
    if len(value.strings("dim")) == 2 and "dimnames" in value.attributes:
        return value.attributes["dimnames"].items()[1].texts()
    return []


def _choose_table(
    name: str, tables: dict[str, RObject], sheet: object, expected: Collection[str]
) -> str:
    if not tables:
        raise InputError(f"{name} has no data frame, and no matrix with column names.")
    if sheet is not None and list(tables) != [""]:
        if str(sheet) not in tables:
            raise unknown(f"data frame of {name}:", sheet, tables)
        return str(sheet)
    with_columns = []
    for title, table in tables.items():
        if grid.count_expected(_column_names(table), expected) > 1:
            with_columns.append(title)
    candidates = with_columns or list(tables)
    if len(candidates) > 1:
        listed = first_few(candidates, _MAX_TABLES_LISTED)
        raise InputError(
            f"{name} has the data frames {listed}. Choose one with sheet=NAME, or "
            "combine them in R with rbind()."
        )
    return candidates[0]


def _columns(table: RObject) -> Iterator[Column]:
    """Yield the columns of a table, without those that hold lists, matrices or data frames."""
    names = [tidy(name) for name in _column_names(table)]
    matrix = table.vector()
    if matrix is not None:
        size = len(matrix) // len(names)
        for position, name in enumerate(names):  # R stores a matrix column by column
            yield Column(name, typed.plain_cells(matrix.slice(position * size, size)))
        return
    if "data.frame" not in table.strings("class"):
        yield from _columns_of_list_matrix(table, names)
        return
    for name, value in zip(names, table.items(), strict=True):
        values = value.vector()
        # scale() returns a matrix of one column, which is an ordinary variable.
        is_one_column = set(value.strings("dim")[1:]) <= {"1"}
        if values is not None and is_one_column:
            yield _column(name, value, values)


def _columns_of_list_matrix(table: RObject, names: list[str]) -> Iterator[Column]:
    """Yield the columns of a matrix whose cells are list elements, as rbind() of lists gives."""
    items = table.items()
    size = len(items) // len(names)
    for position, name in enumerate(names):
        texts = []
        for item in items[position * size : (position + 1) * size]:
            values = item.vector()
            if values is not None and len(values) == 1:
                texts += _column(name, item, values).cells.cast(pa.string()).to_pylist()
        if len(texts) == size:
            yield Column(name, typed.plain_cells(pa.array(texts, pa.string())))


def _column(name: str, value: RObject, values: pa.Array) -> Column:
    """Return a vector with the meaning that its class gives it."""
    classes = value.strings("class")
    if "factor" in classes:
        levels = pa.array(value.strings("levels"), pa.string())
        return Column(name, typed.plain_cells(levels.take(pc.subtract(values, 1))))
    if "integer64" in classes:  # bit64 keeps its integers in the bytes of doubles
        integers = values.to_numpy().view(np.int64)
        return Column(name, pa.array(integers, mask=integers == np.iinfo(np.int64).min))
    if pa.types.is_floating(values.type):
        values = pc.if_else(pc.is_nan(values), None, values)
    if "Date" in classes or "POSIXct" in classes:
        values = _times(values, "D" if "Date" in classes else "s")
    cells = typed.plain_cells(_without_user_missing(value, values))

    labels = value.attributes.get("labels")
    if labels is None or not {"haven_labelled", "labelled"}.intersection(classes):
        return Column(name, cells)
    codes = labels.vector() or pa.array([])
    label_set = dict(zip(codes.to_pylist(), labels.strings("names"), strict=False))
    return labelled_column(name, cells, label_set)


def _times(values: pa.Array, unit: str) -> pa.Array:
    """Return days or seconds since 1970 as text."""
    numbers = values.to_numpy(zero_copy_only=False).astype(float)
    missing = ~np.isfinite(numbers)
    times = np.where(missing, 0, numbers).astype(np.int64).astype(f"datetime64[{unit}]")
    return pa.array(times.astype(str), mask=missing)


def _without_user_missing(value: RObject, values: pa.Array) -> pa.Array:
    """Replace by null the values that haven marks as user-missing in data from SPSS."""
    if "na_values" in value.attributes:
        is_listed = pc.is_in(values, value.attributes["na_values"].vector())
        values = pc.if_else(is_listed, None, values)
    if "na_range" in value.attributes:
        low, high = map(float, value.strings("na_range"))
        is_inside = pc.and_(pc.greater_equal(values, low), pc.less_equal(values, high))
        values = pc.if_else(is_inside, None, values)
    return values
