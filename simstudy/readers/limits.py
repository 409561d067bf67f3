"""Size limits, so that a file given by mistake is refused before it fills the memory."""

from simstudy.core.errors import InputError

MAX_BYTES = 100_000_000
MAX_CELLS = 20_000_000

_ADVICE = "Keep only the rows and columns that you need."


def check_bytes(name: object, size: int) -> None:
    """Refuse a file of more than ``MAX_BYTES``."""
    if size > MAX_BYTES:
        raise InputError(f"{name} is larger than the limit of {MAX_BYTES // 10**6} MB. {_ADVICE}")


def check_cells(name: object, cells: int) -> None:
    """Refuse a table of more than ``MAX_CELLS``."""
    if cells > MAX_CELLS:
        raise InputError(f"{name} has {cells:,} cells, and the limit is {MAX_CELLS:,}. {_ADVICE}")
