"""Read a table in any supported format, which is detected from the file's content."""

from __future__ import annotations

import dataclasses
import os
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.core.errors import InputError, describe, require, unknown
from simstudy.plugins import catalog
from simstudy.readers import typed
from simstudy.readers.delimited import read_delimited
from simstudy.readers.excel import read_excel
from simstudy.readers.table import SourceTable
from simstudy.readers.text import decode, read_bytes

if TYPE_CHECKING:
    import pandas as pd

# The bytes that each format starts with. Before version 13, a Stata file starts with its release
# number, its byte order and a 1. An .xlsx workbook is a zip archive.
_STATA = re.compile(rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01")
_PARQUET = b"PAR1\x15"
_ZIP = b"PK\x03\x04"
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old .xls workbook, or one with a password",
    b"\x1f\x8b": "compressed, as .gz, .rds and .RData files are",
    b"$FL": "an SPSS file",
    b"HEADER RECORD*": "a SAS transport file",
}


@dataclass(frozen=True)
class Format:
    """The user's options for reading a file. None means that the option is detected."""

    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None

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
    return dataclasses.replace(table, decimal=stated.decimal)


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
    content = read_bytes(_find_file(name))
    for start, kind in _UNSUPPORTED.items():
        if content.startswith(start):
            raise InputError(f"{name} is {kind}. Save it as CSV, Parquet, Stata or .xlsx.")
    try:
        if content.startswith(_PARQUET):
            return typed.read_parquet(name, content)
        if _STATA.match(content):
            return typed.read_stata(name, content)
        if content.startswith(_ZIP):
            return read_excel(name, content, expected, stated.sheet, as_shown)
    except InputError:
        raise
    except Exception as error:  # each library has its own errors for a damaged file
        raise InputError(
            f"{name} is damaged, or is not a Parquet, Stata or .xlsx file: {describe(error)}"
        ) from error
    text = decode(content, name, stated.encoding)
    return read_delimited(name, text, expected)
