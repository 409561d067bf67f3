"""Let an estimator declare the columns, conclusions and figure that `analyze` uses for it."""

from __future__ import annotations

import pkgutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from simstudy.core.errors import InputError, describe, is_number, require, unknown

#: A function, or its dotted name.
Hook = Callable[..., Any] | str
#: The columns of a study design, each with its rule for missing values.
Columns = Mapping[str, str]

_COLUMN_RULES = ("optional", "complete", "early_event", "per_trial")
_DEFAULT_FIGURE_SIZE = (7.5, 3.6)
_ATTRIBUTE = "_simstudy_declaration"
_READS_ATTRIBUTE = "_simstudy_reads"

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

    Parameters
    ----------
    columns : mapping of str to str, optional
        The numeric columns that the design adds to ``z``, ``s``, ``y``, ``x`` and ``count``.
        Each name maps to a rule for missing values:

        - "optional": a row where it is missing is kept, with NaN.
        - "complete": a row where it is missing is left out.
        - "early_event": 1 marks an event that came before the other measurements. Such a row is
          kept even if they are missing, but it still needs ``z``, and ``x`` if that is required.
        - "per_trial": a column of a meta-analysis, used only if the data have no treatment
          column. If the data have all of the "per_trial" columns, a row where one is missing is
          left out.
    conclusions : callable or str, optional
        ``conclusions(fit)`` returns a list of sentences, which are printed below the estimates.
    figure : callable or str, optional
        ``figure(subfigure, fit)`` draws on an empty matplotlib SubFigure. It may return a
        legend, as a dict from labels to artists. The default shows the estimates and intervals.
    figure_size : (float, float), callable or str, default (7.5, 3.6)
        The width and height of ``figure`` in inches, or ``figure_size(fit)`` that returns them.

    Returns
    -------
    callable
        A decorator for a function or a class. It returns the same object, with its behaviour
        unchanged. Subclasses, and wrappers made with ``functools.wraps``, inherit the declaration.

    Raises
    ------
    InputError
        If a rule is unknown, or an argument has the wrong type.

    Notes
    -----
    The declared functions are called only if there is at least one estimate. Their argument
    ``fit`` has:

    - ``fit.data``: the data as a `Dataset`, even if the estimator takes a DataFrame.
    - ``fit.parameters``: the estimator's parameters by name, including defaults.
    - ``fit.number(estimand, field="estimate")``: one result as a float, or NaN if it is absent.
      ``field`` can also be "se", "lower", "upper", "reject" (1 or 0), a diagnostic's name, or
      "p_value" and "df" if the estimator returned them. Test ``== 1``, since NaN counts as true.
    - ``fit.rng()``: a random generator in the state that the estimator received, to repeat its
      draws.

    All estimators in one call of `analyze` share one data set, so the column rules of each
    apply to all of them.

    Examples
    --------
    >>> import pandas as pd
    >>> from simstudy import analyze, declare
    >>> def describe_dose(fit):
    ...     return [f"The mean dose is {fit.number('dose'):g} mg."]
    >>> @declare(columns={"dose": "complete"}, conclusions=describe_dose)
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

    def decorate(target: Target) -> Target:
        setattr(target, _ATTRIBUTE, declaration)
        return target

    return decorate


def declaration_of(estimator: object) -> Declaration:
    """Return what an estimator has declared, or the defaults.

    A subclass inherits the declaration, and so does a wrapper made with functools.wraps.
    """
    return getattr(estimator, _ATTRIBUTE, Declaration())


def reads(columns_of: Callable[[Mapping[str, Any]], list[str]]) -> Callable[[Target], Target]:
    """Mark an estimator that reads only the columns that its parameters name, as in a formula."""

    def decorate(target: Target) -> Target:
        setattr(target, _READS_ATTRIBUTE, columns_of)
        return target

    return decorate


def columns_read(estimator: object, parameters: Mapping[str, Any]) -> list[str] | None:
    """Return the columns that an estimator reads, or None if it is not marked with `reads`."""
    columns_of = getattr(estimator, _READS_ATTRIBUTE, None)
    if columns_of is None:
        return None
    return list(columns_of(parameters))


def load(reference: object) -> Any:
    """Import the object that a dotted name refers to. Return any other value unchanged."""
    if not isinstance(reference, str):
        return reference
    try:
        return pkgutil.resolve_name(reference)
    except Exception as error:  # importing runs the user's module, which can raise anything
        raise InputError(f"cannot load {reference!r}: {describe(error)}") from error


def _is_hook(value: object) -> bool:
    if isinstance(value, str):
        return ".py:" not in value  # unlike a plug-in, it has no folder to find the file in
    return callable(value)


def _is_size(value: object) -> bool:
    if not isinstance(value, tuple | list) or len(value) != 2:
        return False
    return all(is_number(inches) and inches > 0 for inches in value)
