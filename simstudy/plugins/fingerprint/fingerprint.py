"""A digest of everything that decides what a plug-in computes.

The user's own code is followed in memory, from the function through the globals, closures,
classes and helper modules that it uses, also by names in strings. So the digest is of what will
run, and an edit to another function in the file, or to a comment, leaves it alone.
"""

from __future__ import annotations

import os
import types
from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from hashlib import blake2b
from typing import Any

from simstudy.core.dataset import Batch, Dataset
from simstudy.core.versions import declared_version
from simstudy.plugins.fingerprint.bytecode import usage_of
from simstudy.plugins.fingerprint.content import Content, Memory, content_of
from simstudy.plugins.fingerprint.objects import Namespace, home_of
from simstudy.plugins.fingerprint.strings import names_in
from simstudy.plugins.loading import modules
from simstudy.plugins.loading.paths import named_paths
from simstudy.plugins.loading.scripts import require_defined
from simstudy.plugins.loading.top_level import Strictness, strictness_in

#: The functions and attributes through which code can look up a global by a string.
_EVALUATORS = {"eval", "exec", "evaluate", "globals", "vars", "modules", "__globals__"}
#: The digest that a plug-in had before a run in this process, by the one that it had after.
_before_a_run: dict[str, str] = {}


@dataclass(frozen=True, eq=False)
class Global:
    """A global that a plug-in uses, with the value that it had when it was fingerprinted."""

    namespace: Namespace
    name: str
    value: Any
    content: Content


@dataclass
class Fingerprint:
    """The digest of a plug-in, and all that the plug-in reaches."""

    subject: tuple[object, ...]
    root: Content
    digest: str = ""
    globals: list[Global] = field(default_factory=list)
    #: Those of the globals that are named in strings.
    named_in_strings: list[Global] = field(default_factory=list)
    #: The globals that it does not use, but that went into an object that it uses.
    ingredients: list[Global] = field(default_factory=list)
    strictness: Strictness | None = None
    calls_built_in: bool = False

    def gathered(self, kind: str) -> list[Any]:
        """Return one field of `Content`, from the plug-in and from each of its globals."""
        found = list(getattr(self.root, kind))
        for each in self.globals:
            found.extend(getattr(each.content, kind))
        return found

    @property
    def generators(self) -> list[Any]:
        """The random generators that the plug-in holds, in an order that its code decides."""
        return list({id(each): each for each in self.gathered("generators")}.values())

    @property
    def modules(self) -> set[str]:
        """The names of the user's modules that hold its code."""
        names = set(self.gathered("modules"))
        for each in self.globals:
            names.add(each.namespace.get("__name__") or "__main__")
        return names

    @property
    def names(self) -> set[str]:
        """Every name of a global or an attribute in its code."""
        names: set[str] = set()
        for function in self.gathered("functions"):
            names |= usage_of(function.__code__).names
        return names

    @property
    def assigned_globals(self) -> set[str]:
        """The globals that its code assigns."""
        names: set[str] = set()
        for function in self.gathered("functions"):
            names |= usage_of(function.__code__).assigned_globals
        return names

    @property
    def parts(self) -> dict[str, str]:
        """A digest for each global that is data, to name what changed."""
        parts: dict[str, str] = {}
        for each in self.globals:
            if not (callable(each.value) or isinstance(each.value, types.ModuleType)):
                parts[each.name] = parts.get(each.name, "") + each.content.key
        for function in self.gathered("r_functions"):
            parts |= function.parts
        parts["a filter of warnings"] = content_of(repr(self.strictness)).digest
        return parts

    @property
    def named_paths(self) -> set[str]:
        """The paths that strings in its code and globals name. Compiled code opens files unseen."""
        homes = set()
        for function in self.gathered("functions"):
            homes.add(os.path.dirname(function.__globals__.get("__file__") or ""))
        strings = self.gathered("strings")
        for each in self.ingredients:
            strings += each.content.strings
        return named_paths(strings, homes)


