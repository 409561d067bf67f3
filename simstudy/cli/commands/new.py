"""Write a working template for you to edit. An existing file is never overwritten.

usage: simstudy new estimator|scenario|measure|study NAME

The file is NAME.py, or NAME.yaml for a study, in the current folder. For an estimator in R, give
the name as NAME.R.
"""

from __future__ import annotations

import keyword
import re
import sys
from importlib import resources
from pathlib import Path

from simstudy.aggregate import MEASURES
from simstudy.cli.arguments import parse
from simstudy.config.overrides import take_options
from simstudy.core.display.width import command_lines
from simstudy.core.errors import InputError, require, unknown
from simstudy.plugins import catalog
from simstudy.plugins.loading.find import R_SUFFIXES

#: For each kind, the arguments of `run` that try out the new file.
_RUN_ARGUMENTS = {
    "estimator": ["scenario=parast/setting3", "estimators=[rank_test,{}]"],
    "scenario": ["scenario={}", "scenario.n=50,200", "estimators=[rank_test]"],
    "measure": ["scenario=parast/setting3", "estimators=[rank_test]", "measures=[{}]"],
    "study": ["{}"],
}
#: Names that the templates use, which a function of the same name would shadow.
_TEMPLATE_NAMES = ("np", "Dataset", "Estimate", "NormalDist", "abs", "len")
#: Likewise in R, with its reserved words.
_R_NAMES = (
    *("outer", "sign", "mean", "var", "sqrt", "rowMeans", "colMeans", "length", "list", "abs"),
    *("pnorm", "if", "else", "repeat", "while", "function", "for", "in", "next", "break"),
    *("TRUE", "FALSE", "NULL", "Inf", "NaN", "NA"),
)


def main(arguments: list[str]) -> int:
    given = parse(arguments)
    take_options(given.overrides, {})  # refuses any key=value
    require(len(given.words) == 2, "the arguments", given.words, "like `new estimator my_method`")
    kind, name = given.words
    if kind not in _RUN_ARGUMENTS:
        raise unknown("kind", kind, _RUN_ARGUMENTS)
    suffix = ".yaml" if kind == "study" else ".py"
    template_name = f"{kind}.txt"
    if name.endswith(R_SUFFIXES):
        require(kind == "estimator", "the kind of a file in R", kind, "estimator")
        path = Path(name).expanduser()
        _check_r_name(path.stem)
        template_name = "estimator_in_r.txt"
    else:
        path = Path(name.removesuffix(suffix) + suffix).expanduser()
        _check_name(kind, path.name.removesuffix(suffix))
    template = resources.files("simstudy.checking") / "templates" / template_name
    path.parent.mkdir(parents=True, exist_ok=True)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(template.read_text(encoding="utf-8").replace("NAME", path.stem))
    except FileExistsError:
        raise InputError(f"{path} exists already, and was left as it is.") from None
    print(f"Wrote {path}. Try:")
    source = path.as_posix()
    if kind != "study":
        source += f":{path.stem}"
        print(*command_lines(["simstudy", "check", source], sys.stdout, "  "), sep="\n")
    words = [word.format(source) for word in _RUN_ARGUMENTS[kind]]
    print(*command_lines(["simstudy", "run", *words], sys.stdout, "  "), sep="\n")
    return 0


def _check_r_name(name: str) -> None:
    require(re.fullmatch(r"[A-Za-z][\w.]*", name), "NAME", name, "an R name, such as my_method")
    is_free = name not in (*_R_NAMES, *catalog.shipped("estimator"))
    require(is_free, "NAME", name, f"one that R and simstudy do not use, such as my_{name}")


def _check_name(kind: str, name: str) -> None:
    if kind == "study":
        require(name.strip(), "NAME", name, "the name of a file")
        return
    is_name = name.isidentifier() and not keyword.iskeyword(name)
    require(is_name, "NAME", name, "a Python name, such as my_method")
    # A file named after a module would be imported in its place.
    modules = [*sys.stdlib_module_names, "simstudy", "numpy", "scipy", "pandas"]
    built_in = [each for each in catalog.shipped("estimator") if not catalog.yields_to_users(each)]
    is_free = name not in (*_TEMPLATE_NAMES, *modules, *MEASURES, *built_in)
    require(is_free, "NAME", name, f"one that Python and simstudy do not use, such as my_{name}")
