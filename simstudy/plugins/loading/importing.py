"""Import the user's modules from their source, through `scripts.execute`.

No .pyc file is read or written: those miss an edit made within the same second.
"""

from __future__ import annotations

import contextlib
import os
import sys
from collections.abc import Iterator, Sequence
from importlib.abc import MetaPathFinder
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from importlib.util import spec_from_file_location
from pathlib import Path
from types import ModuleType

from simstudy.plugins.loading import scripts
from simstudy.plugins.loading.modules import FILE_MODULE, is_installed


class SourceLoader(SourceFileLoader):
    """Runs ``source``, or else the file as it is now."""

    def __init__(self, name: str, path: str, source: bytes | None = None) -> None:
        super().__init__(name, path)
        self._source = source

    def exec_module(self, module: ModuleType) -> None:
        if module.__name__.startswith(FILE_MODULE):
            module.__package__ = ""  # a plug-in file is in no package, whatever its name suggests
        source = Path(self.path).read_bytes() if self._source is None else self._source
        scripts.execute(module, source, is_in_worker=self._source is not None)


def module_name(path: Path) -> str:
    """Return the name of the module that a plug-in file is loaded as."""
    return FILE_MODULE + os.fsencode(path).hex()


class PluginFileFinder(MetaPathFinder):
    """Finds a plug-in file by the name that `module_name` gave it."""

    def find_spec(self, name: str, path: object, target: object = None) -> ModuleSpec | None:
        if not name.startswith(FILE_MODULE):
            return None
        file = os.fsdecode(bytes.fromhex(name.removeprefix(FILE_MODULE)))
        return spec_from_file_location(name, file, loader=SourceLoader(name, file))


class _HelperFinder(MetaPathFinder):
    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        spec = PathFinder.find_spec(name, path, target)
        if spec and type(spec.loader) is SourceFileLoader and not is_installed(spec.loader.path):
            spec.loader = SourceLoader(name, spec.loader.path)
        return spec


@contextlib.contextmanager
def importing_from_source() -> Iterator[None]:
    """Load any module of the user's that is imported meanwhile with a `SourceLoader`."""
    finder = _HelperFinder()
    sys.meta_path.insert(sys.meta_path.index(PathFinder), finder)
    try:
        yield
    finally:
        sys.meta_path.remove(finder)
