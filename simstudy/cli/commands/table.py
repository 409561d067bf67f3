"""Write a run's summary, or a reproduction's comparison, as Markdown, LaTeX or CSV.

usage: simstudy table DIR [key=value ...]

  format=markdown            markdown, latex (booktabs) or csv (default: markdown, unless output
                             ends in .tex or .csv)
  measures=[bias,coverage]   the measures to show, or all; n_ok, n_warned and n_failed also work
  rows=[scenario,n]          the labels in the rows: scenario, a swept parameter, estimator,
                             estimand or measure. Any others are placed automatically
  columns=[estimator]        the labels in the columns
  estimand=slope n=50,100    keep only these values of a label
  digits=3                   decimal places (default: as many as the Monte Carlo error supports)
  percent=true               show proportions, such as coverage and power, as percentages
  labels.NAME="Your words"   rename a measure, parameter, scenario, estimator or estimand
  caption="Your title"       the title, as plain text
  label=tab:bias             the key by which a LaTeX document refers to the table
  marks=false                do not mark the results that stand out
  output=FILE                write to a file instead of standard output

CSV keeps the measures' names and every digit.
For the output of `simstudy reproduce`, only format and output apply.
"""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

from simstudy.cli.arguments import parse
from simstudy.cli.choices import split_texts, text_overrides, where_of
from simstudy.config.overrides import Override
from simstudy.core.display.width import known_width, printable, say
from simstudy.report.groups import Selection
from simstudy.report.pages.tabulate import OPTIONS, is_option, make_table, open_source

_LISTS = ("measures", "rows", "columns")


def main(arguments: list[str]) -> int:
    others, texts = split_texts(arguments)
    given = parse(others)
    source = open_source(given.path())
    if isinstance(source, Selection):
        overrides = [*given.overrides, *text_overrides(texts, source.names)]
        keywords = _keywords(overrides, source)
    else:
        overrides = [*given.overrides, *text_overrides(texts, ())]
        keywords = {override.key: override.single() for override in overrides}

    table = make_table(source, keywords, known_width(sys.stdout))
    for remark in table.remarks:
        say(printable(remark))
    if table.path is None:
        print(table.text, end="")
    else:
        say(f"The table is in {table.path}.")
    return 0


def _keywords(overrides: Sequence[Override], whole: Selection) -> dict[str, Any]:
    """Convert the arguments to the keywords of `table_text`."""
    keywords: dict[str, Any] = {"where": {}}
    for override in overrides:
        key = override.key
        if not is_option(key, override.value, whole):
            keywords["where"] |= where_of([override], OPTIONS, whole)
        elif key in _LISTS:
            keywords[key] = override.many()
        else:
            keywords[key] = override.single()
    return keywords
