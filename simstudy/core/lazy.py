"""Import a package's public callables on first use."""

from collections.abc import Callable
from importlib import import_module
from importlib.util import find_spec
from typing import Any


def lazy_attribute(package: str) -> Callable[[str], Any]:
    """Return a module ``__getattr__`` that finds ``name`` in the module ``package._name``."""

    def find(name: str) -> Any:
        home = f"{package}._{name}"
        if not name.startswith("_") and find_spec(home) and hasattr(import_module(home), name):
            return getattr(import_module(home), name)
        raise AttributeError(f"module {package!r} has no attribute {name!r}")

    return find
