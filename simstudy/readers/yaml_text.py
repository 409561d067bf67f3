"""Read YAML so that it means what its author typed.

YAML 1.1 reads 050 as octal, 1:2 as a number in base 60, and a key such as null or no as something
other than a name. The `with_plain` functions correct the parsed nodes, and return text for any
YAML loader.
"""

from __future__ import annotations

import itertools
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import yaml

from simstudy.core.errors import InputError
from simstudy.readers.logical import MARK, WORDS
from simstudy.readers.text import read_text

_ALIAS_LIMIT = 100_000

_TAG = "tag:yaml.org,2002:"
_LEADING_ZERO = re.compile(r"([-+]?)0[0_]*(\d[\d_]*)")
_PLUGIN_KEYS = ("scenarios", "estimators", "measures")
_TEXT_KEYS = ("name", "description", "reference", "output")


class _Loader(yaml.SafeLoader):
    """Reads values as in a study file: 1e4 is a number, and a date is text."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def load_yaml(path: Path, encoding: str | None, parse: Callable[[str], Any]) -> Any:
    """Return what ``parse`` makes of a file's text, or say where that is not valid YAML."""
    text = read_text(path, encoding)
    try:
        _check_alias_expansion(path, text)
        return parse(text)
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
        raise InputError(f"{path}{place} is not valid YAML: {error.problem}.") from None
    except (yaml.YAMLError, RecursionError) as error:
        reason = str(error).strip().partition("\n")[0].rstrip(".")
        raise InputError(f"{path} is not valid YAML: {reason}.") from None


def parse_rows(text: str) -> Any:
    """Parse rows of conditions without Hydra, with each yes, no, on and off still marked."""
    return yaml.load(_rewrite(text, _correct_rows), _Loader)


def _check_alias_expansion(path: Path, text: str) -> None:
    """Refuse nested or circular aliases, with which a few lines expand to billions of values."""
    sizes: dict[int, float] = {}

    def size_of(node: yaml.Node) -> float:
        if id(node) not in sizes:
            sizes[id(node)] = math.inf  # the size that it gets if it contains itself
            sizes[id(node)] = 1 + sum(map(size_of, _children(node)))
        return sizes[id(node)]

    if "*" not in text:  # every alias starts with one
        return
    root = yaml.compose(text, yaml.SafeLoader)
    # The expanded size, less the number of distinct nodes, is what the aliases add.
    if root is not None and size_of(root) - len(sizes) > _ALIAS_LIMIT:
        raise InputError(
            f"the aliases (*name) in {path} expand to more than {_ALIAS_LIMIT:,} values. Nest "
            "them less deeply, and not inside their own anchors."
        )


def with_plain_values(text: str) -> str:
    """Return YAML in which 050 is fifty, 1:2 is text, and the key null is a name."""
    return _rewrite(text, None)


def with_plain_study(text: str) -> str:
    """Do the same for a study file, whose labels are text and whose empty keys are left out.

    A value such as no is marked, for `logical` to settle.
    """
    return _rewrite(text, _correct_study)


def _rewrite(text: str, correct: Callable[[yaml.Node], None] | None) -> str:
    root = yaml.compose(text, yaml.SafeLoader)
    if root is None:
        return text
    before = _snapshot(root)
    if correct is not None:
        correct(root)
    for node in _nodes(root):
        if isinstance(node, yaml.ScalarNode):
            _correct_number(node, text)
        keys = [key for key, _ in _pairs(node)]
        has_text_keys = any(key.tag == _TAG + "str" for key in keys)
        for key in keys:
            if key.tag == _TAG + "null" or (has_text_keys and _is_word(key)):
                _as_text(key)
    if _snapshot(root) == before:
        return text
    _refuse_repeated_keys(root)
    return str(yaml.serialize(root, Dumper=yaml.SafeDumper, allow_unicode=True))


def _correct_study(root: yaml.Node) -> None:
    for key, value in _pairs(root):
        if key.value in _TEXT_KEYS and value.tag != _TAG + "null":
            _as_text(value)
        if key.value in _PLUGIN_KEYS:
            _correct_plugins(value)
        elif key.value in ("conditions", "exclude"):
            for name, item in _entries(value):
                if key.value == "exclude" and name.value in ("scenario", "estimator"):
                    _as_text(item)
            _correct_rows(value)
        elif key.value != "defaults":
            _correct_parameters(value)


