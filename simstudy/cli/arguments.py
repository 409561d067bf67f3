"""A command's arguments: names and paths, Hydra overrides, and a few flags."""

from __future__ import annotations

import argparse
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NoReturn

from simstudy.config.overrides import Override, split
from simstudy.core.errors import InputError, unknown

#: Each flag's short forms, and its options for argparse. --multirun and --resolve are accepted
#: because Hydra has them, but do nothing: a sweep needs no flag, and --cfg job always resolves.
_FLAGS: dict[str, tuple[list[str], dict[str, Any]]] = {
    "--dry-run": ([], {"action": "store_true"}),
    "--multirun": (["-m"], {"action": "store_true"}),
    "--cfg": (["-c"], {"choices": ["job"]}),
    "--resolve": ([], {"action": "store_true"}),
    "--config-dir": (["-cd"], {"action": "append", "type": Path, "default": []}),
}


@dataclass(frozen=True)
class Arguments:
    """The arguments after the command. ``words`` are the positional ones: names and paths."""

    words: list[str]
    overrides: list[Override]
    flags: argparse.Namespace

    def word(self, what: str) -> str:
        """Return the one argument that is not ``key=value``."""
        if len(self.words) != 1:
            got = ", ".join(map(repr, self.words)) or "none"
            raise InputError(f"give one {what}, got {got}. Options are written as key=value.")
        return self.words[0]

    def path(self, what: str = "results folder") -> Path:
        """Return the one positional argument as a path."""
        return Path(self.word(what)).expanduser()


class _FlagParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}.")


def parse(arguments: Sequence[str], *flags: str) -> Arguments:
    """Parse the arguments of a command that accepts these flags."""
    parser = _FlagParser(add_help=False, allow_abbrev=False)
    for flag in flags:
        short_forms, options = _FLAGS[flag]
        parser.add_argument(flag, *short_forms, **options)
    flag_values, rest = parser.parse_known_args(arguments)
    for argument in rest:
        if argument.startswith("-"):
            error = unknown("flag", argument, [*flags, "--help"])
            raise InputError(f"{error} Options are written as key=value.")
    words, overrides = split(rest)
    return Arguments(words, overrides, flag_values)
