"""The names that strings can stand for, as in ``"y ~ np.log(x)"`` or ``"x > @CUT"``."""

import functools
import keyword
import re
from collections.abc import Iterable

_NAME = re.compile(r"(?<![\w.])[^\W\d]\w*")
_QUERY_NAME = re.compile(r"@([^\W\d]\w*)")
_OPERATOR = re.compile(r"[~(\[+*<>=]")
_TWO_WORDS = re.compile(r"([^\W\d]\w*)\s+(?=([^\W\d]\w*))")
# The start of a formula whose terms are filled in from other strings.
_UNFINISHED_FORMULA = re.compile(r"~(.*[+*:(])?\s*$|~.*(\{|%s)")


def names_in(strings: Iterable[str], *, evaluates: bool) -> list[str]:
    """Return the names that a formula, a query or ``eval`` may look up among the globals.

    A string that is one word is most often a column or an estimand, and a notebook has many
    unrelated globals of such names. So it counts only where the code ``evaluates`` strings, or
    builds a formula from parts.
    """
    texts = list(strings)
    words_count = evaluates or any(map(_UNFINISHED_FORMULA.search, texts))
    names: set[str] = set()
    for text in texts:
        names.update(_names_in_code(text))
        if words_count and not _is_prose(text):
            names.update(_NAME.findall(text))
    return sorted(names)


@functools.lru_cache(maxsize=4096)
def _names_in_code(text: str) -> list[str]:
    if "~" in text and "@" not in text:
        return _NAME.findall(text)
    if "@" in text and "~" not in text:  # in a query, the other names are columns
        return _QUERY_NAME.findall(text)
    if _OPERATOR.search(text) and not _is_prose(text):
        return _NAME.findall(text)
    return []


def _is_prose(text: str) -> bool:
    """Two words side by side, neither of them a keyword, are not an expression."""
    for first, second in _TWO_WORDS.findall(text):
        if not keyword.iskeyword(first) and not keyword.iskeyword(second):
            return True
    return False
