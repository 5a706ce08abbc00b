"""Runs a command, and turns whatever goes wrong into a message and an exit code."""

import os
import sys
import sysconfig
import traceback
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from pagsdask.cli import by_hand, commands, one_trial, sampling
from pagsdask.cli.commands import Exit
from pagsdask.cli.parser import parse
from pagsdask.cli.settings import in_toml
from pagsdask.cli.watch.screen import watch
from pagsdask.evaluation.program import ProgramError
from pagsdask.visible import visible

_COMMANDS = {
    "try": one_trial.try_once,
    "run": commands.run,
    "sample": sampling.sample,
    "show": commands.show,
    "watch": watch,
    "report": commands.report,
    "plot": commands.plot,
    "export": commands.export,
    "graph": commands.graph,
    "ask": by_hand.ask,
    "tell": by_hand.tell,
    "withdraw": by_hand.withdraw,
}
# The library raises these with a message that stands on its own.
_EXPLAINED = (ValueError, TypeError, OSError, ImportError, RuntimeError, ProgramError)
# The name that cloudpickle gives the file of a function that it sent to a worker.
_SENT = "<dynamic-code>"
_NOT_THE_USERS = (
    str(Path(__file__).parents[1]) + os.sep,
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
)


def main(words: Sequence[str] | None = None) -> int:
    arguments = parse(list(sys.argv[1:] if words is None else words))
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        reconfigure(errors="backslashreplace")
    with warnings.catch_warnings():
        warnings.showwarning = _show_warning
        try:
            code = _COMMANDS[arguments.command](arguments)
            sys.stdout.flush()
        except KeyboardInterrupt:
            return Exit.INTERRUPTED
        except (Exception, SystemExit) as error:
            return _failure(error, arguments.debug)
    return code


def _failure(error: BaseException, debug: bool) -> int:
    in_a_run = hasattr(error, "result")
    if isinstance(error, SystemExit) and not in_a_run:
        raise error
    if isinstance(error, BrokenPipeError) and not in_a_run:
        # The reader, such as `head`, has seen enough. Python would complain again as it flushes on exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.DONE
    if debug:
        print(visible("".join(traceback.format_exception(error))), end="", file=sys.stderr)
    else:
        print(f"pagsdask: {visible(_explanation(error))}", file=sys.stderr)
    return Exit.MISTAKE if isinstance(error, _EXPLAINED) and not in_a_run else Exit.ERROR


def _explanation(error: BaseException) -> str:
    """The message, and the line of the user's own code that raised it."""
    frames = traceback.extract_tb((error.__cause__ or error).__traceback__)
    own = [frame for frame in frames if _is_users(frame)]
    lines = [str(error) if own else in_toml(str(error))]
    if isinstance(error, OSError) and error.filename is not None and not own:
        lines = [f"{error.filename}: {error.strerror}."]
    elif (own and not error.__cause__) or not isinstance(error, _EXPLAINED):
        lines = [f"{type(error).__name__}: {error}"]
    lines += [_place(frame) for frame in own[-1:]]
    for note in getattr(error, "__notes__", ()):
        # The error itself is out of reach here.
        text = note.removeprefix("pagsdask: ").replace(
            "The finished trials are in this error's `result`; ", ""
        )
        lines.append(text[:1].upper() + text[1:].replace('on_error="skip"', 'In [run], on_error = "skip"'))
    if not own and not isinstance(error, _EXPLAINED):
        lines.append("--debug shows the traceback.")
    return "\n".join(lines)


def _is_users(frame: traceback.FrameSummary) -> bool:
    return frame.filename == _SENT or (bool(frame.line) and not frame.filename.startswith(_NOT_THE_USERS))


def _place(frame: traceback.FrameSummary) -> str:
    if frame.filename == _SENT:
        return f"  in {frame.name}, line {frame.lineno}"
    return f"  at {frame.filename}, line {frame.lineno}: {frame.line}"


def _show_warning(message: Any, *details: Any, **more: Any) -> None:
    print(f"pagsdask: warning: {visible(str(message))}", file=sys.stderr)
