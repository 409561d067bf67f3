"""Save figures and other output files. The same figure always gives the same bytes."""

from __future__ import annotations

import io
import re
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simstudy.core.errors import InputError, is_number, require
from simstudy.store.folder import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_TIFF = {"dpi": 300, "pil_kwargs": {"compression": "tiff_lzw"}}
# Without a creation date, a file does not change when it is saved again.
_SETTINGS: dict[str, dict[str, Any]] = {
    "pdf": {"dpi": 200, "metadata": {"CreationDate": None}},
    "svg": {"dpi": 200, "metadata": {"Date": None}},
    "png": {"dpi": 200},
    "tiff": _TIFF,
    "tif": _TIFF,
    "eps": {"dpi": 300},
}
_MIN_DPI = 30
_MAX_DPI = 1200  # the most that journals ask for; a page then takes half a gigabyte to draw
# A mark with at least this opacity looks much the same when it is opaque.
_NEARLY_OPAQUE = 0.7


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
    return check_file_path(key, value, tuple(f".{form}" for form in _SETTINGS))


def check_dpi(dpi: Any) -> float | None:
    """Validate the option ``dpi``. None stands for the default of the format."""
    if dpi is None:
        return None
    is_valid = is_number(dpi) and _MIN_DPI <= dpi <= _MAX_DPI
    require(is_valid, "dpi", dpi, f"a number from {_MIN_DPI} to {_MAX_DPI}")
    return float(dpi)


def figure_bytes(figure: Figure, form: str, dpi: float | None = None) -> bytes:
    """Render a figure in the format ``form``, such as "pdf". This freezes its layout."""
    import matplotlib

    # With a layout engine attached, savefig would draw everything twice.
    engine = figure.get_layout_engine()
    if engine:
        engine.execute(figure)
        figure.set_layout_engine(None)
    settings = dict(_SETTINGS[form])
    if dpi is not None:
        settings["dpi"] = dpi
    if form == "eps":
        _flatten_transparency(figure)
    file = io.BytesIO()
    # Journals ask for TrueType (type 42) fonts. A fixed salt makes the SVG's ids reproducible.
    with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42, "svg.hashsalt": "simstudy"}):
        figure.savefig(file, format=form, **settings)
    if form == "eps":  # matplotlib has no setting for its date
        return re.sub(rb"%%CreationDate:.*\n", b"", file.getvalue(), count=1)
    return file.getvalue()


def _flatten_transparency(figure: Figure) -> None:
    """Prepare a figure for PostScript, in which a translucent band would hide what is under it.

    Each panel is drawn as an image up to its highest translucent mark. Text stays text.
    """
    from matplotlib.legend import Legend

    for legend in figure.findobj(Legend):
        for artist in (*legend.get_lines(), *legend.get_patches(), legend.get_frame()):
            _blend_with_white(artist)
    for axes in figure.axes:
        layers = []
        for artist in axes.get_children():
            alpha = artist.get_alpha()
            if not isinstance(alpha, float):
                continue
            if alpha < _NEARLY_OPAQUE:
                layers.append(artist.get_zorder())
            else:
                artist.set_alpha(1)
        if layers:
            _lift_tick_labels(axes)
            axes.set_rasterization_zorder(max(layers) + 0.01)


def _blend_with_white(artist: Any) -> None:
    """Give a line or a patch the opaque colour that it has on a white page."""
    from matplotlib.colors import to_rgb

    alpha = artist.get_alpha()
    if alpha is None:
        return
    part = "facecolor" if hasattr(artist, "get_facecolor") else "color"
    colour = to_rgb(getattr(artist, f"get_{part}")())
    artist.set(alpha=1, **{part: [1 - alpha * (1 - channel) for channel in colour]})


def _lift_tick_labels(axes: Axes) -> None:
    """Draw the ticks and labels above the marks, but leave the grid lines below them."""
    from matplotlib.lines import Line2D

    for axis in (axes.xaxis, axes.yaxis):
        for line in axis.get_gridlines():
            if line.get_visible():
                copy = Line2D(*line.get_data(), zorder=axis.get_zorder())
                copy.update_from(line)
                axes.add_artist(copy)
        axis.grid(False)
    axes.set_axisbelow(False)


def save_figure(figure: Figure, path: Path, dpi: float | None = None) -> None:
    """Save a figure in the format given by the suffix of ``path``."""
    save_bytes(figure_bytes(figure, path.suffix[1:].lower(), dpi), path)


def save_bytes(content: bytes, path: Path) -> None:
    """Write a file atomically, creating its folder if necessary."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with replacing(path) as unfinished:
        unfinished.write_bytes(content)
