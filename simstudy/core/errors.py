"""The error for invalid input, and the checks and messages that go with it."""

import difflib
import math
import operator
import signal
from collections.abc import Iterable
from numbers import Real


class InputError(ValueError):
    """Invalid input, such as a parameter out of range. The command line exits with code 2.

    Raise it in a plug-in for an invalid parameter, and the study stops before it starts. For a
    problem with one data set, raise any other exception, which fails only that replicate.
    It is a `ValueError`, and is constructed from its message.

    Examples
    --------
    >>> from simstudy import InputError, Study
    >>> try:
    ...     Study(["baker/linear"], ["baker_approx"], level=95)
    ... except InputError as error:
    ...     print(error)
    level must be in (0, 1), got 95.
    """


class MissingColumnError(InputError, KeyError):
    """An estimator asked for a column that the data do not have."""

    __str__ = BaseException.__str__  # KeyError would put the sentence in quotes


class Crash(Exception):
    """The process that computes for an estimator has ended. A negative ``code`` is a signal."""

    def __init__(self, code: int) -> None:
        super().__init__(code)
        self.code = code

    def __str__(self) -> str:
        if self.code < 0:
            name = signal.strsignal(-self.code)
            return f"the process was killed by signal {-self.code} ({name})"
        return f"the process exited with code {self.code}"


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """Return the error for a name that is not among ``choices``, with the closest matches."""
    valid = sorted(map(str, choices))
    nearest = difflib.get_close_matches(str(name), valid, n=3)
    # Names such as N and n have no letter in common, so difflib would not match them.
    nearest = [choice for choice in valid if choice.lower() == str(name).lower()] or nearest
    hint = ""
    if nearest:
        hint = f" Did you mean {' or '.join(map(repr, nearest))}?"
    return InputError(f"unknown {what} {name!r}.{hint} Valid: {', '.join(valid) or 'none'}.")


def require(holds: object, name: str, value: object, valid: str) -> None:
    """Raise "``name`` must be ``valid``, got ``value``" unless ``holds`` is true."""
    if not holds:
        raise InputError(f"{name} must be {valid}, got {value!r}.")


def is_number(value: object) -> bool:
    """Return whether ``value`` is a finite real number. True and False do not count."""
    if not isinstance(value, Real) or isinstance(value, bool):
        return False
    try:
        return math.isfinite(value)
    except OverflowError:  # an int too large for a float
        return False


def whole_number(name: str, value: object, minimum: int, maximum: int | None = None) -> int:
    """Return ``value`` as an int, so that 1e4 becomes 10000, or raise an `InputError`."""
    if not (isinstance(value, Real) and is_number(value) and value % 1 == 0) or value < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, got {value!r}.")
    if maximum is not None:
        require(value <= maximum, name, value, f"at most {maximum:,}")
    return operator.index(math.floor(value))


def describe(error: BaseException) -> str:
    """Return an exception as the one line that a failed replicate records."""
    return f"{type(error).__name__}: {error}".removesuffix(": ")


def short_repr(value: object) -> str:
    """Return a value for a message, on one line and cut if it is long."""
    text = " ".join(repr(value).split())
    if len(text) <= 60:
        return text
    return f"{text[:57]}..."
