"""Read a table in any supported format, which is detected from the file's content."""

from __future__ import annotations

import dataclasses
import importlib
import io
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.core.errors import InputError, describe, require, unknown
from simstudy.plugins import catalog
from simstudy.readers import limits
from simstudy.readers.formats import typed
from simstudy.readers.formats.delimited import read_delimited
from simstudy.readers.formats.excel import read_excel
from simstudy.readers.formats.r_data import read_r
from simstudy.readers.formats.spss_sas import read_sas, read_spss
from simstudy.readers.table import Column, SourceTable, as_names
from simstudy.readers.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

# The bytes that each format starts with. Before version 13, a Stata file starts with its release
# number, its byte order and a 1. An .xlsx workbook is a zip archive.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_PARQUET = b"PAR1\x15"
_ZIP = b"PK\x03\x04"
_SPSS = (b"$FL2", b"$FL3")
_SAS = (bytes(12) + b"\xc2\xea\x81\x60", b"HEADER RECORD*")
# A workspace, or a single object in binary or ASCII form with the versions of its format and of R.
_R = re.compile(rb"RD[XAB][23]\r?\n|X\n\0\0\0[\2\3]|B\n[\2\3]\0\0\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_COMPRESSED = {rb"\x1f\x8b": "gzip", rb"BZh\d1AY&SY": "bz2", rb"\xfd7zXZ\0": "lzma"}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x28\xb5\x2f\xfd": "compressed with zstd",
    b"**COMPRESSED**": "a SAS file from PROC CPORT",
    bytes(12) + b"\xc2\xea\x81\x63": "a SAS catalog, which has formats and no data",
}


@dataclass(frozen=True)
class Format:
    """The user's options for reading a file. None means that the option is detected."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    #: The labelled columns whose codes are meant, and not their labels.
    codes: Sequence[str] = ()

    def __post_init__(self) -> None:
        is_mark = self.decimal in (None, "point", "comma")
        require(is_mark, "decimal", self.decimal, "point or comma")
        require(isinstance(self.encoding, str | None), "encoding", self.encoding, "a name")


def read_table(
    source: str | os.PathLike[str] | pd.DataFrame,
    expected: Collection[str] = (),
    stated: Format | None = None,
    *,
    as_shown: bool = False,
) -> SourceTable:
    """Return the table in a file, a shipped data set or a DataFrame.

    ``expected`` are column names that help to distinguish the header from a title above it.
    ``stated`` has the user's options. ``as_shown`` rounds a workbook's numbers as displayed.
    """
    stated = stated or Format()
    if isinstance(source, str | os.PathLike):
        table = _read_file(os.fspath(source), expected, stated, as_shown)
    else:
        import pandas as pd

        is_frame = isinstance(source, pd.DataFrame)
        require(is_frame, "data", type(source).__name__, "a DataFrame, a path or a shipped name")
        table = typed.read_frame(source)
    columns = _with_codes(table, as_names(stated.codes))
    return dataclasses.replace(table, columns=columns, decimal=stated.decimal)


def _with_codes(table: SourceTable, names: Sequence[str]) -> list[Column]:
    """Return a table's columns, with codes in place of labels in those that are named."""
    chosen = [table.column(name, "codes") for name in names]
    columns = []
    for column in table.columns:
        if column in chosen and column.labels is not None:
            column = Column(column.name, column.labels.codes, is_typed=True)
        columns.append(column)
    return columns


def _find_file(name: str) -> Path:
    path = Path(name).expanduser()
    # The names of shipped data sets have no suffix, so a name with one can only be a file.
    if path.exists() or path.suffix:
        return path
    shipped = catalog.shipped("data")
    if name not in shipped:
        raise unknown("file or data set", name, shipped)
    return shipped[name]


def _read_file(name: str, expected: Collection[str], stated: Format, as_shown: bool) -> SourceTable:
    path = _find_file(name)
    content = read_bytes(path)
    try:
        content = _unpacked(name, content)
        for start, kind in _UNSUPPORTED.items():
            if content.startswith(start):
                raise InputError(f"{name} is {kind}. Save the data as CSV.")
        if content.startswith(_PARQUET):
            return typed.read_parquet(name, content)
        if _STATA.match(content):
            return typed.read_stata(name, content)
        if content.startswith(_ZIP):
            return read_excel(name, content, expected, stated.sheet, as_shown)
        if _R.match(content):
            return read_r(name, content, expected, stated.sheet, stated.encoding)
        if content.startswith(_SPSS):
            return read_spss(name, content, stated.encoding)
        if content.startswith(_SAS):
            table = read_sas(name, content, stated.encoding, path)
            return dataclasses.replace(table, ignores_case=True)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{name} is damaged, or is not in a format that can be read: {describe(error)}"
        ) from error
    text = decode(content, name, stated.encoding)
    return read_delimited(name, text, expected)


def _unpacked(name: str, content: bytes) -> bytes:
    """Undo the compression that R applies by default, and stop at the size limit."""
    for start, module in _COMPRESSED.items():
        if re.match(start, content):
            with importlib.import_module(module).open(io.BytesIO(content)) as file:
                unpacked: bytes = file.read(limits.MAX_BYTES + 1)
            limits.check_bytes(f"{name}, once unpacked,", len(unpacked))
            return unpacked
    return content
