"""Errors that are the user's to mend, and the wording they share."""

import difflib
import math
import operator
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """Input that no amount of computing will mend. The command line exits with code 2.

    A plug-in raises it for a bad parameter, and the study stops before it starts. For trouble
    with one data set, any other exception fails that replicate alone.
    """


class MissingColumnError(InputError, KeyError):
    """An estimator asked for a column that the data do not have."""

    __str__ = BaseException.__str__  # KeyError would put the sentence in quotes


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """Return the error for a name that is not among ``choices``, with the nearest ones."""
    valid = sorted(map(str, choices))
    nearest = difflib.get_close_matches(str(name), valid, n=3)
    hint = f" Did you mean {' or '.join(map(repr, nearest))}?" if nearest else ""
    return InputError(f"unknown {what} {name!r}.{hint} Valid: {', '.join(valid) or 'none'}.")


def require(holds: object, name: str, value: object, valid: str) -> None:
    """Raise "``name`` must be ``valid``, got ``value``" unless ``holds`` is true."""
    if not holds:
        raise InputError(f"{name} must be {valid}, got {value!r}.")


def is_number(value: object) -> bool:
    """Say whether ``value`` is a finite real number. True and False are not numbers."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:  # an int too large for a float
        return False


def whole_number(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int, so that 1e4 is 10000, or refuse it."""
    if not (isinstance(value, Real) and is_number(value) and value % 1 == 0) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    if maximum is not None:
        require(value <= maximum, name, value, f"at most {maximum:,}")
    return operator.index(math.floor(value))


def describe(error: BaseException) -> str:
    """Return an exception as the one line that a failed replicate records."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")
