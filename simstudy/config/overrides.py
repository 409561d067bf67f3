"""Command-line arguments, read by Hydra's override parser."""

from __future__ import annotations

import copy
import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from fractions import Fraction
from pathlib import Path
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import ChoiceSweep, Glob, QuotedString, RangeSweep
from hydra.errors import HydraException

from simstudy.core.brackets import split_outside_brackets
from simstudy.core.errors import InputError, is_number, unknown
from simstudy.core.study import check_size

#: Keys whose values are paths, which are used literally and not parsed.
_PATH_KEYS = ("output", "save", "plot")
#: Keys whose values are names, in which a leading zero is kept: the centre 007 is not 7.
_NAME_KEYS = re.compile(
    r"name|description|reference|sheet|treated|by|codes|complete|label|caption|estimator|estimand"
    r"|scenarios?|estimators|(columns|labels)(\..*)?"
)
_LABEL_KEYS = ("scenario", "estimator", "_named_")
_LABEL_IN_MAPPING = re.compile(r"([{,]\s*(?:scenario|estimator)\s*:\s*)([\w.+-]+)(?=\s*[,}])")
_LEADING_ZERO = re.compile(r"[-+]?0\d+(\.\d*)?")
_WORDS = {"null": None, "true": True, "false": False}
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
    #: Each value as it was typed, such as "1.10" for 1.1. It is empty if they are not a flat list.
    typed: Sequence[str] = field(default=(), compare=False)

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
        names = list(choices)
        if not isinstance(self.value, Glob):
            values = self.value if isinstance(self.value, list) else [self.value]
            chosen = [_as_choice(value, names) for value in values]
            for position, text in enumerate(self.typed):
                if text in names:
                    chosen[position] = text
            return chosen
        matches = self.value.filter(names)
        if not matches:
            raise unknown(f"{self.key} for the glob", ", ".join(self.value.include), names)
        return list(matches)


def _as_choice(value: Any, choices: Sequence[str]) -> Any:
    """Return the choice, such as "null" or "01", that was parsed as this value, if there is one."""
    if str(value) in choices:
        return str(value)
    for choice in choices:
        parsed = _WORDS.get(choice.lower(), _as_number(choice))
        if type(parsed) is type(value) and parsed == value:
            return choice
    return value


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


def is_typed_null(overrides: Sequence[Override], key: str) -> bool:
    """Return whether the last override of a key is ``key=null``, which can mean a label."""
    given = [override for override in overrides if override.key == key]
    return bool(given) and given[-1].value is None and not given[-1].removes


def with_column_lists(overrides: Sequence[Override]) -> list[Override]:
    """Return the overrides with columns.x=age,sex as a list of columns, and not as a sweep."""
    converted = []
    for override in overrides:
        if override.key.startswith("columns.") and override.is_sweep:
            override = Override(override.key, override.many())
        converted.append(override)
    return converted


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
    if key == "exclude":
        text = _LABEL_IN_MAPPING.sub(r"\1'\2'", text)
    try:
        parsed = OverridesParser.create().parse_overrides([f"key={_quote_non_ascii(text)}"])[0]
    except HydraException as error:
        if "~" in text and not text.startswith(("[", "{", "'", '"')):
            # A formula's own commas are inside brackets. Any others separate a sweep.
            formulas = [part.strip() for part in split_outside_brackets(text, ",")]
            if len(formulas) == 1:
                return Override(key, text, prefix=prefix)
            return Override(key, formulas, is_sweep=True, prefix=prefix)
        has_hydra_syntax = re.search(r"""[][{}'",]|^(range|glob|choice)\(""", text)
        if not has_hydra_syntax:
            return Override(key, text, prefix=prefix)  # plain text, such as "Weight (kg)"
        reason = str(error).splitlines()[0]
        raise InputError(f"cannot read the argument {argument!r}: {reason}.") from None
    value = parsed._value
    if key in _LABEL_KEYS and isinstance(value, bool | None):
        value = text  # only a label makes sense here
    if key in ("reference", "name") and isinstance(value, bool):
        value = text
    are_names = bool(_NAME_KEYS.fullmatch(key))
    if isinstance(value, RangeSweep):
        _check_range(value, argument)
    is_sweep = isinstance(value, RangeSweep | ChoiceSweep | Glob)
    if isinstance(value, RangeSweep | ChoiceSweep):
        value = list(parsed.sweep_iterator())
    if parsed.is_interval_sweep():
        raise InputError(f"{argument!r} has no values to run. Use range(start,stop,step).")
    typed = _typed_values(text)
    if are_names and typed and isinstance(value, list):
        value = list(map(_as_name, value, typed))
    elif are_names and typed:
        value = _as_name(value, typed[0])
    return Override(key, _plain(value, are_names), is_sweep, prefix, typed)


def _typed_values(text: str) -> list[str]:
    """Return the text of each value in ``a``, ``a,b`` or ``[a,b]``, or [] for any other form."""
    if text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    if not text.strip() or re.search(r"""[][{}()'"\\]""", text):
        return []
    return [part.strip() for part in text.split(",")]


def _as_name(value: Any, typed: str) -> Any:
    """Return a name such as 1.10 as it was typed, since as a number it would be 1.1."""
    if type(value) in (int, float) and str(value) != typed:
        return typed
    return value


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


def _plain(value: Any, are_names: bool) -> Any:
    """Return a parsed value without Hydra's classes, and with 050 as a number unless quoted."""
    if isinstance(value, list):
        return [_plain(item, are_names) for item in value]
    if isinstance(value, dict):
        entries = {}
        for key, item in value.items():
            if key is None:
                key = "null"
            entries[_plain(key, are_names=True)] = _plain(item, are_names=key in _LABEL_KEYS)
        return entries
    if isinstance(value, QuotedString):
        return value.text
    if isinstance(value, str) and not are_names:
        return _as_number(value)
    return value


def _as_number(text: str) -> str | float:
    """Return a number with a leading zero, which Hydra leaves as text, or else the text."""
    if not _LEADING_ZERO.fullmatch(text):
        return text
    if "." in text:
        return float(text)
    return int(text)
