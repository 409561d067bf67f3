"""Remove what earlier studies left in a results folder. The present study keeps all its work.

usage: simstudy clean DIR [--dry-run]

This is the only command that deletes finished work. --dry-run says what would go.
"""

import shutil

from simstudy.cli._arguments import parse
from simstudy.config.overrides import take_options
from simstudy.store.folder import HISTORY, claim
from simstudy.store.history import unused
from simstudy.store.manifest import read_manifest


def main(arguments: list[str]) -> int:
    given = parse(arguments, "--dry-run")
    take_options(given.overrides, {})
    folder = given.path()
    read_manifest(folder)  # refuses what is not a study's folder, before it is claimed
    with claim(folder, "study"):
        paths = unused(folder, read_manifest(folder))
        size = sum(file.stat().st_size for path in paths for file in path.iterdir())
        for path in [] if given.flags.dry_run else paths:
            shutil.rmtree(path)
    studies = sum(path.parent.name == HISTORY for path in paths)
    print(
        f"{'Would remove' if given.flags.dry_run else 'Removed'} {studies} earlier study file(s) "
        f"and {len(paths) - studies} unused folder(s) of work, {size / 1e6:.1f} MB."
    )
    return 0
