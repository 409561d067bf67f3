"""Read YAML files, and let Hydra compose a study file with the defaults."""

from __future__ import annotations

import contextlib
import copy
import functools
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping, Sequence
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
from simstudy.readers.text import read_bytes
from simstudy.readers.yaml_text import load_yaml, with_plain_study, with_plain_values

Config = dict[str, Any]

#: The name under which the study being composed is registered in Hydra's ConfigStore.
_STORED_STUDY = "study_in_hand"
_ENCODING_LINE = re.compile(rb"""^encoding: +["']?([\w.-]+)""", re.MULTILINE)


def read_study(path: Path, encoding: str | None = None) -> Config:
    """Return the keys of a study file. Its own key ``encoding`` applies if none is given."""
    if encoding is None:
        # The line is ASCII, so it can be found before the file is decoded.
        line = _ENCODING_LINE.search(read_bytes(path))
        if line and line[1] != b"null":
            encoding = line[1].decode()
    return read_yaml(path, encoding, with_plain_study)


def read_yaml(
    path: Path, encoding: str | None = None, rewrite: Callable[[str], str] = with_plain_values
) -> Config:
    """Return the keys of a YAML file, with interpolations left as they are."""
    content = load_yaml(path, encoding, lambda text: _parse_as_hydra_does(rewrite(text)))
    if not isinstance(content, dict) or not content:
        raise InputError(f"{path} must contain lines of the form `key: value`.")
    return {str(key): value for key, value in content.items()}


def _parse_as_hydra_does(text: str) -> Any:
    try:
        return OmegaConf.to_container(OmegaConf.create(text))
    except OmegaConfBaseException as error:
        raise yaml.YAMLError(_first_line(error)) from None
    except AssertionError:  # OmegaConf raises this if the file is a single number
        return None


def group_files(group: str, folders: Sequence[Path]) -> dict[str, Path]:
    """Return the files of a config group by name. A user's files override shipped ones."""
    files = catalog.shipped(group)
    for folder in folders:
        if not folder.is_dir():
            raise InputError(f"--config-dir must be a folder, got {str(folder)!r}.")
        for path in sorted((folder / group).glob("*.yaml")):
            files[path.stem] = path
    return files


def find_file(group: str, name: object, folders: Sequence[Path], base: Path = Path()) -> Path:
    """Return the file for a name in a config group, or for a path relative to ``base``."""
    files = group_files(group, folders)
    path = base / Path(str(name)).expanduser()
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
    """Compose conf/config.yaml with a runner and a study, whose keys go under ``study``."""
    if "defaults" in study:
        with tempfile.TemporaryDirectory(prefix="simstudy-") as copies:
            _copy_rewritten_studies(folders, Path(copies))
            return _compose_with_hydra(study, runner, folders, Path(copies))
    # Composing takes 0.2 s, so the many studies of `reproduce` reuse one cached composition.
    defaults = _compose_defaults(runner, tuple(map(Path.resolve, folders)))
    return copy.deepcopy(defaults | {"study": dict(study)})


def _copy_rewritten_studies(folders: Sequence[Path], copies: Path) -> None:
    """Copy the user's studies as `read_study` rewrites them, since Hydra loads them itself."""
    (copies / "study").mkdir()
    for folder in reversed(folders):  # Hydra takes a file from the first folder that has it
        for path in folder.glob("study/**/*.yaml"):
            target = copies / path.relative_to(folder)
            # If the study uses a file that is invalid, Hydra reports it.
            with contextlib.suppress(OSError, UnicodeError, yaml.YAMLError, RecursionError):
                text = path.read_text(encoding="utf-8-sig")
                header = re.findall(r"^#\s*@package.*\n", text, re.MULTILINE)
                target.parent.mkdir(parents=True, exist_ok=True)
                target.write_text(text, encoding="utf-8")
                target.write_text("".join([*header[:1], with_plain_study(text)]), encoding="utf-8")


@functools.lru_cache(maxsize=1)
def _compose_defaults(runner: str | None, folders: tuple[Path, ...]) -> Config:
    return _compose_with_hydra({}, runner, folders)


def _compose_with_hydra(
    study: Mapping[str, Any], runner: str | None, folders: Sequence[Path], *copies: Path
) -> Config:
    search_path = []
    for folder in (*copies, *folders):
        search_path.append(QuotedString(f"file://{folder.resolve()}", Quote.single).with_quotes())
    overrides = [f"study={_STORED_STUDY}", f"hydra.searchpath=[{','.join(search_path)}]"]
    if runner is not None:
        runners = group_files("runner", folders)
        if runner not in runners:
            raise unknown("runner", runner, runners)
        overrides.append(f"runner={runner}")
    with _as_input_errors(), _fresh_hydra():
        ConfigStore.instance().store(_STORED_STUDY, dict(study), group="study")
        composed = hydra.compose("config", overrides)
        return cast(Config, OmegaConf.to_container(composed))


def resolved(config: Config) -> Config:
    """Return a config with its interpolations, such as ``${replicates}``, filled in."""
    with _as_input_errors():
        node = OmegaConf.create(config)
        return cast(Config, OmegaConf.to_container(node, resolve=True, throw_on_missing=True))


@contextlib.contextmanager
def _as_input_errors() -> Iterator[None]:
    """Convert the errors of Hydra and OmegaConf to a one-line `InputError`."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError) as error:
        key = getattr(error, "full_key", None)
        place = f" at {key}" if key else ""
        raise InputError(f"cannot compose the config{place}: {_first_line(error)}.") from None


@contextlib.contextmanager
def _fresh_hydra() -> Iterator[None]:
    GlobalHydra.instance().clear()
    with hydra.initialize_config_dir(str(catalog.CONF), version_base="1.3"):
        yield


def _first_line(error: BaseException) -> str:
    message = str(error).strip() or type(error).__name__
    return message.splitlines()[0].rstrip(".")
