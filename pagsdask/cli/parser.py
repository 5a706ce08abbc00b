"""The command's arguments and help."""

import argparse
import re
from typing import Any

from pagsdask.checks import suggestion
from pagsdask.evaluation.program.numbers import read_number
from pagsdask.results.report.plots import KINDS
from pagsdask.version import __version__

_EXAMPLE = """\
a run file:
  format = 2
  [objective]
  program = ["./simulate.sh", "{radius}", "{length}"]
  [variables]
  radius = [0.1, 2.0]
  length = [1.0, 5.0]
  [run]
  max_trials = 200

then:
  pagsdask try pipe.toml
  pagsdask run pipe.toml --workers 2 --checkpoint pipe.ckpt
  pagsdask watch pipe.ckpt
  pagsdask report pipe.ckpt
  pagsdask export pipe.ckpt pipe.csv"""

_SAMPLE_EXAMPLES = """\
examples:
  pagsdask sample pipe.toml --levels radius=9                    a sweep of one variable
  pagsdask sample pipe.toml --levels radius=9 length=5           a grid of two
  pagsdask sample pipe.toml --design one-at-a-time --levels 5    a sweep of each
  pagsdask sample pipe.toml --design points.csv                  the rows of a table
  pagsdask sample pipe.toml --around pipe.ckpt --max-trials 300  a check of the tolerances

A run file executes code: run only those that you trust. Its checkpoint is the search's, and is left
alone: give the sample its own with --checkpoint, from which `pagsdask report` then draws it."""

_EXIT_CODES = """\
exit codes:
  0    done
  1    an error stopped the run
  2    a mistake in the arguments or in a file
  3    the run found no feasible point
  130  interrupted
  143  ended by SIGTERM"""


class _Parser(argparse.ArgumentParser):
    """Offers the nearest command or option. Takes no abbreviation, which a new option could break."""

    def __init__(self, **settings: Any) -> None:
        self.flags: list[str] = []
        super().__init__(allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **settings)

    def add_argument(self, *names: Any, **settings: Any) -> argparse.Action:
        self.flags += [name for name in names if name.startswith("--")]
        return super().add_argument(*names, **settings)


def parse(words: list[str]) -> argparse.Namespace:
    parser = _Parser(
        prog="pagsdask",
        description="Find the global minimum of an expensive function or program, in parallel.",
        epilog=f"{_EXAMPLE}\n\n{_EXIT_CODES}",
    )
    parser.add_argument("--version", action="version", version=f"pagsdask {__version__}")
    group = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    commands = {}
    for name, (purpose, add_arguments) in _COMMANDS.items():
        commands[name] = command = group.add_parser(
            name, help=purpose, description=f"pagsdask {name}: {purpose}."
        )
        add_arguments(command)
        command.add_argument("--debug", action="store_true", help="show the traceback of an error")
    if not words:
        parser.exit(2, parser.format_help())
    if words[0] not in commands and not words[0].startswith("-"):
        hint = f" Did you mean `pagsdask run {words[0]}`?" if words[0].endswith(".toml") else ""
        hint = hint or suggestion(words[0], commands) or f" There are {', '.join(commands)}."
        parser.error(f"there is no command {words[0]!r}.{hint}")
    arguments, unknown = parser.parse_known_args(
        _with_whole_lists(words) if words[0] in ("tell", "sample") else words
    )
    for word in unknown:
        # argparse takes -1e-3 for an option, and misses values that follow an option.
        if "values" in arguments and (not word.startswith("-") or read_number(word) is not None):
            arguments.values = [*arguments.values, word]
            continue
        owner = commands.get(words[0], parser)
        owner.error(f"{word!r} is not understood.{suggestion(word.partition('=')[0], owner.flags)}")
    return arguments


def _with_whole_lists(words: list[str]) -> list[str]:
    """Without quotes, a shell splits gain=[1, -2] at its spaces."""
    joined: list[str] = []
    for word in words:
        if joined and re.fullmatch(r"([^=]+=)?\[[^\]]*", joined[-1]) and "=" not in word:
            joined[-1] += f" {word}"
        else:
            joined.append(word)
    return joined


def _run(command: _Parser) -> None:
    command.epilog = (
        "A run file executes code: run only those that you trust. The options above replace its own.\n"
        "Ctrl-C stops with the best so far, and the same command resumes from the checkpoint.\n\n"
        + _EXIT_CODES
    )
    _running(command)


def _sample(command: _Parser) -> None:
    command.epilog = _SAMPLE_EXAMPLES
    command.add_argument(
        "--design",
        metavar="KIND",
        help="sobol (the default), grid, one-at-a-time, or a CSV or .xlsx file of points",
    )
    lists: dict[str, Any] = {"nargs": "+", "action": "extend"}
    command.add_argument(
        "--levels", **lists, metavar="N", help="values of each variable: N, NAME=N or NAME=[1,2,5]"
    )
    point = "a search's checkpoint, or NAME=VALUE"
    command.add_argument("--through", **lists, metavar="POINT", help=f"hold other variables here: {point}")
    command.add_argument(
        "--around", **lists, metavar="POINT", help=f"copy this design within its tolerances: {point}"
    )
    _running(command)


def _running(command: _Parser) -> None:
    _graph(command)
    _search(command)
    command.add_argument("--max-cost", type=number, metavar="COST", help="the budget, in the units of costs")
    command.add_argument("--max-time", type=number, metavar="SECONDS", help="start no trial after this")
    _json(command)


