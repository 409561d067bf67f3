"""Read YAML without Hydra, and the checks that every YAML file gets."""

from __future__ import annotations

import itertools
import math
import re
from pathlib import Path
from typing import Any

import yaml

from simstudy.core.errors import InputError
from simstudy.readers.text import read_text
from simstudy.readers.yaml_meaning import with_plain_rows

_ALIAS_LIMIT = 100_000


class _Loader(yaml.SafeLoader):
    """Reads values as in a study file: 1e4 is a number, and a date is text."""


_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?\d+\.?\d*[eE][-+]?\d+$"), list("-+0123456789")
)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda loader, node: node.value)


def read_plain_yaml(path: Path, encoding: str | None = None) -> Any:
    """Return the content of a YAML file of rows, with each yes, no, on and off still marked."""
    text = read_text(path, encoding)
    try:
        check_alias_expansion(path, text)
        return yaml.load(with_plain_rows(text), _Loader)
    except yaml.MarkedYAMLError as error:
        raise syntax_error(path, error) from None
    except (yaml.YAMLError, RecursionError) as error:
        raise InputError(f"{path} is not valid YAML: {str(error).splitlines()[0]}.") from None


def syntax_error(path: Path, error: yaml.MarkedYAMLError) -> InputError:
    """Return the error for invalid YAML, with its line and column."""
    mark = error.problem_mark
    place = f", line {mark.line + 1}, column {mark.column + 1}" if mark else ""
    return InputError(f"{path}{place} is not valid YAML: {error.problem}.")


def check_alias_expansion(path: Path, text: str) -> None:
    """Refuse nested or circular aliases, with which a few lines expand to billions of values."""
    sizes: dict[int, float] = {}

    def size_of(node: yaml.Node) -> float:
        if id(node) not in sizes:
            sizes[id(node)] = math.inf  # the size that it gets if it contains itself
            children = []
            if isinstance(node, yaml.MappingNode):
                children = list(itertools.chain.from_iterable(node.value))
            elif isinstance(node, yaml.SequenceNode):
                children = node.value
            sizes[id(node)] = 1 + sum(map(size_of, children))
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
