"""Read YAML files, and let Hydra compose a study file with the defaults."""

from __future__ import annotations

import contextlib
import copy
import functools
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.types import Quote, QuotedString
from hydra.errors import HydraException
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from simstudy.core.errors import InputError, unknown
from simstudy.plugins import catalog
from simstudy.readers.text import read_text

Config = dict[str, Any]

_STUDY_IN_HAND = "study_in_hand"
_ALIAS_LIMIT = 100_000


def read_yaml(path: Path) -> Config:
    """Return the keys of a YAML file, with interpolations left as they are."""
    text = read_text(path)
    try:
        _refuse_runaway_aliases(path, text)
        content = OmegaConf.to_container(OmegaConf.create(text))
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(f"{path}{place} is not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, OmegaConfBaseException, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {_first_line(error)}.") from None
    except AssertionError:  # OmegaConf's answer to a file that is one number
        content = None
    if not isinstance(content, dict) or not content:
        raise InputError(f"{path} must hold lines of the form `key: value`.")
    return {str(key): value for key, value in content.items()}


def _refuse_runaway_aliases(path: Path, text: str) -> None:
    """Count the values that aliases add. A few lines can nest them to billions, or for ever."""
    sizes: dict[int, float] = {}

    def size_of(node: yaml.Node) -> float:
        if id(node) not in sizes:
            sizes[id(node)] = math.inf  # in case it holds itself
            children = node.value if isinstance(node, yaml.CollectionNode) else []
            if isinstance(node, yaml.MappingNode):
                children = list(itertools.chain.from_iterable(children))
            sizes[id(node)] = 1 + sum(map(size_of, children))
        return sizes[id(node)]

    root = yaml.compose(text, yaml.SafeLoader) if "*" in text else None
    if root is not None and size_of(root) - len(sizes) > _ALIAS_LIMIT:
        raise InputError(
            f"the aliases (*name) in {path} expand to more than {_ALIAS_LIMIT:,} values. Nest "
            "them less deeply, and not inside their own anchors."
        )


def group_files(group: str, folders: Sequence[Path]) -> dict[str, Path]:
    """Return the files of a config group by name. A user's folders come before the shipped one."""
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"--config-dir must be a folder, got {str(folder)!r}.")
    own = {path.stem: path for f in folders for path in sorted((f / group).glob("*.yaml"))}
    return catalog.shipped(group) | own


def find_file(group: str, name: object, folders: Sequence[Path], base: Path = Path()) -> Path:
    """Return the file that a name in a config group, or a path from ``base``, stands for."""
    files, path = group_files(group, folders), base / Path(str(name)).expanduser()
    if str(name) in files:
        return files[str(name)]
    if path.is_file():
        return path
    if path.suffix in (".yaml", ".yml"):
        raise InputError(f"the {group} file {str(path)!r} does not exist.")
    if path.is_dir() and (path / f"{group}.yaml").is_file():
        return path / f"{group}.yaml"
    raise unknown(group, name, files)


def compose(study: Mapping[str, Any], runner: str | None, folders: Sequence[Path]) -> Config:
    """Return conf/config.yaml with a runner and a study's keys, which are under ``study``."""
    if "defaults" in study:
        return _composed(study, runner, folders)
    # Composing takes a fifth of a second, and the studies of `reproduce` share all but their keys.
    return copy.deepcopy(_base(runner, tuple(map(Path.resolve, folders))) | {"study": dict(study)})


@functools.lru_cache(maxsize=1)
def _base(runner: str | None, folders: tuple[Path, ...]) -> Config:
    return _composed({}, runner, folders)


def _composed(study: Mapping[str, Any], runner: str | None, folders: Sequence[Path]) -> Config:
    if runner is not None and runner not in (runners := group_files("runner", folders)):
        raise unknown("runner", runner, runners)
    search = (QuotedString(f"file://{f.resolve()}", Quote.single).with_quotes() for f in folders)
    overrides = [f"study={_STUDY_IN_HAND}", f"hydra.searchpath=[{','.join(search)}]"]
    with explained(), _own_hydra():
        ConfigStore.instance().store(_STUDY_IN_HAND, dict(study), group="study")
        composed = hydra.compose("config", overrides + [f"runner={runner}"] * bool(runner))
        return cast(Config, OmegaConf.to_container(composed))


def resolved(config: Config) -> Config:
    """Return a config with its interpolations, such as ``${replicates}``, filled in."""
    with explained():
        node = OmegaConf.create(config)
        return cast(Config, OmegaConf.to_container(node, resolve=True, throw_on_missing=True))


@contextlib.contextmanager
def explained() -> Iterator[None]:
    """Turn Hydra's and OmegaConf's errors into one line."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        key = getattr(error, "full_key", None)
        place = f" at {key}" if key else ""
        raise InputError(f"cannot compose the config{place}: {_first_line(error)}.") from None


@contextlib.contextmanager
def _own_hydra() -> Iterator[None]:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(catalog.CONF), version_base="1.3"):
        yield


def _first_line(error: BaseException) -> str:
    return (str(error).strip() or type(error).__name__).splitlines()[0].rstrip(".")