def _try(command: _Parser) -> None:
    command.epilog = (
        "A variable that is not given has its value in the file's x0, or the middle of its range."
    )
    _run_file(command)
    command.add_argument("values", nargs="*", metavar="NAME=VALUE", help="the value of a variable")
    _json(command)


def _ask(command: _Parser) -> None:
    _run_file(command)
    which = command.add_mutually_exclusive_group()
    which.add_argument("-n", type=number, default=1, metavar="N", help="how many points to give")
    which.add_argument("--pending", action="store_true", help="give again those that have not been told")
    command.flags.append("--pending")
    command.add_argument(
        "--fixed", nargs="+", action="extend", metavar="NAME=VALUE", help="hold variables at these values"
    )
    _search(command)
    _json(command)


def _tell(command: _Parser) -> None:
    command.epilog = (
        "If a variable was not as asked, add NAME=VALUE with the value that was used.\n"
        "Telling a trial again corrects it."
    )
    _trial(command)
    command.add_argument(
        "values",
        nargs="*",
        metavar="VALUE",
        help="a number, one for each residual of a fit, or for each output NAME=NUMBER or NAME=[1,2,3]",
    )
    command.add_argument("--failed", action="store_true", help="the trial gave no result")


def _withdraw(command: _Parser) -> None:
    command.epilog = "Its point then counts as untried. `tell` can enter it again."
    _trial(command)


def _trial(command: _Parser) -> None:
    _run_file(command)
    command.add_argument("trial", type=number, metavar="TRIAL", help="the number that ask gave")
    _checkpoint(command)
    _json(command)


def _run_file(command: _Parser) -> None:
    command.add_argument("file", metavar="FILE", help="a run file (TOML)")


def _checkpoint(command: _Parser) -> None:
    command.add_argument("--checkpoint", metavar="PATH", help="keep each trial here, and resume from here")


def _search(command: _Parser) -> None:
    _checkpoint(command)
    command.add_argument("--known", metavar="FILE", help="earlier trials: CSV, .xlsx, netCDF or a checkpoint")
    command.add_argument("--max-trials", type=number, metavar="N", help="the budget, saved trials included")
    command.add_argument("--seed", type=number, metavar="N", help="vary the random choices")


def _graph(command: _Parser) -> None:
    _run_file(command)
    command.add_argument("--cluster", metavar="FILE", help="use the cluster in this YAML file")
    command.add_argument(
        "--workers", type=number, metavar="N", help="use N local processes; -1 for every core, 0 for none"
    )


def _show(command: _Parser) -> None:
    _stored(command)
    _json(command)


def _watch(command: _Parser) -> None:
    command.epilog = "It ends with the run, or at Ctrl-C. Without a terminal it prints the view once."
    command.add_argument("file", metavar="FILE", help="the checkpoint of a run")


def _report(command: _Parser) -> None:
    _stored(command)
    command.add_argument("-o", "--output", metavar="PATH", help="by default FILE's name as .html")


def _plot(command: _Parser) -> None:
    _stored(command)
    command.add_argument(
        "-o", "--output", metavar="PATH", help="a .png, .svg or .pdf file; by default FILE's name as .png"
    )
    command.add_argument("--kind", default=KINDS[0], help=f"{KINDS[0]} (the default), {', '.join(KINDS[1:])}")
    command.add_argument(
        "--variables",
        nargs="+",
        metavar="NAME",
        help="the axes of section or parallel, outputs too; or the slices or curves",
    )
    command.add_argument("--criteria", nargs="+", type=number, metavar="N", help="the axes of front, from 0")
    command.add_argument(
        "--of", metavar="OUTPUT", help="what importance, slices, series, fit or a sample's plot is about"
    )
    command.add_argument(
        "--constraint",
        type=_text_or_place,
        metavar="TEXT",
        help="for margins or series; or its place, from 0",
    )


def _export(command: _Parser) -> None:
    _stored(command)
    command.add_argument("output", metavar="OUTPUT", help="a .csv or .nc (netCDF) file")


def _stored(command: _Parser) -> None:
    command.add_argument("file", metavar="FILE", help="a checkpoint, even of a live run, or a netCDF export")


def _json(command: _Parser) -> None:
    command.add_argument("--json", action="store_true", help="print the result as JSON, and nothing else")


def _text_or_place(text: str) -> str | int:
    return int(text) if text.isdecimal() else text


def number(text: str) -> float:
    """argparse names this function in its error."""
    try:
        return int(text)
    except ValueError:
        return float(text)


_COMMANDS = {
    "try": ("make one trial of a run file, keep its folder, and print what it gave", _try),
    "run": ("solve the problem in a run file", _run),
    "sample": ("sweep a run file's variables, or check a design against its tolerances", _sample),
    "show": ("print the best of the stored trials", _show),
    "watch": ("follow a run from another terminal", _watch),
    "report": ("write the result, its plots and its trials as one HTML file", _report),
    "plot": ("draw stored trials", _plot),
    "export": ("save stored trials as CSV or netCDF", _export),
    "graph": ("check a run file, and draw its task tree with the slots it needs", _graph),
    "ask": ("get the next points of a search whose trials you make by hand", _ask),
    "tell": ("report the result of a trial that ask gave, or correct it", _tell),
    "withdraw": ("take back a trial that ask gave, told or not", _withdraw),
}
