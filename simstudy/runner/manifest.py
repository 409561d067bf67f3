"""The manifest of a run, and what a comparison with an earlier one says about recomputing."""

from __future__ import annotations

import dataclasses
import functools
import json
import platform
import sys
from collections.abc import Iterator, Mapping
from hashlib import blake2b
from pathlib import Path

import pyarrow as pa

import simstudy
from simstudy.core.errors import InputError
from simstudy.plugins.fingerprint.fingerprint import Global
from simstudy.plugins.loading import modules
from simstudy.plugins.parameters import is_data, plain
from simstudy.plugins.plugin import Plugin
from simstudy.runner.dask.requirements import distribution_versions
from simstudy.runner.planning.keys import environment
from simstudy.runner.planning.plan import Plan
from simstudy.runner.planning.study_file import study_config
from simstudy.runner.scheduling.schedule import CompletedRanges
from simstudy.runner.scheduling.shards import Shard
from simstudy.store.folder import relative_path
from simstudy.store.manifest import Cell, Manifest, Unit
from simstudy.store.probes import code_key, first_key

_FILE = "the file "
_SCRIPT = "the script of "


def make_manifest(plan: Plan, folder: Path | None) -> Manifest:
    """Return the manifest of a run that has not started."""
    libraries = environment()
    fingerprints = {"framework": libraries.pop("simstudy")}
    for title, found in plan.code.items():
        fingerprints[title] = found.digest
    for plugin in plan.plugins:
        if getattr(plugin.target, "__module__", None) == "__main__":
            fingerprints[_SCRIPT + plugin.title] = _source_digest(plugin)
    used: set[str] = set()
    r_versions: dict[str, str] = {}
    for step in plan.steps:
        if step.fingerprint is not None:
            used.update(step.fingerprint.gathered("libraries"))
            for function in step.fingerprint.gathered("r_functions"):
                r_versions |= function.versions
            for name, digest in step.fingerprint.parts.items():
                fingerprints[f"{step.plugin.title}: {name}"] = digest
    versions = {"simstudy": simstudy.__version__, "python": platform.python_version()}
    versions |= libraries | {"pyarrow": pa.__version__} | r_versions
    for library in sorted(used):
        versions = versions | distribution_versions(library) | versions
    caveats = [f"{plugin.label}: {plugin.caveat}" for plugin in plan.plugins if plugin.caveat]
    swept = [axis.column for axis in plan.axes]
    cells = []
    for job in plan.jobs:  # copies, since a run fills in the estimands and may add replicates
        units = [dataclasses.replace(unit) for unit in job.cell.units]
        cells.append(dataclasses.replace(job.cell, units=units))
    config = study_config(plan, folder)
    return Manifest(config, swept, cells, plan.study.seed, versions, fingerprints, caveats)


def add_data_files(manifest: Manifest, files: Mapping[str, str | None], folder: Path) -> None:
    """Record the digest of each data file that a unit reads, by its path from the folder."""
    for path, digest in files.items():
        manifest.fingerprints[_FILE + relative_path(Path(path), folder.resolve())] = str(digest)


def reasons_to_redo(
    earlier: Manifest, manifest: Manifest, finished: CompletedRanges, shard: Shard | None
) -> list[str]:
    """Return a line for each reason why cells of the earlier run do not serve this one."""
    before = {}
    for cell in earlier.cells:
        for unit in cell.units:
            before[_name(cell, unit)] = cell, unit
    comparison = _Changes(earlier, manifest)
    lines: dict[str, None] = {}
    for cell in manifest.cells:
        for unit in cell.units:
            old = before.get(_name(cell, unit))
            if old is None or first_key(old[1].key) == first_key(unit.key):
                continue
            if finished.gaps(unit.key, cell.replicates, shard):
                reason = comparison.reason(*old, cell, unit)
                lines[f"Recomputing {unit.estimator}: {reason}."] = None
    return list(lines)


def failed_checks(reasons: Mapping[str, str]) -> Iterator[str]:
    """Yield a line for each estimator whose stored work failed its check."""
    for label, reason in reasons.items():
        yield (
            f"Recomputing {label}: {reason}. Something outside its code has changed, such as a "
            "program, a file or an environment variable. The old work is kept."
        )


