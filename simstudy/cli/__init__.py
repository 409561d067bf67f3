"""The command line. `dispatch` finds a module of `commands` and runs it."""

from simstudy.cli.dispatch import main

__all__ = ["main"]
