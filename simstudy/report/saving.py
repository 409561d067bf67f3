"""Figures as files. The same figure gives the same bytes."""

from __future__ import annotations

import io
from pathlib import Path
from typing import TYPE_CHECKING

from simstudy.core.errors import InputError, require
from simstudy.store.folder import replacing

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNDATED = {"pdf": {"CreationDate": None}, "svg": {"Date": None}, "png": {}}


def check_file_path(key: str, value: object, suffixes: tuple[str, ...] = ()) -> Path:
    """Return the path of a file to write, or refuse it before any work is done."""
    path = Path(str(value)).expanduser()
    if suffixes:
        valid = f"a file that ends in {' or '.join(suffixes)}"
        require(path.suffix.lower() in suffixes, key, str(value), valid)
    if path.is_dir():
        raise InputError(f"{key} must be a file, and {path} is a folder.")
    return path


def check_figure_path(key: str, value: object) -> Path:
    """Return the path of a figure to write, whose suffix names its format."""
    return check_file_path(key, value, (".pdf", ".svg", ".png"))


def figure_bytes(figure: Figure, form: str) -> bytes:
    """Return a figure as PDF, SVG or PNG. A PDF has TrueType fonts, as journals ask.

    This fixes the layout, since `savefig` would otherwise draw everything twice.
    """
    import matplotlib

    if engine := figure.get_layout_engine():
        engine.execute(figure)
        figure.set_layout_engine(None)
    file = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42, "svg.hashsalt": "simstudy"}):
        figure.savefig(file, format=form, dpi=200, metadata=_UNDATED[form])
    return file.getvalue()


def save_figure(figure: Figure, path: Path) -> None:
    """Write a figure in the format that its suffix names."""
    save_bytes(figure_bytes(figure, path.suffix[1:].lower()), path)


def save_bytes(content: bytes, path: Path) -> None:
    """Write a file, whole or not at all, and make its folder if need be."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as unfinished:
        unfinished.write_bytes(content)
