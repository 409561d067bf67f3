"""Command-line arguments, read by Hydra's override parser."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString, RangeSweep
from hydra.errors import HydraException

from simstudy.core.errors import InputError, is_number, unknown
from simstudy.core.study import check_size

#: Keys whose values are paths, which are used literally and not parsed.
_PATH_KEYS = ("output", "save", "plot")
#: A slash before the = marks a path, unless it is in a label, as in scenarios.baker/linear.n=50.
_OVERRIDE = re.compile(r"[+~]*([^=/\\]+|(scenarios|estimators|measures|grid)\.[^=]+)=|~\w")


@dataclass(frozen=True)
class Override:
    """One ``key=value``. ``prefix`` is + (add), ~ (remove) or empty.

    The value of a sweep is the list of its values, or a glob.
    """

    key: str
    value: Any
    is_sweep: bool = False
    prefix: str = ""

    @property
    def adds(self) -> bool:
        """Whether it was written ``+key=value``."""
        return self.prefix == "+"

    @property
    def removes(self) -> bool:
        """Whether it was written ``~key``."""
        return self.prefix == "~"

    def single(self) -> Any:
        """Return the value of a key that cannot be swept."""
        if self.is_sweep:
            raise InputError(
                f"{self.key} takes one value, got the sweep {self.value}. Only scenarios and the "
                "parameters of scenarios and estimators can be swept. Write a list as [a,b]."
            )
        return self.value

    def many(self, choices: Iterable[str] = ()) -> list[Any]:
        """Return ``a,b``, ``[a,b]``, ``a``, or the choices that a glob matches, as a list."""
        if isinstance(self.value, list):
            return self.value
        if not isinstance(self.value, Glob):
            return [self.value]
        names = list(choices)
        matches = self.value.filter(names)
        if not matches:
            raise unknown(f"{self.key} for the glob", ", ".join(self.value.include), names)
        return list(matches)


def split(arguments: Sequence[str]) -> tuple[list[str], list[Override]]:
    """Return the arguments that are names or paths, and the overrides."""
    words, overrides = [], []
    for argument in arguments:
        looks_like_override = _OVERRIDE.match(argument)
        # A file's name can contain "=". It is truncated because exists() raises on a long name.
        if looks_like_override and not Path(argument[:250]).exists():
            overrides.append(_parse(argument))
        else:
            words.append(argument)
    return words, overrides


def take_options(
    overrides: Sequence[Override], defaults: Mapping[str, Any], lists: Collection[str] = ()
) -> dict[str, Any]:
    """Return a command's options. If the default is a dict, ``option.name=value`` sets an entry.

    The options named in ``lists`` are returned as lists, from ``a,b`` as well as ``[a,b]``.
    """
    options = copy.deepcopy(dict(defaults))
    for override in overrides:
        key, _, name = override.key.partition(".")
        if key not in options or (name and not isinstance(defaults[key], dict)):
            raise unknown("key", override.key, defaults)
        is_list = key in lists and not name
        value = override.many() if is_list else override.single()
        if name:
            options[key][name] = value
        elif isinstance(defaults[key], dict) and not isinstance(value, dict):
            raise InputError(f"{key} is set as {key}.NAME=VALUE, got {key}={value}.")
        else:
            options[key] = value
    return options


def _parse(argument: str) -> Override:
    head, _, text = argument.partition("=")
    key = head.lstrip("+~")
    prefix = ""
    if head.startswith(("+", "~")):
        prefix = head[0]  # Hydra's ++ is treated as +
    if prefix == "~":
        return Override(key, None, prefix=prefix)
    is_file = key == "conditions" and text != "null" and not text.startswith(("[", "{"))
    if key in _PATH_KEYS or is_file:
        is_quoted = len(text) > 1 and text[0] == text[-1] in "'\""
        if is_quoted:
            text = text[1:-1]
        return Override(key, text)
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={_quote_non_ascii(text)}"])[0]
    except HydraException as error:
        has_hydra_syntax = re.search(r"""[][{}'",]|^(range|glob|choice)\(""", text)
        if not has_hydra_syntax:
            return Override(key, text, prefix=prefix)  # plain text, such as "Weight (kg)"
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the argument {argument!r}: {reason}.") from None
    value = parsed._value
    if isinstance(value, RangeSweep):
        _check_range(value, argument)
    if isinstance(value, RangeSweep | ChoiceSweep):
        values = list(parsed.sweep_iterator())
        return Override(key, _unquote(values), is_sweep=True, prefix=prefix)
    if parsed.is_interval_sweep():
        raise InputError(f"{argument!r} has no values to run. Use range(start,stop,step).")
    return Override(key, _unquote(value), is_sweep=isinstance(value, Glob), prefix=prefix)


def _check_range(sweep: Any, argument: str) -> None:
    if not all(map(is_number, (sweep.start, sweep.stop, sweep.step))):
        raise InputError(f"the ends and the step of a range must be finite, got {argument!r}.")
    if not sweep.step:
        raise InputError(f"the step of a range must not be 0, got {argument!r}.")
    start, stop, step = Fraction(sweep.start), Fraction(sweep.stop), Fraction(sweep.step)
    check_size(math.ceil((stop - start) / step))  # as floats, this could overflow


def _quote_non_ascii(text: str) -> str:
    """Quote list items with non-ASCII characters, which Hydra's grammar accepts only in quotes."""
    if "'" in text or '"' in text or "{" in text:
        return text

    def quote(match: re.Match[str]) -> str:
        item = match[0]
        if item.isascii():
            return item
        return f"'{item.strip()}'"

    return re.sub(r"[^][,]+", quote, text)


def _unquote(value: Any) -> Any:
    if isinstance(value, list):
        return [_unquote(item) for item in value]
    if isinstance(value, dict):
        return {_unquote(key): _unquote(item) for key, item in value.items()}
    if isinstance(value, QuotedString):
        return value.text
    return value
