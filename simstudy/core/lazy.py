"""Import a package's public names on first use."""

from collections.abc import Callable, Mapping
from importlib import import_module
from typing import Any


def lazy_names(
    package: str, modules: Mapping[str, str]
) -> tuple[Callable[[str], Any], Callable[[], list[str]]]:
    """Return a package's ``__getattr__`` and ``__dir__``, given the module of each name.

    Module paths are relative to ``simstudy``, as in "core.study". A name that maps to itself
    refers to the module.
    """

    def find(name: str) -> Any:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        module = import_module(f"simstudy.{modules[name]}")
        if modules[name] == name:
            return module
        return getattr(module, name)

    def list_names() -> list[str]:
        return sorted(modules)

    return find, list_names
