"""A printed table, with its digits kept as text."""

import csv
import io
from pathlib import Path

from simstudy.core.errors import require
from simstudy.readers.text import read_text


def read_printed_table(path: Path) -> list[dict[str, str]]:
    """Return the rows of a CSV file, each by column name."""
    rows = list(csv.DictReader(io.StringIO(read_text(path))))
    require(rows, str(path), "no rows", "a table with a header")
    return rows
