"""What an estimator tells `analyze` about itself: its columns, conclusions and figure."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from simstudy.core.errors import InputError, describe, is_number, require, unknown

#: A function, or its dotted name.
Hook = Callable[..., Any] | str
#: The rule by which each column of a study design is read from a file.
Columns = Mapping[str, str]

_COLUMN_RULES = ("optional", "complete", "early_event", "per_trial")
_DEFAULT_FIGURE_SIZE = (7.5, 3.6)
_MARK = "_simstudy_declaration"

Target = TypeVar("Target")


@dataclass(frozen=True)
class Declaration:
    """The arguments of `declare`."""

    columns: Columns = field(default_factory=dict)
    conclusions: Hook | None = None
    figure: Hook | None = None
    figure_size: tuple[float, float] | Hook = _DEFAULT_FIGURE_SIZE


def declare(
    *,
    columns: Columns | None = None,
    conclusions: Hook | None = None,
    figure: Hook | None = None,
    figure_size: tuple[float, float] | Hook = _DEFAULT_FIGURE_SIZE,
) -> Callable[[Target], Target]:
    """Declare the columns, conclusions and figure that `analyze` uses for an estimator.

    Each function can be given by its dotted name, such as "my_paper.figures.draw". It is then
    imported only when it is needed, so a simulation never loads matplotlib.

    The functions are called only if there is an estimate. Their argument ``fit`` has ``data``
    (the `Dataset`), ``parameters`` (the estimator's, by name), ``number(estimand, field)`` (the
    "estimate" by default, or "se", "lower", "upper", "reject" or a diagnostic; NaN if absent)
    and ``rng()`` (the random generator as the estimator received it).

    Parameters
    ----------
    columns : mapping of str to str, optional
        The numeric columns that the design adds, each with one of these rules:

        - "optional": a row that lacks it is kept, with NaN.
        - "complete": a row that lacks it is left out.
        - "early_event": 1 marks an event that came before the other measurements. Such a row is
          kept whatever it lacks, except for ``z`` and ``x``.
        - "per_trial": a column of a meta-analysis, looked for only if the data have no arms. If
          the data have all of these columns, a row that lacks one is left out.
    conclusions : callable or str, optional
        ``conclusions(fit)`` returns a list of sentences.
    figure : callable or str, optional
        ``figure(subfigure, fit)`` draws on an empty matplotlib SubFigure. It may return a
        legend, as a dict of artists by label. The default shows the estimates and intervals.
    figure_size : (float, float), callable or str
        The width and height of ``figure`` in inches, or ``figure_size(fit)`` that returns them.

    Returns
    -------
    callable
        A decorator for a function or a class, which it returns with its behaviour unchanged.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstudy import analyze
    >>> def in_words(fit):
    ...     return [f"The mean dose is {fit.number('dose'):g} mg."]
    >>> @declare(columns={"dose": "complete"}, conclusions=in_words)
    ... def mean_dose(data):
    ...     return {"dose": data["dose"].mean()}
    >>> analyze(pd.DataFrame({"Dose": [10, 20]}), [mean_dose]).conclusions
    {'mean_dose': ['The mean dose is 15 mg.']}
    """
    if columns is None:
        columns = {}
    require(isinstance(columns, Mapping), "columns", columns, 'a mapping like {"dose": "complete"}')
    for name, rule in columns.items():
        if rule not in _COLUMN_RULES:
            raise unknown(f"rule for the column {name!r}:", rule, _COLUMN_RULES)
    for name, hook in (("conclusions", conclusions), ("figure", figure)):
        require(hook is None or _is_hook(hook), name, hook, "a function or its dotted name")
    is_valid = _is_hook(figure_size) or _is_size(figure_size)
    require(is_valid, "figure_size", figure_size, "(width, height) in inches, or a function")
    declaration = Declaration(dict(columns), conclusions, figure, figure_size)

    def mark(target: Target) -> Target:
        setattr(target, _MARK, declaration)
        return target

    return mark


def declaration_of(estimator: object) -> Declaration:
    """Return what an estimator has declared, or the defaults.

    A subclass inherits the declaration, and so does a wrapper made with functools.wraps.
    """
    return getattr(estimator, _MARK, Declaration())


def load(reference: object) -> Any:
    """Return the object that a dotted name stands for. Anything else is returned as it is."""
    if not isinstance(reference, str):
        return reference
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:
        raise InputError(f"cannot load {reference!r}: {describe(error)}") from error


def _is_hook(value: object) -> bool:
    return isinstance(value, str) or callable(value)


def _is_size(value: object) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return all(is_number(inches) and inches > 0 for inches in value)
