"""An external program as an objective or a constraint: a point goes in, and numbers come out."""

import dataclasses
import hashlib
import os
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pagsdask.checks import finite, whole
from pagsdask.evaluation.current import current_trial, link_folder
from pagsdask.evaluation.program import files, settings
from pagsdask.evaluation.program.errors import CannotRun, ProgramError
from pagsdask.evaluation.program.launch import Launcher, cannot_run, preparing
from pagsdask.evaluation.program.outputs import Outputs, read_progress
from pagsdask.evaluation.program.placeholders import Placeholders
from pagsdask.evaluation.program.process_group import Family
from pagsdask.evaluation.program.progress import UNBUFFERED
from pagsdask.evaluation.program.wiring import Wiring, samples_of
from pagsdask.evaluation.program.written import only_placeholders
from pagsdask.problem.outcomes import TrialFailure
from pagsdask.problem.space import Space
from pagsdask.problem.values import Values

_THREAD_LIMITS = ("OMP_NUM_THREADS", "MKL_NUM_THREADS", "OPENBLAS_NUM_THREADS")
_SCRIPTS = (".py", ".sh", ".jl", ".m", ".pl", ".r")

_Paths = str | os.PathLike[str] | Sequence[str | os.PathLike[str]]


class AsStep(NamedTuple):
    """What a program needs in order to run as a step of a trial."""

    token: str
    """Tells the kept folders of this run from those of others."""
    name: str
    prepare: Callable[[Path], None]
    """Puts the files of earlier steps in the folder."""
    collect: Callable[[Path, bool], None]
    """Takes the files for later steps from the folder. It is told whether that is kept."""
    stop: threading.Event


