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

#: Keys whose values are paths, and are taken as typed.
_PATHS = ("output", "save", "plot")


@dataclass(frozen=True)
class Override:
    """One ``key=value``. ``prefix`` is + (add), ~ (remove) or empty.

    The value of a sweep is the list of its values, or a glob.
    """

    key: str
    value: Any
    is_sweep: bool = False
    prefix: str = ""

    def single(self) -> Any:
        """Return the value, where a sweep makes no sense."""
        if self.is_sweep:
            raise InputError(
                f"{self.key} takes one value, got the sweep {self.value}. Only scenarios and the "
                "parameters of scenarios and estimators can be swept. Write a list as [a,b]."
            )
        return self.value

    def many(self, choices: Iterable[str] = ()) -> list[Any]:
        """Return ``a,b``, ``[a,b]``, ``a``, or the choices that a glob matches, as a list."""
        if not isinstance(self.value, Glob):
            return self.value if isinstance(self.value, list) else [self.value]
        names = list(choices)
        if matches := self.value.filter(names):
            return list(matches)
        raise unknown(f"{self.key} for the glob", ", ".join(self.value.include), names)


def split(arguments: Sequence[str]) -> tuple[list[str], list[Override]]:
    """Return the arguments that are names or paths, and the overrides."""
    words, overrides = [], []
    for argument in arguments:
        looks_like_one = re.match(r"[+~]*[^=/\\]+=|~\w", argument)
        if looks_like_one and not Path(argument[:250]).exists():
            overrides.append(_parse(argument))
        else:
            words.append(argument)
    return words, overrides


def take_options(
    overrides: Sequence[Override], defaults: Mapping[str, Any], lists: Collection[str] = ()
) -> dict[str, Any]:
    """Return a command's options. One whose default is a dict takes ``option.name=value`` too.

    The options named in ``lists`` come back as lists, from ``a,b`` as well as ``[a,b]``.
    """
    options = copy.deepcopy(dict(defaults))
    for override in overrides:
        key, _, name = override.key.partition(".")
        if key not in options or (name and not isinstance(defaults[key], dict)):
            raise unknown("key", override.key, defaults)
        value = override.many() if key in lists and not name else override.single()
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
    prefix = head[: len(head) - len(key)][:1]
    if prefix == "~":
        return Override(key, None, prefix=prefix)
    if key in _PATHS:
        is_quoted = len(text) > 1 and text[0] == text[-1] in "'\""
        return Override(key, text[1:-1] if is_quoted else text)
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={_quote_foreign(text)}"])[0]
    except HydraException as error:
        if not re.search(r"""[][{}'",]|^(range|glob|choice)\(""", text):
            return Override(key, text, prefix=prefix)  # plain text, such as "Weight (kg)"
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the argument {argument!r}: {reason}.") from None
    value = parsed._value
    if isinstance(value, RangeSweep):
        _check_range(value, argument)
    if isinstance(value, RangeSweep | ChoiceSweep):
        return Override(key, _plain(list(parsed.sweep_iterator())), True, prefix)
    if parsed.is_interval_sweep():
        raise InputError(f"{argument!r} has no values to run. Use range(start,stop,step).")
    return Override(key, _plain(value), isinstance(value, Glob), prefix)


def _check_range(sweep: Any, argument: str) -> None:
    if not all(map(is_number, (sweep.start, sweep.stop, sweep.step))):
        raise InputError(f"the ends and the step of a range must be finite, got {argument!r}.")
    if not sweep.step:
        raise InputError(f"the step of a range must not be 0, got {argument!r}.")
    start, stop, step = Fraction(sweep.start), Fraction(sweep.stop), Fraction(sweep.step)
    check_size(math.ceil((stop - start) / step))  # as floats, this could overflow


def _quote_foreign(text: str) -> str:
    """Quote the words with letters beyond ASCII, which Hydra's grammar takes only in quotes."""
    if "'" in text or '"' in text or "{" in text:
        return text
    return re.sub(r"[^][,]+", lambda m: m[0] if m[0].isascii() else f"'{m[0].strip()}'", text)


def _plain(value: Any) -> Any:
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if isinstance(value, dict):
        return {_plain(key): _plain(item) for key, item in value.items()}
    return value.text if isinstance(value, QuotedString) else value
