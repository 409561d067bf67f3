"""Everything that is available by name: the shipped YAML and CSV files, and entry points."""

from __future__ import annotations

import fnmatch
import functools
import pkgutil
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import yaml

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

Kind = Literal["scenario", "estimator", "measure"]

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel carries conf/ and scenarios/ inside the package. A checkout has them beside it.
_CONTENT = _PACKAGE / "_content" if (_PACKAGE / "_content").is_dir() else _PACKAGE.parent
CONF = _CONTENT / "conf"
SCENARIOS = _CONTENT / "scenarios"


def shipped(kind: str) -> dict[str, Path]:
    """Return the files of the shipped scenarios, estimators, studies, papers or data, by name."""
    files = {}
    if kind == "scenario":
        for path in sorted(SCENARIOS.glob("*/*.yaml")):
            files[f"{path.parent.name}/{path.stem}"] = path
    elif kind == "data":
        for path in sorted(SCENARIOS.glob("*/data/*.csv")):
            files[f"{path.parent.parent.name}/{path.stem}"] = path
    else:
        folder = "estimators" if kind == "estimator" else kind
        for path in sorted((CONF / folder).glob("*.yaml")):
            files[path.stem] = path
    return files


def built_in_file(kind: str, name: str) -> Path | None:
    """Return the shipped file that a name refers to, unless an installed plug-in comes first."""
    path = shipped(kind).get(name)
    if path is None or not yields_to_users(name):
        return path
    if (kind == "scenario" or kind == "estimator") and name in installed(kind):
        return None
    return path


def yields_to_users(name: str) -> bool:
    """Say whether a built-in's name may have been taken by a user before it was built in."""
    return any(fnmatch.fnmatchcase(name, each) for each in conventions()["yield_to_users"])


def read_shipped(path: Path) -> dict[str, Any]:
    """Return the content of a shipped YAML file."""
    loader = getattr(yaml, "CSafeLoader", yaml.SafeLoader)  # faster, but not in every build
    return dict(yaml.load(path.read_text(encoding="utf-8"), loader))


def caveat(estimator: str) -> str | None:
    """Return the caveat that is shown with the results of a shipped estimator, if it has one."""
    path = shipped("estimator").get(estimator)
    if path is None:
        return None
    return read_shipped(path).get("caveat")


@functools.cache
def conventions() -> dict[str, Any]:
    """Return conf/conventions.yaml, the defaults that apply to every estimator."""
    return read_shipped(CONF / "conventions.yaml")


def public_path(target: object) -> str | None:
    """Return the dotted path by which the shipped files name a built-in, or None."""
    suffix = f".{getattr(target, '__name__', '')}"
    for kind in ("estimator", "scenario"):
        for file in shipped(kind).values():
            path: str = read_shipped(file)["_target_"]
            if path.endswith(suffix) and pkgutil.resolve_name(path) is target:
                return path
    return None


@functools.cache
def installed(kind: Kind) -> dict[str, EntryPoint]:
    """Return the entry points of other packages, such as the group ``simstudy.estimators``."""
    from importlib.metadata import entry_points

    groups = [f"simstudy.{kind}s"]
    if kind == "scenario":
        groups.append("simstudy.generators")
    points = {}
    for group in groups:
        for point in entry_points(group=group):
            points[point.name] = point
    return points


def names(kind: Kind) -> list[str]:
    """Return every name of a kind, the shipped ones first."""
    return list(dict.fromkeys([*shipped(kind), *installed(kind)]))
