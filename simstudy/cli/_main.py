"""Find the command, run it, and turn what goes wrong into a message and an exit code."""

import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

import simstudy
from simstudy.core.errors import InputError, unknown

COMMANDS = {
    "list": "show the studies, scenarios, estimators, papers and data sets",
    "run": "run a study, or go on with it",
    "reproduce": "compare our results with the numbers that a paper prints",
    "analyze": "run estimators on a data file",
    "summarize": "compute the measures of a run, or of replicates made elsewhere",
    "table": "write the summary as Markdown, LaTeX or CSV",
    "plot": "save a plot as PDF, SVG or PNG",
    "report": "write a run's report as one HTML file",
    "replay": "run one replicate again, in the foreground",
    "clean": "remove the work of earlier studies from a results folder",
    "new": "write a small estimator, scenario or study to start from",
    "check": "test that a plug-in keeps the contract",
}

_HELP = """\
Simulation studies with Monte Carlo standard errors.

usage: simstudy COMMAND [ARGUMENT ...] [key=value ...]

{commands}

Try:  simstudy reproduce baker2018
      simstudy run scenario=baker/linear scenario.trials=10,30 estimators=[baker_mle]
      simstudy COMMAND --help"""


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command. The exit code is 0 done, 1 a result is wrong, 2 bad input, 130 stopped."""
    if arguments is None:
        arguments = sys.argv[1:]
        _prepare_process()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_, **__: print(
                f"Warning: {message}", file=sys.stderr
            )
            code = _dispatch(list(arguments))
        sys.stdout.flush()
        return code
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # the reader, such as `head`, has seen enough
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except InputError as error:
        print(f"Error: {error}", file=sys.stderr)
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"Error: {place}{error.strerror or error}.", file=sys.stderr)
    return 2


def _prepare_process() -> None:
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
        os.environ.setdefault(name, "1")  # replicates are what runs in parallel
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="replace")  # a legacy code page has no Greek letters


def _dispatch(arguments: list[str]) -> int:
    if not arguments or arguments[0] in ("-h", "--help", "help"):
        print(_HELP.format(commands="\n".join(f"  {k:<11}{v}" for k, v in COMMANDS.items())))
        return 0
    if arguments[0] == "--version":
        print(f"simstudy {simstudy.__version__}")
        return 0
    if arguments[0] not in COMMANDS:
        raise unknown("command", arguments[0], COMMANDS)
    command = import_module(f"simstudy.cli.{arguments[0]}")
    if {"-h", "--help"} & set(arguments):
        print((command.__doc__ or "").strip())
        return 0
    return int(command.main(arguments[1:]))
