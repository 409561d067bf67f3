"""Every public callable has a NumPy-style docstring that is complete on its own."""

import builtins
import doctest
import inspect
import re
import symtable

import pytest

import simstudy
from simstudy import estimators, figures, generators, plots
from simstudy.estimands import discrepancy

SECTION_HEADING = re.compile(r"^(\w[\w ]*)\n-{3,}$", re.MULTILINE)


def public_names(*modules):
    found = {}
    for module in modules:
        for name in module.__all__:
            found[f"{module.__name__}.{name}"] = getattr(module, name)
    return found


PUBLIC = public_names(simstudy, estimators, generators, plots, figures, discrepancy)
# An instance of a class among the generators or estimators is called like a function.
METHODS = public_names(estimators, generators)
WITH_RESULT = [name for name in PUBLIC if name in METHODS or not inspect.isclass(PUBLIC[name])]
FROM_PAPERS = [*METHODS, *public_names(figures)]
FROM_PAPERS.remove("simstudy.figures.of_analysis")
for outcome in ("continuous", "binary", "count", "survival"):  # designs of our own
    FROM_PAPERS.remove(f"simstudy.generators.{outcome}_trial")


def section(name, title):
    """Return the text of a section, or an empty string if there is none."""
    # Not inspect.getdoc, which would accept a docstring inherited from a base class.
    docstring = inspect.cleandoc(PUBLIC[name].__doc__ or "")
    _, *parts = SECTION_HEADING.split(docstring)
    sections = dict(zip(parts[::2], parts[1::2], strict=True))
    return sections.get(title, "").strip("\n")


def parameters(target):
    if inspect.isclass(target) and target.__init__ is ValueError.__init__:
        return []  # a built-in constructor has no signature to inspect
    return list(inspect.signature(target).parameters)


def documented_parameters(name):
    """Return the names in the entries of Parameters, which look like "a, *b : type"."""
    names = []
    for line in section(name, "Parameters").splitlines():
        if line and not line.startswith(" "):
            for parameter in line.partition(":")[0].split(","):
                names.append(parameter.strip(" *\\"))
    return names


@pytest.mark.parametrize("name", PUBLIC)
def test_the_documented_parameters_are_those_of_the_signature(name):
    assert sorted(documented_parameters(name)) == sorted(parameters(PUBLIC[name]))


@pytest.mark.parametrize("name", WITH_RESULT)
def test_the_return_value_is_documented(name):
    assert section(name, "Returns")


@pytest.mark.parametrize("name", PUBLIC)
def test_there_is_an_example_that_runs_as_a_doctest(name):
    assert ">>> " in section(name, "Examples")


@pytest.mark.parametrize("name", FROM_PAPERS)
def test_estimators_generators_and_paper_figures_cite_their_source(name):
    assert section(name, "References")


@pytest.mark.parametrize("name", PUBLIC)
def test_the_example_imports_all_that_it_uses(name):
    # A doctest has the globals of its module, but an example that is pasted does not.
    examples = doctest.DocTestParser().get_examples(section(name, "Examples"))
    source = "".join(example.source for example in examples)
    symbols = symtable.symtable(source, name, "exec").get_symbols()
    undefined = {each.get_name() for each in symbols if not each.is_local()}
    assert undefined <= set(dir(builtins))