class Fingerprinter:
    """Takes the fingerprints of one study, and looks into each global and large array once."""

    def __init__(self) -> None:
        self._globals: dict[tuple[int, str, str], Global] = {}
        self._strictness: dict[frozenset[str], Strictness | None] = {}
        self._memory = Memory()

    def take(self, target: object, *others: object) -> Fingerprint:
        """Return the fingerprint of a plug-in together with other values, its parameters."""
        package = str(getattr(target, "__module__", "")).partition(".")[0]
        root = content_of((target, *others), own_package=package, memory=self._memory)
        found = Fingerprint((target, *others), root)
        self._follow(found, package)
        names = frozenset(found.modules)
        if names not in self._strictness:
            self._strictness[names] = strictness_in(reversed(modules.with_imports(names)))
        found.strictness = self._strictness[names]
        reached = _built_ins_reached(found)
        found.calls_built_in = bool(reached or found.gathered("built_ins"))
        digests = [root.key, repr(found.strictness), *reached]
        for each in (*found.globals, *found.ingredients):
            digests.append(f"{each.name} {each.content.key}")
        digest = blake2b(" ".join(digests).encode(), digest_size=8).hexdigest()
        found.digest = _before_a_run.get(digest, digest)
        return found

    def _follow(self, found: Fingerprint, package: str) -> None:
        """Add the globals that the code uses, then those that its strings name, until no more."""
        reached: dict[tuple[int, str], Global] = {}
        waiting = deque(found.root.references)
        while True:
            while waiting:
                namespace, name = waiting.popleft()
                require_defined(namespace, name)
                if name in namespace and (id(namespace), name) not in reached:
                    each = reached[id(namespace), name] = self._global(namespace, name, package)
                    found.globals.append(each)
                    waiting.extend(each.content.references)
            named = [*_globals_in_strings(found), *_subclasses(found)]
            for namespace, name in named:
                if (id(namespace), name) not in reached:
                    waiting.append((namespace, name))
            if not waiting:
                break
        found.named_in_strings = [reached[id(space), name] for space, name in named]
        waiting.extend(found.gathered("ingredients"))
        while waiting:
            namespace, name = waiting.popleft()
            is_new = name in namespace and (id(namespace), name) not in reached
            if is_new and _can_be_meant(namespace[name]):
                each = reached[id(namespace), name] = self._global(namespace, name, package)
                found.ingredients.append(each)
                waiting.extend([*each.content.references, *each.content.ingredients])

    def _global(self, namespace: Namespace, name: str, package: str) -> Global:
        key = id(namespace), name, package
        if key not in self._globals:
            value = namespace[name]
            content = content_of(value, (namespace, name), own_package=package, memory=self._memory)
            self._globals[key] = Global(namespace, name, value, content)
        return self._globals[key]


def fingerprint(value: object) -> Fingerprint:
    """Return the fingerprint of a plug-in, or of any value."""
    return Fingerprinter().take(value)


def remember_effects(fingerprints: Iterable[Fingerprint]) -> None:
    """Count the state in which a run has left these plug-ins as the state in which it found them.

    A cache that a plug-in has filled is then no reason to recompute, until anything else changes.
    """
    fingerprinter = Fingerprinter()
    for before in fingerprints:
        _before_a_run[fingerprinter.take(*before.subject).digest] = before.digest


def clear_caches(fingerprints: Iterable[Fingerprint]) -> None:
    """Empty the ``functools`` caches of these plug-ins, as they are in a worker.

    What they hold is in no digest, and may date from before an edit.
    """
    for found in fingerprints:
        for cached in found.gathered("caches"):
            cached.cache_clear()


def _globals_in_strings(found: Fingerprint) -> Iterator[tuple[Namespace, str]]:
    functions = found.gathered("functions")
    strings = set(found.gathered("strings"))
    names = names_in(strings, evaluates=not found.names.isdisjoint(_EVALUATORS))
    # As in f"weight_{kind}", these are the fixed ends of a computed name.
    starts = tuple(name for name in names if name.endswith("_") and name.strip("_"))
    ends = tuple(name for name in names if name.startswith("_") and name.strip("_"))
    namespaces = {id(function.__globals__): function.__globals__ for function in functions}
    for namespace in namespaces.values():
        matches = set(names)
        if starts or ends:
            matches.update(n for n in namespace if n.startswith(starts) or n.endswith(ends))
        for name in sorted(matches):
            if name in namespace and not name.startswith("__") and _can_be_meant(namespace[name]):
                yield namespace, name


def _subclasses(found: Fingerprint) -> Iterator[tuple[Namespace, str]]:
    """Yield the classes that a registry finds through ``__subclasses__``."""
    for each in found.globals if "__subclasses__" in found.names else []:
        if isinstance(each.value, type) and modules.is_users(each.value.__module__):
            yield from filter(None, map(home_of, type.__subclasses__(each.value)))


def _can_be_meant(value: object) -> bool:
    """A study and its results are in many a notebook, and no formula means them."""
    home = type(value).__module__
    is_ours = home.startswith("simstudy.") and not modules.is_users(home)
    return not is_ours or callable(value) or isinstance(value, Dataset | Batch)


def _built_ins_reached(found: Fingerprint) -> list[str]:
    """Return the versions of the built-ins that are reached as in ``simstudy.estimators.pte``."""
    waiting = found.gathered("packages")
    if not waiting:
        return []
    names = found.names.union(filter(str.isidentifier, found.gathered("strings")))
    versions, seen = set(), set()
    while waiting:
        package = waiting.pop()
        if package.__name__ in seen:
            continue
        seen.add(package.__name__)
        for name in names:
            member = getattr(package, name, None)
            if isinstance(member, types.ModuleType):
                if member.__name__.startswith("simstudy."):
                    waiting.append(member)
            elif name in ("analyze", "run") or declared_version(member) is not None:
                versions.add(content_of(member).digest)
    return sorted(versions)
