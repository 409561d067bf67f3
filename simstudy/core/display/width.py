"""Find the width of the terminal, and fit paragraphs, messages and commands to it."""

from __future__ import annotations

import os
import shlex
import sys
import textwrap
from collections.abc import Sequence
from typing import TextIO

#: The width of output that goes to a file or a pipe. No paragraph is wider, even on a wide screen.
WIDTH = 100
# Below this, an indent and one word would fill a line.
_MIN_WIDTH = 30
#: `fitted` does not wrap a line with this indent.
CODE_INDENT = "    "


def known_width(stream: TextIO) -> int | None:
    """Return ``COLUMNS``, or else the width of the stream's terminal, or None if it has none."""
    try:
        width = int(os.environ.get("COLUMNS", ""))
    except ValueError:
        width = 0
    if width <= 0:
        try:
            width = os.get_terminal_size(stream.fileno()).columns
        except (AttributeError, OSError, ValueError):  # a pipe, a file or a notebook
            return None
    if width <= 0:  # a pseudo-terminal need not have a size
        return None
    return max(width, _MIN_WIDTH)


def output_width() -> int:
    """Return the width of standard output: ``COLUMNS``, the terminal's, or else `WIDTH`."""
    return known_width(sys.stdout) or WIDTH


def paragraph(text: str, first: str = "", rest: str = "") -> str:
    """Wrap text. ``first`` is the prefix of the first line, and ``rest`` that of the others."""
    return textwrap.fill(
        printable(text),
        min(output_width(), WIDTH),
        initial_indent=first,
        subsequent_indent=rest,
        break_on_hyphens=False,
    )


def printable(text: str) -> str:
    """Replace control characters, which a terminal would interpret, with spaces."""
    if text.isprintable():
        return text
    return "".join(character if character.isprintable() else " " for character in text)


def wrapped(text: str, width: int, first: str = "", rest: str = "") -> list[str]:
    """Break a line at spaces only, so that a path or a name can still be copied."""
    return textwrap.wrap(
        text,
        width,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )


def fitted(message: str, stream: TextIO) -> str:
    """Wrap a message for a stream. In a log it stays on one line, where a search can find it."""
    width = known_width(stream)
    if width is None:
        return message
    lines = []
    for line in message.split("\n"):
        # A line with this indent is code or a command, which would not run if it were broken.
        if len(line) <= width or line.startswith(CODE_INDENT):
            lines.append(line)
            continue
        text = line.lstrip(" ")
        indent = " " * (len(line) - len(text))
        lines += wrapped(text, width, indent, f"{indent}  ")
    return "\n".join(lines)


def say(message: str) -> None:
    """Print a message on standard error, fitted to its width."""
    print(fitted(message, sys.stderr), file=sys.stderr, flush=True)


def command_lines(words: Sequence[str], stream: TextIO, indent: str = "") -> list[str]:
    """Format a shell command, continued with backslashes where it is too wide for a stream."""
    width = known_width(stream)
    # The shells of Windows do not continue a line after a backslash.
    if width is None or os.name != "posix":
        return [indent + shlex.join(words)]
    first, *others = map(shlex.quote, words)
    lines = [indent + first]
    for word in others:
        if len(f"{lines[-1]} {word} \\") <= width:
            lines[-1] += f" {word}"
        else:
            lines[-1] += " \\"
            lines.append(f"{indent}  {word}")
    return lines
