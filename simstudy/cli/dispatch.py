"""Find the command and run it. Convert errors to a message and an exit code."""

import os
import re
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import simstudy
from simstudy.core.display.width import known_width, say, wrapped
from simstudy.core.errors import InputError, unknown

COMMANDS = {
    "list": "show the studies, scenarios, estimators, papers and data sets",
    "run": "run or resume a study",
    "solve": "find the sample size, or other parameter, at which a measure reaches a target",
    "reproduce": "compare simstudy's results with a paper's published numbers",
    "analyze": "run estimators on a data file",
    "summarize": "compute the measures of a run, or of replicates from other software",
    "table": "write the summary as Markdown, LaTeX or CSV",
    "plot": "save a plot as PDF, SVG, PNG, TIFF or EPS",
    "report": "write a run's report as one HTML file",
    "replay": "rerun one replicate, to debug it",
    "clean": "remove the work of earlier studies from a results folder",
    "new": "write a template for an estimator, scenario, measure or study",
    "check": "check an estimator, scenario or measure for common mistakes",
}

_HELP = """\
Simulation studies with Monte Carlo standard errors.

usage: simstudy COMMAND [ARGUMENT ...] [key=value ...]

{commands}

Try:  simstudy reproduce baker2018
      simstudy run scenario=baker/linear scenario.trials=10,30 estimators=[baker_mle]
      simstudy COMMAND --help"""

# What comes before the text of a line of help: an option and its gap, an option that fills its
# column, a word such as "usage:", or only an indent.
_LEAD = re.compile(r" +\S.*?  +|  \S{26} |\w+: +| *")
# A line of help is indented less if that would leave fewer columns than this for its text.
_MIN_TEXT_WIDTH = 27


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. Return 0 (success), 1 (wrong result), 2 (invalid input) or 130 (stopped)."""
    if arguments is None:
        arguments = sys.argv[1:]
        _prepare_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = _print_warning
            code = _dispatch(list(arguments))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        # Python flushes stdout at exit, which would raise the error again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        say(f"Error: {error}")
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        say(f"Error: {place}{error.strerror or error}.")
    return 2


def _print_warning(message: Warning | str, *_: object, **__: object) -> None:
    say(f"Warning: {message}")


def _print_help(text: str) -> None:
    """Print help, which is written for 100 columns, and break the lines that are too wide."""
    width = known_width(sys.stdout)
    lines: list[str] = []
    is_command = False
    open_indent = None  # a line with this indent continues the broken sentence above it
    for line in text.split("\n"):
        is_command = is_command or line.startswith("Try:")
        indent = " " * len(_LEAD.findall(line)[0])
        words = line.lstrip()
        is_continuation = indent == open_indent and line == indent + words
        if is_continuation and words and not words.startswith("simstudy "):
            line = f"{lines.pop()} {words}"
        open_indent = None
        if width is None or len(line) <= width:
            lines.append(line)
        elif is_command:  # it must work when pasted
            lines.append(" \\\n".join(wrapped(line, width - 2, rest=f"{indent}  ")))
        else:
            lines += wrapped(line, width, rest=indent[: width - _MIN_TEXT_WIDTH])
            if not line.endswith("."):
                open_indent = indent
    print("\n".join(lines))


def _prepare_process() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # the workers already use all the cores
    reconfigure = getattr(sys.stdout, "reconfigure", None)
    if reconfigure:
        reconfigure(errors="replace")  # a legacy code page has no Greek letters


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        lines = [f"  {name:<11}{summary}" for name, summary in COMMANDS.items()]
        _print_help(_HELP.format(commands="\n".join(lines)))
        return 0
    if arguments[0] == "--version":
        print(f"simstudy {simstudy.__version__}")
        return 0
    if arguments[0] not in COMMANDS:
        raise unknown("command", arguments[0], COMMANDS)
    command = import_module(f"simstudy.cli.commands.{arguments[0]}")
    if {"-h", "--help"} & set(arguments):
        _print_help((command.__doc__ or "").strip())
        return 0
    return int(command.main(arguments[1:]))
