"""Remove the work of earlier studies from a results folder. The current study's work is kept.

usage: simstudy clean DIR [--dry-run]

This is the only command that deletes finished work. --dry-run shows what would be removed.
"""

import shutil
import sys

from simstudy.cli._arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.width import fitted
from simstudy.store.folder import HISTORY, claim
from simstudy.store.history import unused
from simstudy.store.manifest import read_manifest


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run")
    take_options(given.overrides, {})  # refuses any key=value
    folder = given.path()
    read_manifest(folder)  # check that this is a study's folder before locking it
    with claim(folder, "study"):
        paths = unused(folder, read_manifest(folder))
        size = 0
        for path in paths:
            size += sum(file.stat().st_size for file in path.iterdir())
        if not given.flags.dry_run:
            for path in paths:
                shutil.rmtree(path)
    studies = sum(path.parent.name == HISTORY for path in paths)
    action = "Would remove" if given.flags.dry_run else "Removed"
    line = (
        f"{action} {studies} earlier study file(s) "
        f"and {len(paths) - studies} unused folder(s) of work, {size / 1e6:.1f} MB."
    )
    print(fitted(line, sys.stdout))
    return 0