class Program:
    """A function that runs a program in a fresh folder, and returns its outputs.

    In `command`, `templates` and `env`, `{name}` or `{name:.4f}` stands for a variable. So do `{trial}` and
    `{seed}` for those of `current_trial()`, `{cores}`, `{here}` for `home`, and `{python}`. If nothing
    names a variable, all their values follow the last argument.

    Args:
        command: The program and its arguments. No shell reads them.
        templates: Text files that are written into the folder, filled in. Other braces stay as they are.
        inputs: Files and folders that are copied into the folder.
        stdin: The template or input that the program reads as its standard input.
        outputs: For each name, a regular expression whose one group is the number, at its last match on
            stdout. Or a dict with `file`; with a `pattern`, the `key` in JSON or `name = value` lines, or
            a table's `column`; with `take`: "last", "first", "min", "max", a match's number, or "all" for
            a series; and with a `unit` and a `description`. Or the name of one file of JSON or such
            lines, for all its numbers. Without it the result is the numbers on the last line of stdout.
        progress: A regular expression whose one group is the objective's value so far, on lines of stdout
            while the program runs; or a dict of a `file` and a `pattern`. Each match is a report, as with
            `current_trial().report`, and a program that should give up is ended.
        exit_codes: Those besides 0 after which the outputs are read: numbers, or names such as "SIGFPE".
        env: Further environment variables.
        cores: How many cores the program may use: `{cores}`, and its limit on threads.
        timeout: Seconds after which the program is ended, and its trial marked as timed out.
        scratch: Where the folders are made. By default, with the temporary files. `$NAME` is an
            environment variable of the machine that runs the trial.
        keep: Which folders stay: "all" (or True), "failed" or "best". The table of trials names them.
        home: Where relative paths start. By default, the current folder.
    """

    def __init__(
        self,
        command: _Paths,
        *,
        templates: _Paths = (),
        inputs: _Paths = (),
        stdin: str | os.PathLike[str] | None = None,
        outputs: Mapping[str, Any] | str | os.PathLike[str] | None = None,
        progress: str | Mapping[str, str] | None = None,
        exit_codes: int | str | Sequence[int | str] = (),
        env: Mapping[str, Any] | None = None,
        cores: int | None = None,
        timeout: float | None = None,
        scratch: str | os.PathLike[str] | None = None,
        keep: bool | str = False,
        home: str | os.PathLike[str] = ".",
    ) -> None:
        if os.name != "posix":
            raise ValueError("programs need Linux, macOS or WSL. Call yours from a Python function.")
        self._home = home = Path.cwd() / Path(settings.read_folder("home", home)).expanduser()
        self._inputs = [files.existing(home, "inputs", name) for name in settings.listed(inputs)]
        sources = [files.existing(home, "templates", name) for name in settings.listed(templates)]
        decks = files.read_templates(sources, self._inputs)
        self.wiring = Wiring(settings.read_command(command), decks, settings.read_environment(env))
        self.timeout = None if timeout is None else finite("timeout", timeout, above=0)
        self._launcher = Launcher(
            home,
            None if stdin is None else files.name_in_folder(stdin, home, decks, self._inputs),
            None if outputs is None else Outputs(outputs),
            settings.read_exit_codes(exit_codes),
            self.timeout,
            None if progress is None else read_progress(progress),
        )
        self.cores = None if cores is None else whole("cores", cores)
        self._scratch = None if scratch is None else settings.read_folder("scratch", scratch)
        self.keep = settings.read_keep(keep)
        self.samples: Mapping[str, Sequence[Any]] = {}
        """Once it is fitted to a problem: each name that a placeholder may have, with some of its values."""
        self.names: set[str] = set()
        """Those that it gets, and the built-in ones that it uses."""
        self.unfilled: set[str] = set()
        """The other words that it has in braces."""
        self.elsewhere = False
        """Whether it is known to run on other machines, so that this one need not have it."""
        self._placeholders: Placeholders | None = None
        self._unnamed: tuple[Space, Values] | None = None
        self._stop = threading.Event()

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_stop"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _stop=threading.Event())

    def __str__(self) -> str:
        return " ".join(self.wiring.command)

    def __repr__(self) -> str:
        return f"Program({list(self.wiring.command)})"

    def __call__(self, point: Any) -> Any:
        return self.run(self._by_name(point))

    def run(self, values: Mapping[str, Any], step: AsStep | None = None) -> Any:
        if self._placeholders is None:  # It is called by hand, outside a search.
            return self._with_names(dict.fromkeys(values, ()), list(values)).run(values)
        placeholders = self._placeholders
        stop = self._stop if step is None else step.stop
        trial, cores = current_trial(), self._cores()
        built_in = self._paths() | {"trial": max(trial.number, 0), "seed": trial.seed, "cores": cores or 1}
        meanings = {name: built_in[name] for name in built_in.keys() - placeholders.variables}
        meanings |= {name: values[name] for name in placeholders.variables if name in values}
        for name, value in meanings.items():
            if isinstance(value, float) and value != value and name in self.names:
                raise TrialFailure(f"{name} is not a number here, so {self.program_name} was not run.")
        arguments = self.wiring.arguments(placeholders, meanings)
        # Where the cores are shared among MPI ranks, the cluster says how many threads each has.
        threads = os.environ.get("PAGSDASK_THREADS") or cores
        limits = dict.fromkeys(_THREAD_LIMITS, str(threads)) if threads else {}
        environment = limits | (UNBUFFERED if self.reports else {})
        environment |= self.wiring.environment(placeholders, meanings)

        def filled_in(file: str) -> str | None:
            decks = (only_placeholders(one.text) for one in self.wiring.templates if one.name == file)
            return next((placeholders.fill_template(text, meanings) for text in decks), None)

        name, folder, kept = Path(arguments[0]).name, None, False
        with ExitStack() as guarded:
            try:
                with preparing("its folder"):
                    folder = self._new_folder(trial.number)
                    family = Family(folder, disposable=self.keep != "all")
                    guarded.callback(family.close)
                with preparing("a copy of its inputs and templates"):
                    files.copy_inputs(self._inputs, folder)
                    if step is not None:
                        step.prepare(folder)
                    for template in self.wiring.templates:
                        template.write(folder, placeholders.fill_template(template.text, meanings))
                arguments[0], kept = self._located(arguments[0], folder), self.keep == "all"
                result = self._launcher.run(arguments, environment, folder, stop, family, filled_in)
                kept = kept or self.keep == "best" or (self.keep == "failed" and not _is_finite(result))
                with preparing("a file in its folder"):
                    if step is not None:
                        step.collect(folder, kept)
                    if self.keep == "best":  # Only the run knows if it is, and it calls `discard`.
                        (folder / files.BEST_ONLY).write_text(
                            "This folder goes when a better trial is found.\n"
                        )
                return result
            except ProgramError as error:
                if folder is None:
                    raise CannotRun(f"{name} {error}") from None
                kept = kept or (self.keep == "failed" and not stop.is_set())
                shown = _kept_as(folder, trial.number, step) if kept else None
                raise self._launcher.explained(error, name, folder, shown) from None
            finally:
                if kept and folder is not None:
                    _keep(folder, trial.number, step)
                elif folder is not None:
                    shutil.rmtree(folder, ignore_errors=True)

    @property
    def program_name(self) -> str:
        """That of its script, if it runs one."""
        first, *rest = self.wiring.command
        return Path(next((part for part in rest[:1] if part.lower().endswith(_SCRIPTS)), first)).stem

    @property
    def reports(self) -> bool:
        """Whether it has `progress`."""
        return self._launcher.progress is not None

    @property
    def labels(self) -> dict[str, dict[str, str]]:
        """The `unit` and the `description` of each output that has either."""
        outputs = self._launcher.outputs
        return {} if outputs is None else outputs.labels

    @property
    def output_names(self) -> tuple[str, ...] | None:
        """None if only a trial can tell."""
        outputs = self._launcher.outputs
        return () if outputs is None else outputs.names

    def fingerprint(self) -> str:
        """A text that changes when the command, a script, a template, an input or a pattern is edited."""
        wiring, launcher = self.wiring, self._launcher
        decks = [(one.name, one.text) for one in wiring.templates]
        reading = launcher.stdin, launcher.outputs, sorted(launcher.exit_codes)
        digest = hashlib.sha256(ascii((wiring.command, decks, wiring.env, reading)).encode())
        for fingerprint in files.fingerprints([*self._scripts(), *self._inputs]):
            digest.update(fingerprint)
        return digest.hexdigest()[:16]

    def for_space(
        self, space: Space, values: Values, *, objective: bool = True, elsewhere: bool = False
    ) -> "Program":
        """A copy for these variables and values, once all that can be checked without a trial has been.

        If it runs `elsewhere`, this machine need not have the program.
        """
        if not objective and self.keep == "best":
            raise ValueError('keep="best" is for the objective. Other programs can keep "all" or "failed".')
        if not objective and self.reports:
            raise ValueError("progress is the objective's value so far. Leave it out of a constraint.")
        bound = self._fitted(samples_of(space) | values.samples(values.inputs, {}), space.names, elsewhere)
        bound._unnamed = None if space.named else (space, values)
        return bound

    def for_step(
        self,
        samples: Mapping[str, Sequence[Any]],
        appended: Sequence[str],
        elsewhere: bool,
        last_line: bool,
        timeout: float | None,
    ) -> "Program":
        """Like `for_space`. Without `outputs` it gives nothing, unless its `last_line` is to be read."""
        bound = self._fitted(samples, appended, elsewhere)
        timeout = min(filter(None, (timeout, self.timeout)), default=None)
        bound._launcher = dataclasses.replace(bound._launcher, last_line=last_line, timeout=timeout)
        return bound

    @staticmethod
    def discard(folder: str) -> None:
        """Remove a folder that was kept only for as long as its trial was the best."""
        # A checkpoint can name any path, such as that of a folder which an earlier run kept for good.
        if Path(folder, files.BEST_ONLY).is_file():
            shutil.rmtree(folder, ignore_errors=True)

    def stop(self) -> None:
        """End the calls that are under way in other threads, and any later ones."""
        self._stop.set()

    def _fitted(
        self, samples: Mapping[str, Sequence[Any]], appended: Sequence[str], elsewhere: bool
    ) -> "Program":
        placeholders = Placeholders(list(samples))
        self.wiring.check(placeholders, samples)
        first = self.wiring.command[0]
        fixed = self._paths().keys() - samples.keys()
        if not (elsewhere or self.elsewhere) and all(
            name in fixed for name, _ in placeholders.in_argument(first)
        ):
            program = self._located(placeholders.fill_argument(first, self._paths()) or first)
            path = placeholders.fill_argument(self.wiring.env.get("PATH", ""), self._paths())
            if shutil.which(program, path=path or None) is None:
                raise ValueError(cannot_run(program))
        bound = self._with_names(samples, appended)
        bound._stop = threading.Event()
        bound.unfilled = self.wiring.words() - samples.keys() - bound.names
        named = [
            Path(part.replace("{here}", str(self._home))) for part in self.wiring.command if "{here}" in part
        ]
        # A template travels with the run, so its file may go.
        scripts = [
            one for one in self._scripts() if all(one != deck.source for deck in self.wiring.templates)
        ]
        needed = files.lasting_files([*scripts, *filter(os.path.isfile, named), *self._inputs])
        bound._launcher = dataclasses.replace(self._launcher, needed=needed)
        return bound

    def _with_names(self, samples: Mapping[str, Sequence[Any]], appended: Sequence[str]) -> "Program":
        bound = object.__new__(type(self))
        vars(bound).update(
            vars(self), samples=samples, _placeholders=(placeholders := Placeholders(list(samples)))
        )
        used = self.wiring.names(placeholders)
        appended = () if used & samples.keys() else tuple(appended)
        bound.names, bound.wiring = used | set(appended), dataclasses.replace(self.wiring, appended=appended)
        return bound

    def _by_name(self, point: Any) -> Mapping[str, Any]:
        if isinstance(point, Mapping):
            return point
        if self._unnamed is None:
            return {f"x{place}": value for place, value in enumerate(point)}
        space, values = self._unnamed
        x = np.array([space.number_of(place, value) for place, value in enumerate(point)])
        # In an array, whole numbers come as floats.
        return space.by_name(x) | values.for_one(values.inputs, x)

    def _scripts(self) -> list[Path]:
        """The program's own file, and scripts. Any other file that an argument names may be one it writes."""
        first, *rest = (part.replace("{here}", str(self._home)) for part in self.wiring.command)
        scripts = [part for part in rest if part.lower().endswith(_SCRIPTS)]
        return [self._home / part for part in (first, *scripts) if os.path.isfile(self._home / part)]

    def _new_folder(self, number: int) -> Path:
        scratch = None
        if self._scratch is not None:
            scratch = self._home / settings.expanded("scratch", self._scratch)
            scratch.mkdir(parents=True, exist_ok=True)
        prefix = "pagsdask-trial-" + ("" if number < 0 else f"{number:04d}-")
        return Path(tempfile.mkdtemp(prefix=prefix, dir=scratch))

    def _cores(self) -> int | None:
        """None if nobody has said, and the program then chooses its own number of threads."""
        if cores := self.cores or os.environ.get("PAGSDASK_CORES"):
            return int(cores)
        return 1 if "cores" in self.names - self.samples.keys() else None

    def _paths(self) -> dict[str, Any]:
        return {"here": str(self._home), "python": sys.executable}

    def _located(self, program: str, folder: Path | None = None) -> str:
        """A program that is itself a template runs as it was filled in, in a trial's `folder`."""
        for template in self.wiring.templates:
            if folder is not None and self._home / program == template.source:
                return str(folder / template.name)
        return str(self._home / program) if "/" in program or (self._home / program).is_file() else program


def _kept_as(folder: Path, number: int, step: AsStep | None) -> Path:
    """The kept folders of a trial's steps lie side by side."""
    return (
        folder if step is None else folder.with_name(f"pagsdask-trial-{number:04d}-{step.token}") / step.name
    )


def _keep(folder: Path, number: int, step: AsStep | None) -> None:
    if step is not None and folder.is_dir():
        target = _kept_as(folder, number, step)
        target.parent.mkdir(exist_ok=True)
        shutil.rmtree(target, ignore_errors=True)  # That of an attempt whose worker was lost.
        folder = folder.rename(target).parent
    link_folder(str(folder))


def _is_finite(result: Any) -> bool:
    return result is None or all(
        np.isfinite(one).all() for one in (result.values() if isinstance(result, dict) else [result])
    )
