"""Measure and wrap the text of a figure, and choose the numbers on its axes."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Sequence

from simstudy.core.display.width import printable

# Font sizes, in points.
TITLE_SIZE = 11
LABEL_SIZE = 9
PANEL_TITLE_SIZE = 8.5
LEGEND_SIZE = 8.5
SMALL_SIZE = 8

LINE_SPACING = 1.2
#: The advance of a character in DejaVu Sans, matplotlib's font, as a fraction of the font size.
_ADVANCES = (
    dict.fromkeys("iljI.,:;'|/ J", 0.32)
    | dict.fromkeys("frt()[]-!", 0.4)
    | dict.fromkeys("cszk_", 0.55)
    | dict.fromkeys("ABCDGHKNOQRUVXZ&", 0.75)
    | dict.fromkeys("w=+<>−~^#", 0.84)
    | dict.fromkeys("mMW%@…", 0.98)
)
_USUAL_ADVANCE = 0.635
# Where to break a line, from the best place to the worst.
_SEPARATORS = (", ", " ", "/", "_")


def width_of(text: str, size: float) -> float:
    """Estimate the width of the longest line of a text, in inches."""
    widest = 0.0
    for line in text.split("\n"):
        widest = max(widest, sum(map(_advance, line)))
    return widest * size / 72


def height_of(text: str, size: float) -> float:
    """Return the height of a text, in inches. An empty text has none."""
    return len(text.splitlines()) * LINE_SPACING * size / 72


def wrap(text: str, inches: float, size: float, separators: Sequence[str] = _SEPARATORS) -> str:
    """Break text into lines that fit a width, and keep its own line breaks.

    Examples
    --------
    >>> print(wrap("Weibull, sample size = 50", 1.2, 8))
    Weibull,
    sample size = 50
    """
    lines = []
    for paragraph in text.split("\n"):
        line = ""
        for piece in _pieces(printable(paragraph), inches, size, separators):
            if line and width_of((line + piece).rstrip(), size) > inches:
                lines.append(line.rstrip())
                line = ""
            line += piece
        lines.append(line.rstrip())
    return "\n".join(lines)


def round_ticks(limits: tuple[float, float], most_steps: int) -> list[float]:
    """Return the multiples, within the limits, of 1, 2 or 5 times a power of ten.

    Examples
    --------
    >>> round_ticks((-3, 104), 5)
    [0, 50, 100]
    """
    low, high = sorted(limits)
    power = 10 ** math.floor(math.log10((high - low) / most_steps))
    ticks: list[float] = []
    for step in (power, 2 * power, 5 * power, 10 * power):
        multiples = range(math.ceil(low / step), math.floor(high / step) + 1)
        if ticks and len(multiples) < 2:  # one number would not give the scale
            break
        ticks = [multiple * step for multiple in multiples]
        if high - low <= most_steps * step:
            break
    return ticks


def tick_texts(ticks: Sequence[float]) -> list[str]:
    """Format evenly spaced numbers with the same, and fewest, decimals.

    Examples
    --------
    >>> tick_texts([0.9, 0.95, 1]), tick_texts([-2e-7, 0, 2e-7])
    (['0.90', '0.95', '1.00'], ['−2e−07', '0', '2e−07'])
    """
    if len(ticks) < 2:
        return [f"{tick:g}".replace("-", "−") for tick in ticks]
    step = abs(ticks[1] - ticks[0]) or 1
    decimals = -math.floor(math.log10(step))
    while any(abs(round(tick, decimals) - tick) > step / 1000 for tick in ticks):
        decimals += 1
    largest = max(map(abs, ticks))
    texts = []
    for tick in ticks:
        if 1e-4 <= largest < 1e6:
            texts.append(f"{tick:z.{max(decimals, 0)}f}")
        elif abs(tick) < step / 1000:
            texts.append("0")
        else:
            digits = max(decimals + math.floor(math.log10(largest)), 0)
            texts.append(f"{tick:.{digits}e}")
    return [text.replace("-", "−") for text in texts]


def _advance(character: str) -> float:
    if character in _ADVANCES:
        return _ADVANCES[character]
    if unicodedata.east_asian_width(character) in "WF":
        return 1
    return _USUAL_ADVANCE


def _pieces(text: str, inches: float, size: float, separators: Sequence[str]) -> list[str]:
    """Split text into pieces that fit, after the first of the separators that achieves that."""
    if width_of(text.rstrip(), size) <= inches:
        return [text]
    if not separators:
        return list(text)
    *parts, last = text.split(separators[0])
    pieces = []
    for part in parts:
        pieces += _pieces(part + separators[0], inches, size, separators[1:])
    return pieces + _pieces(last, inches, size, separators[1:])
