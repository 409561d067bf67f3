"""Remove the work of earlier studies from a results folder. The current study's work is kept.

usage: simstudy clean DIR [--dry-run]

This is the only command that deletes finished work. --dry-run shows what would be removed.
It also merges the current study's chunks into as few files as possible.
"""

import contextlib
import shutil
import sys

from simstudy.cli.arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.display.width import fitted
from simstudy.store.chunks import list_chunks
from simstudy.store.folder import HISTORY, claim, remove_abandoned
from simstudy.store.history import unused
from simstudy.store.manifest import read_manifest
from simstudy.store.merging import write_merged


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run")
    take_options(given.overrides, {})  # refuses any key=value
    folder = given.path()
    read_manifest(folder)  # check that this is a study's folder before locking it
    with contextlib.nullcontext() if given.flags.dry_run else claim(folder, "study"):
        manifest = read_manifest(folder)
        paths = unused(folder, manifest)
        size = 0
        for path in paths:
            size += sum(file.stat().st_size for file in path.iterdir())
        if not given.flags.dry_run:
            for path in paths:
                shutil.rmtree(path)
            remove_abandoned(folder)
            for key in manifest.keys:
                write_merged(folder, key, list_chunks(folder, key))
    studies = sum(path.parent.name == HISTORY for path in paths)
    action = "Would remove" if given.flags.dry_run else "Removed"
    line = (
        f"{action} {studies} earlier study file(s) "
        f"and {len(paths) - studies} unused folder(s) of work, {size / 1e6:.1f} MB."
    )
    print(fitted(line, sys.stdout))
    return 0