def require_same_script(earlier: Manifest, plan: Plan) -> None:
    """Refuse a stored study whose script, though unchanged, gives other values when only loaded.

    That is so if it sets a global under its main guard, in a loop or from its arguments.
    """
    for step in plan.steps:
        title = step.plugin.title
        script = earlier.fingerprints.get(_SCRIPT + title)
        if step.fingerprint is None or script != _source_digest(step.plugin):
            continue
        parts = step.fingerprint.parts
        if is_from_before_checks(earlier):  # which had other digests of all but plain data
            plain_data = [each.name for each in step.fingerprint.globals if _is_plain(each)]
            parts = {name: parts[name] for name in plain_data}
        for name, digest in parts.items():
            if earlier.fingerprints.get(f"{title}: {name}", digest) != digest:
                raise InputError(
                    f"{name}, which {title} uses, was different when its script ran this study. "
                    "Loading the script for its functions does not repeat that, so run the script "
                    "itself. To use the command line, make it a parameter."
                )


def _is_plain(used: Global) -> bool:
    return is_data(used.value) and not used.content.data


def _source_digest(plugin: Plugin) -> str:
    module = sys.modules.get(getattr(plugin.target, "__module__", ""))
    source = None if module is None else modules.source_of(module)
    return blake2b(source or b"", digest_size=8).hexdigest()


def is_from_before_checks(manifest: Manifest) -> bool:
    """Say whether a run is of simstudy 0.1 or 0.2, which had other keys for a user's code."""
    return release_of(manifest) in ("0.1", "0.2")


def release_of(manifest: Manifest) -> str:
    """Return the version of simstudy that made a run, such as 0.2."""
    return ".".join(manifest.versions["simstudy"].split(".")[:2])


class _Changes:
    def __init__(self, earlier: Manifest, now: Manifest) -> None:
        self._earlier = earlier
        self._now = now

    def reason(self, old_cell: Cell, old_unit: Unit, cell: Cell, unit: Unit) -> str:
        titles = f"scenario {cell.scenario!r}", f"estimator {unit.estimator!r}"
        release = release_of(self._earlier)
        prefixes = tuple(f"{title}: " for title in titles)  # only a user's code has such parts
        is_users = any(name.startswith(prefixes) for name in self._now.fingerprints)
        if release == "0.1" or (release == "0.2" and is_users):
            return f"the stored work is from simstudy {release} (see docs/upgrading.md)"
        if code_key(old_unit.key) == code_key(unit.key):
            return f"{', '.join(self._changed_parts(_FILE, '')) or 'a data file'} changed"
        changes = list(self._run_changes)
        changes += self._plugin_changes(titles[0], old_cell, cell)
        changes += self._plugin_changes(titles[1], old_unit, unit)
        return "; ".join(changes) or "one of its settings, or an object among them, changed"

    @functools.cached_property
    def _run_changes(self) -> list[str]:
        earlier, now = self._earlier, self._now
        changes = []
        if earlier.seed != now.seed:
            changes.append(f"the seed changed from {earlier.seed} to {now.seed}")
        is_common = now.study.get("common_random_numbers", False)
        if earlier.study.get("common_random_numbers", False) != is_common:
            changes.append(f"common_random_numbers changed to {json.dumps(is_common)}")
        for name, version in now.versions.items():
            was = earlier.versions.get(name, version)
            if was != version and name not in ("simstudy", "pyarrow"):
                changes.append(f"{name} changed from {was} to {version}")
        if earlier.fingerprints["framework"] != now.fingerprints["framework"]:
            changes.append("simstudy's arithmetic changed")
        return changes

    def _plugin_changes(self, title: str, old: Cell | Unit, new: Cell | Unit) -> Iterator[str]:
        if names := self._changed_parts(f"{title}: ", f"{title}: "):
            yield f"{', '.join(names)}, which {title} uses, changed"
        elif old.code != new.code and not is_from_before_checks(self._earlier):
            yield f"the code of {title} changed"
        for name in dict.fromkeys([*old.parameters, *new.parameters]):
            was, now = json.dumps(old.parameters.get(name)), json.dumps(new.parameters.get(name))
            if was != now:
                yield f"{name} of {title} changed from {was} to {now}"

    def _changed_parts(self, prefix: str, hidden: str) -> list[str]:
        """Return the fingerprints that start with ``prefix`` and differ, less ``hidden``."""
        names = []
        for name, digest in self._now.fingerprints.items():
            if name.startswith(prefix) and self._earlier.fingerprints.get(name, digest) != digest:
                names.append(name.removeprefix(hidden))
        return names


def _name(cell: Cell, unit: Unit) -> str:
    labels = [cell.scenario, cell.swept, unit.estimator, unit.swept]
    return json.dumps(plain(labels), sort_keys=True)