def _correct_plugins(plugins: yaml.Node) -> None:
    """Correct the plug-ins of one kind, which are a mapping by label or a list."""
    for entry in _items(plugins):
        names = [key.value for key, _ in _pairs(entry)]
        if "use" in names or "_target_" in names:
            _correct_parameters(entry)
            continue
        for label, spec in _pairs(entry):
            _as_text(label)
            _correct_parameters(spec)
    for _, spec in _entries(plugins):
        for name, value in _pairs(spec):
            if name.value == "scenarios" and isinstance(value, yaml.SequenceNode):
                for label in value.value:  # those that an estimator is limited to
                    _as_text(label)


def _correct_parameters(node: yaml.Node) -> None:
    """Make the keys of a mapping names, and drop those with nothing after the colon."""
    if not isinstance(node, yaml.MappingNode):
        return
    _keys_as_text(node)
    node.value = [(key, value) for key, value in node.value if not _is_empty(value)]
    _mark_words(node)


def _correct_rows(rows: yaml.Node) -> None:
    _keys_as_text(rows)
    for row in _items(rows):
        _mark_words(row)


def _mark_words(parameters: yaml.Node) -> None:
    """Mark yes, no, on and off among the values of a mapping, for `logical` to settle."""
    values: list[yaml.Node] = []
    for name, value in _pairs(parameters):
        if name.value not in ("use", "_target_", "scenarios"):
            values.extend(_nodes(value))
    keys: set[int] = set()
    for value in values:
        keys.update(id(key) for key, _ in _pairs(value))
    for value in values:
        if _is_word(value) and id(value) not in keys:
            _as_text(value)
            value.value = MARK + value.value


def _is_word(node: yaml.Node) -> bool:
    return node.tag == _TAG + "bool" and str(node.value).lower() in WORDS


def _correct_number(node: yaml.ScalarNode, text: str) -> None:
    # Quotes or a tag, as in !!str 050, say what the author meant.
    has_tag = "!" in text[node.start_mark.index : node.end_mark.index]
    if node.style is not None or has_tag:
        return
    padded = _LEADING_ZERO.fullmatch(node.value)
    if padded:
        node.tag = _TAG + "int"
        node.value = padded[1] + padded[2]
    elif ":" in node.value and node.tag in (_TAG + "int", _TAG + "float"):
        _as_text(node)


def _as_text(node: yaml.Node) -> None:
    if isinstance(node, yaml.ScalarNode) and not _is_empty(node) and node.tag != _TAG + "merge":
        is_plain_text = node.tag == _TAG + "str" and not node.value[:1].isdigit()
        if not is_plain_text:
            node.tag = _TAG + "str"
            node.style = "'"


def _keys_as_text(node: yaml.Node) -> None:
    for key, _ in _entries(node):
        _as_text(key)


def _is_empty(node: yaml.Node) -> bool:
    return node.tag == _TAG + "null" and node.value == ""


def _refuse_repeated_keys(root: yaml.Node) -> None:
    """Refuse a repeated key here, since the lines of the rewritten text are not the author's."""
    for node in _nodes(root):
        seen = set()
        for key, _ in _pairs(node):
            if key.tag != _TAG + "str":
                continue
            if key.value in seen:
                problem = f"found duplicate key {key.value}"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
            seen.add(key.value)


def _snapshot(root: yaml.Node) -> list[tuple[str, str]]:
    return [(node.tag, node.value) for node in _nodes(root) if isinstance(node, yaml.ScalarNode)]


def _pairs(node: yaml.Node) -> list[tuple[yaml.Node, yaml.Node]]:
    """Return the keys and values of a mapping, or [] for any other node."""
    if isinstance(node, yaml.MappingNode):
        return list(node.value)
    return []


def _items(node: yaml.Node) -> list[yaml.Node]:
    """Return the items of a list, or any other node as the only item."""
    if isinstance(node, yaml.SequenceNode):
        return list(node.value)
    return [node]


def _entries(node: yaml.Node) -> Iterator[tuple[yaml.Node, yaml.Node]]:
    """Yield the keys and values of a mapping, or of each mapping in a list."""
    for item in _items(node):
        yield from _pairs(item)


def _nodes(root: yaml.Node) -> Iterator[yaml.Node]:
    """Yield each node once, however many aliases refer to it."""
    seen = set()
    pending = [root]
    while pending:
        node = pending.pop()
        if id(node) in seen:
            continue
        seen.add(id(node))
        yield node
        pending.extend(_children(node))


def _children(node: yaml.Node) -> list[yaml.Node]:
    """Return the items of a list, or the keys and values of a mapping."""
    if isinstance(node, yaml.SequenceNode):
        return list(node.value)
    return list(itertools.chain.from_iterable(_pairs(node)))
