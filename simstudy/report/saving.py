"""Save figures and other output files. The same figure always gives the same bytes."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.core.errors import InputError, require
from simstudy.store.folder import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Without a creation date, a file does not change when it is saved again.
_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def check_file_path(key: str, value: object, suffixes: tuple[str, ...] = ()) -> Path:
    """Validate the output path given for the option ``key``, before any work is done."""
    path = Path(str(value)).expanduser()
    if suffixes:
        valid = f"a file that ends in {' or '.join(suffixes)}"
        require(path.suffix.lower() in suffixes, key, str(value), valid)
    if path.is_dir():
        raise InputError(f"{key} must be a file, and {path} is a folder.")
    return path


def check_figure_path(key: str, value: object) -> Path:
    """Validate the output path of a figure, whose suffix must name a supported format."""
    return check_file_path(key, value, (".pdf", ".svg", ".png"))


def figure_bytes(figure: Figure, form: str) -> bytes:
    """Render a figure in the format ``form``: "pdf", "svg" or "png". This freezes its layout."""
    import matplotlib

    # With a layout engine attached, savefig would draw everything twice.
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
        figure.set_layout_engine(None)
    file = io.BytesIO()
    # Journals ask for TrueType (type 42) fonts. A fixed salt makes the SVG's ids reproducible.
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "simstudy"}):
        figure.savefig(file, format=form, dpi=200, metadata=_UNDATED[form])
    return file.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Save a figure in the format given by the suffix of ``path``."""
    save_bytes(figure_bytes(figure, path.suffix[1:].lower()), path)


def save_bytes(content: bytes, path: Path) -> None:
    """Write a file atomically, creating its folder if necessary."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as unfinished:
        unfinished.write_bytes(content)
