"""Plain-text tables that fit in 100 columns, and lose nothing to do so."""

import textwrap
from collections.abc import Callable, Mapping, Sequence

WIDTH = 100

Columns = Mapping[str, Sequence[str]]

_GAP = "  "


def table(keys: Columns, values: Columns) -> str:
    """Return columns as text. Those that do not fit go in further panels, with the keys again."""
    left = [_padded(name, cells, str.ljust) for name, cells in keys.items()]
    used = sum(len(column[0]) + len(_GAP) for column in left)
    panels: list[list[list[str]]] = [[]]
    for name, cells in values.items():
        column = _padded(name, cells, str.rjust)
        taken = sum(len(each[0]) + len(_GAP) for each in panels[-1])
        if panels[-1] and used + taken + len(column[0]) > WIDTH:
            panels.append([])
        panels[-1].append(column)
    return "\n\n".join(
        "\n".join(_GAP.join(row).rstrip() for row in zip(*left, *panel, strict=True))
        for panel in panels
    )


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Return text in lines that fit, with an indent for the first and one for the rest."""
    return textwrap.fill(
        printable(text), WIDTH, initial_indent=first, subsequent_indent=rest, break_on_hyphens=False
    )


def printable(text: str) -> str:
    """Return text without the control characters that a terminal would act on."""
    return text if text.isprintable() else "".join(c if c.isprintable() else " " for c in text)


def _padded(name: str, cells: Sequence[str], justify: Callable[[str, int], str]) -> list[str]:
    texts = [printable(text) for text in (name, *cells)]
    width = max(map(len, texts))
    padded = [justify(text, width) for text in texts]
    return [padded[0], "-" * width, *padded[1:]]
