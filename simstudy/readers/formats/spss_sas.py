"""Read SPSS and SAS files with pyreadstat.

It returns NaN for SPSS's user-missing values and for SAS's special missing values.
"""

from __future__ import annotations

import re
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from simstudy.core.errors import InputError, describe
from simstudy.readers import limits
from simstudy.readers.formats import typed
from simstudy.readers.table import SourceTable, tidy
from simstudy.readers.value_labels import labelled_column

_TRANSPORT_RECORD = 80
_TRANSPORT_MEMBER = re.compile(rb"HEADER RECORD\*{7}MEMB")
# The width and decimals that follow the name of a SAS format, as in ARMF8. or BEST12.2.
_FORMAT_WIDTH = re.compile(r"\d*(\.\d*)?$")


def read_spss(name: str, content: bytes, encoding: str | None) -> SourceTable:
    """Return the table in a .sav or .zsav file."""
    pyreadstat = typed.import_reader("pyreadstat", name, "an SPSS file")
    frame, metadata = _read(pyreadstat.read_sav, name, content, encoding)
    return _table(name, frame, metadata.variable_value_labels)


def read_sas(name: str, content: bytes, encoding: str | None, path: Path) -> SourceTable:
    """Return the table in a .sas7bdat or .xpt file, with the labels of a catalog beside it."""
    pyreadstat = typed.import_reader("pyreadstat", name, "a SAS file")
    reader = pyreadstat.read_sas7bdat
    if content.startswith(b"HEADER RECORD"):
        reader = pyreadstat.read_xport
        # The format has no count of rows, but is padded to whole records.
        if len(content) % _TRANSPORT_RECORD:
            raise InputError(f"{name} is damaged: it ends in the middle of a record.")
        # The library would read the later data sets as more rows of the first.
        if len(_TRANSPORT_MEMBER.findall(content)) > 1:
            raise InputError(f"{name} contains several data sets. Export the one you need alone.")
    frame, metadata = _read(reader, name, content, encoding)

    catalog = _find_catalog(path)
    if catalog is None:
        return _table(name, frame, {})
    try:
        formats = pyreadstat.read_sas7bcat(str(catalog), encoding=encoding)[1].value_labels
    except Exception as error:  # the library has several kinds
        raise InputError(
            f"cannot read {catalog}, which has the value labels of {name}: {describe(error)}. "
            "To read the codes alone, move it to another folder."
        ) from error
    formats = {_format_name(title): labels for title, labels in formats.items()}
    label_sets = {}
    for title, sas_format in metadata.original_variable_types.items():
        label_sets[title] = formats.get(_format_name(sas_format or ""), {})
    return _table(name, frame, label_sets)


def _format_name(sas_format: str) -> str:
    return _FORMAT_WIDTH.sub("", sas_format).upper()


def _find_catalog(path: Path) -> Path | None:
    """Return the catalog that is named after a data set, or else the folder's default one."""
    for stem in (path.stem, "formats"):
        for file_name in (f"{stem}.sas7bcat", f"{stem}.sas7bcat".upper()):
            if (path.parent / file_name).is_file():
                return path.parent / file_name
    return None


def _read(reader: Callable[..., Any], name: str, content: bytes, encoding: str | None) -> Any:
    # The library needs a file, and the content may have come from a pipe or been unpacked.
    with tempfile.TemporaryDirectory(prefix="simstudy-") as folder:
        copy = Path(folder, "data")
        copy.write_bytes(content)
        try:
            _, metadata = reader(str(copy), metadataonly=True, encoding=encoding)
            limits.check_cells(name, (metadata.number_rows or 0) * metadata.number_columns)
            return reader(str(copy), encoding=encoding)
        except UnicodeError:
            raise typed.encoding_error(name, encoding or "UTF-8") from None


def _table(name: str, frame: Any, label_sets: dict[str, dict[Any, str]]) -> SourceTable:
    limits.check_cells(name, frame.size)  # a transport file does not state its number of rows
    columns = []
    for title, series in frame.items():
        cells = typed.cells_of_series(series)
        columns.append(labelled_column(tidy(title), cells, label_sets.get(title, {})))
    return typed.table_of(name, columns, len(frame))
