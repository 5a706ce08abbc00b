"""The subcommands that run a search or look at one. Each takes the arguments and returns the exit code."""

import json
import math
import os
import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from enum import IntEnum
from pathlib import Path
from typing import Any

from pagsdask.cli.run_file import RunFile, read_run_file
from pagsdask.cli.task_tree import task_tree
from pagsdask.cli.watch.reader import STATES, state_of
from pagsdask.files.csv_in import is_csv
from pagsdask.results.loading import load
from pagsdask.results.report import summary
from pagsdask.results.result import REASONS, Result
from pagsdask.visible import visible

_PICTURES = (".png", ".svg", ".pdf")


class Exit(IntEnum):
    DONE = 0
    ERROR = 1
    MISTAKE = 2
    INFEASIBLE = 3
    INTERRUPTED = 130
    TERMINATED = 143


def run(arguments: Namespace) -> int:
    return solve(read_run_file(arguments.file, overrides(arguments)), arguments)


def solve(file: RunFile, arguments: Namespace) -> int:
    checkpoint = file.options.get("checkpoint")
    if checkpoint is None and sys.stderr.isatty():
        _tell("Without --checkpoint the trials are not kept, so they cannot be resumed, plotted or exported.")
    try:
        with stdout_to_stderr() if arguments.json else nullcontext():
            result = file.solve()
    except BaseException as error:
        if isinstance(so_far := getattr(error, "result", None), Result) and (
            arguments.json or so_far.feasible
        ):
            print_result(so_far, arguments.json)
        raise
    print_result(result, arguments.json)
    if stopped := {"interrupted": Exit.INTERRUPTED, "terminated": Exit.TERMINATED}.get(result.reason):
        if checkpoint is not None:
            _tell(f"The same command resumes from {checkpoint}.")
        return stopped
    if file.is_sample:
        return Exit.DONE if result.success else Exit.ERROR
    return Exit.DONE if result.feasible else Exit.INFEASIBLE


def graph(arguments: Namespace) -> int:
    print(visible(task_tree(read_run_file(arguments.file, overrides(arguments)))))
    return Exit.DONE


def show(arguments: Namespace) -> int:
    result = load_stored(arguments.file)
    state = state_of(arguments.file, result.reason)
    if arguments.json:
        print(json.dumps(result_data(result, state), allow_nan=False))
    else:
        print(summary.as_text(result, _message(result, state)))
    return Exit.DONE


def report(arguments: Namespace) -> int:
    from pagsdask.results.report.html.page import SUFFIXES, write_report

    output = _output(arguments.output or f"{Path(arguments.file).stem}.html", arguments.file, SUFFIXES)
    result = load_stored(arguments.file)
    write_report(result, output, _message(result, state_of(arguments.file, result.reason)))
    print(f"Wrote {output}")
    return Exit.DONE


def plot(arguments: Namespace) -> int:
    from matplotlib.figure import Figure

    name = Path(arguments.file).stem + ("" if arguments.kind == "overview" else f"-{arguments.kind}")
    output = _output(arguments.output or f"{name}.png", arguments.file, _PICTURES)
    figure = Figure()
    choices = {name: getattr(arguments, name) for name in ("variables", "criteria", "constraint")}
    load_stored(arguments.file).plot(arguments.kind, ax=figure, output=arguments.of, **choices)
    figure.savefig(output, dpi=130)
    print(f"Wrote {output}")
    return Exit.DONE


def export(arguments: Namespace) -> int:
    output = _output(arguments.output, arguments.file, (".csv", ".nc"))
    result = load_stored(arguments.file)
    if output.suffix.lower() == ".csv":
        result.to_csv(output)
    else:
        result.trials.to_netcdf(output)
    print(f"Wrote {result.trials.sizes['trial']:,} trials to {output}")
    return Exit.DONE


def overrides(arguments: Namespace) -> dict[str, Any]:
    """The options that replace keys of [run]."""
    names = ("workers", "cluster", "checkpoint", "known", "max_trials", "max_cost", "max_time", "seed")
    return {name: value for name, value in vars(arguments).items() if name in names and value is not None}


def load_stored(path: str) -> Result:
    with reading(path):
        return load(path)


def _message(result: Result, state: str) -> str:
    """The result's message, with what the checkpoint's lock adds to it."""
    unended = REASONS["running"][1]
    return result.message.replace(unended, STATES.get(state, unended))


@contextmanager
def reading(path: str) -> Iterator[None]:
    """Explains why `path` gives no stored trials."""
    if path.lower().endswith(".toml"):
        raise ValueError(f"{path} is a run file. Give the checkpoint that `run --checkpoint PATH` wrote.")
    if is_csv(path):
        raise ValueError(
            f"{path} lacks the bounds. Give a checkpoint or a netCDF export; `run --known` reads CSV."
        )
    try:
        yield
    except OSError as error:
        raise OSError(f"Cannot read {path}: {error.strerror or error}.") from None


def _output(path: str, source: str, suffixes: tuple[str, ...]) -> Path:
    output = Path(path).expanduser()
    if output.suffix.lower() not in suffixes:
        raise ValueError(f"{path}: end the name with {' or '.join(suffixes)}, which chooses the format.")
    if not output.parent.is_dir():
        raise ValueError(f"{path}: there is no folder {output.parent}.")
    if output.exists() and output.samefile(Path(source).expanduser()):
        raise ValueError(f"{path} is the file that holds the trials. Give another name.")
    return output


def result_data(result: Result, state: str | None = None) -> dict[str, Any]:
    """What --json prints."""
    data = summary.as_data(result) | {
        "cost": result.cost,
        "state": state or ("unknown" if result.reason == "running" else "ended"),
    }
    if (covariance := result.covariance) is not None:
        data["covariance"] = {
            name: {other: one if math.isfinite(one) else None for other, one in column.items()}
            for name, column in covariance.to_dict().items()
        }
    return data


def print_result(result: Result, as_json: bool) -> None:
    print(json.dumps(result_data(result), allow_nan=False) if as_json else summary.as_text(result))
    sys.stdout.flush()


def _tell(text: str) -> None:
    print(text, file=sys.stderr)


@contextmanager
def stdout_to_stderr() -> Iterator[None]:
    """Keeps what an objective prints out of the JSON, even from a worker's process."""
    sys.stdout.flush()
    saved = os.dup(1)
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        os.dup2(saved, 1)
        os.close(saved)
