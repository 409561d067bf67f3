"""The versions that every machine must share to give the same numbers.

A plug-in that needs more than Python libraries, such as another program, can have the attribute
``_simstudy_versions``. It is a function without arguments that returns versions by name, as they
are on the machine where it is called. It is pickled, so it must be part of an installed package.
"""

from __future__ import annotations

import contextlib
import functools
import importlib
import os
import pickle
import platform
import re
import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from simstudy.core.errors import describe
from simstudy.plugins.loading.modules import PACKAGE, code_digest, file_of
from simstudy.runner.planning.keys import environment

if TYPE_CHECKING:
    from simstudy.runner.planning.plan import Plan

Source = Callable[[], Mapping[str, str]]

_REPORT = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import report; report()"


@dataclass(frozen=True)
class Requirements:
    """The versions of the calling process, and the functions that find those of the plug-ins."""

    core: dict[str, str]
    of_plugins: dict[str, str]
    sources: list[Source]
    search_path: list[str]


def requirements_of(plan: Plan) -> Requirements:
    """Return what a worker on another machine needs for a plan."""
    libraries: set[str] = set()
    packages: set[str] = set()
    others: dict[bytes, Source] = {}  # by their pickles, since many steps have the same
    for step in plan.steps:
        if step.fingerprint is not None:
            libraries.update(step.fingerprint.gathered("libraries"))
        if step.plugin.is_built_in and "formula" in step.plugin.parameters:
            libraries.add("formulaic")
        packages.add(str(getattr(step.plugin.target, "__module__", "")).partition(".")[0])
        if source := getattr(step.plugin.target, "_simstudy_versions", None):
            others[pickle.dumps(source)] = source
    core = core_versions()
    sources = list(others.values())
    for name in sorted(libraries - core.keys()):
        sources.append(functools.partial(_library_versions, name, has_plugins=name in packages))
    search_path = [os.path.abspath(folder) for folder in sys.path]
    return Requirements(core, _versions_from(sources), sources, search_path)


def core_versions() -> dict[str, str]:
    """Return the versions that every result depends on."""
    python = ".".join(platform.python_version_tuple()[:2])
    return environment() | {"simstudy code": code_digest(str(PACKAGE)), "python": python}


def differences(required: Requirements) -> list[str]:
    """Return how this machine differs from the requirements, as phrases."""
    found = list(_compare(core_versions(), required.core))
    if found or not required.sources:
        return found
    # A task's process looks in the caller's folders first, but has by then imported part of what
    # it needs from this worker's. Both must have the right versions.
    own = [os.path.abspath(folder) for folder in sys.path]
    own_first = tuple(dict.fromkeys([*own, *required.search_path]))
    callers_first = tuple(dict.fromkeys([*required.search_path, *own]))
    for search_path in dict.fromkeys([own_first, callers_first]):
        # In a new process, so that the worker neither keeps the libraries nor crashes with one.
        command = [sys.executable, "-c", _REPORT, *search_path]
        done = subprocess.run(command, input=pickle.dumps(required.sources), capture_output=True)
        if done.returncode != 0:
            last_line = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
            return [f"it cannot load what the plug-ins need ({last_line or 'a crash'})"]
        found = list(_compare(pickle.loads(done.stdout), required.of_plugins))
        if found:
            break
    return found


def report() -> None:
    """Write the versions from the sources on standard input to standard output, as a pickle."""
    with os.fdopen(os.dup(1), "wb") as output:
        os.dup2(2, 1)  # a library may print when it is imported
        pickle.dump(_versions_from(pickle.load(sys.stdin.buffer)), output)


@functools.cache
def distribution_versions(library: str) -> dict[str, str]:
    """Return the version of a library, and of those that it requires, by the names pip knows."""
    from importlib import metadata

    try:
        found = [metadata.distribution(library)]
    except metadata.PackageNotFoundError:  # such as sklearn, which pip knows as scikit-learn
        names = metadata.packages_distributions().get(library, [])
        found = [metadata.distribution(name) for name in names]
    if not found:
        return {library: str(getattr(sys.modules.get(library), "__version__", "unknown"))}
    versions = {}
    for distribution in found:
        versions[distribution.name.lower()] = distribution.version
        for requirement in distribution.requires or []:
            name = re.split(r"[^\w.-]", requirement, maxsplit=1)[0].lower()
            if "extra" not in requirement.partition(";")[2]:
                with contextlib.suppress(metadata.PackageNotFoundError):
                    versions[name] = metadata.version(name)
    return versions


def _library_versions(name: str, *, has_plugins: bool) -> dict[str, str]:
    """Return what stands for a library in the keys of stored work, and its requirements."""
    try:
        module = importlib.import_module(name)
    except ImportError as error:
        return {name: f"missing ({describe(error)})"}
    versions = dict(distribution_versions(name))
    version = vars(module).get("__version__")
    if version:
        versions[name] = str(version)
    if has_plugins or not version:  # such a package is often edited without a new version
        places = vars(module).get("__path__") or [file_of(module)]
        versions[f"{name} code"] = code_digest(*places)
    return versions


def _versions_from(sources: Sequence[Source]) -> dict[str, str]:
    versions: dict[str, str] = {}
    for source in sources:
        for name, version in source().items():
            # A library's own version and the one that pip has recorded can differ.
            if version not in versions.setdefault(name, version).split(" or "):
                versions[name] += f" or {version}"
    return versions


def _compare(found: Mapping[str, str], expected: Mapping[str, str]) -> Iterator[str]:
    for name, version in expected.items():
        if name not in found:
            yield f"it has no {name}"
        elif found[name] != version:
            yield f"it has {name} {found[name]}, and this machine has {version}"
