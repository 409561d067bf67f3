"""Send a cell's plug-ins to another process, which need not see the user's files."""

from __future__ import annotations

import contextlib
import functools
import importlib
import io
import pickle
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import cloudpickle

from simstudy.core.errors import InputError, describe
from simstudy.plugins.fingerprint import Fingerprint, is_users
from simstudy.plugins.loading import FILE_MODULE, load_file, without_bytecode
from simstudy.plugins.method import Method
from simstudy.plugins.scenario import Scenario

Cargo = tuple[Scenario, Sequence[Method]]

_CACHED_FUNCTION = type(functools.cache(len))


@dataclass(frozen=True)
class Parcel:
    """Pickled plug-ins, and what to load before them.

    The user's code travels by value, as it was when it was fingerprinted. Only if it holds
    something that cannot be pickled does the worker read ``files`` itself.
    """

    content: bytes
    search_path: tuple[str, ...]
    libraries: tuple[str, ...]
    files: tuple[str, ...] = ()


def pack(cargo: Cargo, code: Iterable[Fingerprint]) -> Parcel:
    """Return plug-ins as a parcel, or refuse those that cannot leave this process."""
    code = list(code)
    late = {name for each in code for name in each.late_imports}
    tops = {name.partition(".")[0] for name in late if is_users(name)}
    helpers = {k: m for k, m in list(sys.modules.items()) if tops and k.partition(".")[0] in tops}
    own = {name for each in code for name in each.modules if name in sys.modules} | set(helpers)
    path, libraries = tuple(sys.path), tuple(sorted(late - set(helpers)))
    try:
        return Parcel(_dumps((cargo, helpers), own - {"__main__"}), path, libraries)
    except Exception:
        files = [str(sys.modules[name].__file__) for name in own if name.startswith(FILE_MODULE)]
    try:
        return Parcel(_dumps((cargo, {}), set()), path, libraries, tuple(sorted(files)))
    except Exception as error:
        raise InputError(
            f"a plug-in cannot be sent to the workers: {describe(error)}. Make that object inside "
            "the function, or define the plug-in in a file, or call run with n_jobs=1."
        ) from error


def unpack(parcel: Parcel) -> Cargo:
    """Return the plug-ins of a parcel, ready to run."""
    try:
        cargo, helpers = _opened(parcel)
    except Exception as error:
        raise InputError(f"a worker cannot load the plug-ins: {describe(error)}.") from error
    sys.modules.update(helpers)
    return cargo


@functools.lru_cache(maxsize=2)
def _opened(parcel: Parcel) -> tuple[Cargo, dict[str, Any]]:
    sys.path += [folder for folder in parcel.search_path if folder not in sys.path]
    for library in parcel.libraries:  # now, so that the import is not on a replicate's clock
        with contextlib.suppress(ImportError):
            importlib.import_module(library)
    for file in parcel.files:
        load_file(Path(file))
    with without_bytecode():
        return pickle.loads(parcel.content)  # type: ignore[no-any-return]


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        # A cached function is pickled by name, which would need its file.
        if type(value) is _CACHED_FUNCTION and is_users(value.__module__):
            return _cached, (value.__wrapped__, value.cache_parameters())
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _dumps(value: object, by_value: set[str]) -> bytes:
    modules = [sys.modules[name] for name in by_value - cloudpickle.list_registry_pickle_by_value()]
    with contextlib.ExitStack() as stack:
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            stack.callback(cloudpickle.unregister_pickle_by_value, module)
        buffer = io.BytesIO()
        _Pickler(buffer).dump(value)
        return buffer.getvalue()
