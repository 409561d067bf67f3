"""The command line. A command is a module here, with ``main`` and its help as docstring."""

from simstudy.cli._main import main

__all__ = ["main"]
