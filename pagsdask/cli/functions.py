"""The programs and Python functions that a run file names."""

import importlib.util
import os
import shlex
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from pagsdask.checks import finite, suggestion
from pagsdask.cli.builtin import Builtin
from pagsdask.cli.settings import of_kind, path_in, table
from pagsdask.evaluation.program import Program
from pagsdask.problem.space import Space

_PROGRAM_KEYS = ("program", "inputs", "scratch", "keep", "timeout")


@dataclass(frozen=True)
class PythonFunction:
    """A function in a Python file that has not been run yet."""

    file: Path
    name: str

    def __str__(self) -> str:
        return f"{self.file.name}:{self.name}"


def read(
    where: str, entry: Any, home: Path, space: Space, options: Mapping[str, Any], single: bool
) -> PythonFunction | Program:
    kinds = ("function", "builtin") if where == "[objective]" else ("function",)
    keys = table(where, entry, (*_PROGRAM_KEYS, *kinds)).keys()
    if len(keys & {"program", "function"}) != 1:
        raise ValueError(f"{where} needs exactly one of these keys: {', '.join(('program', *kinds))}.")
    if "program" in keys:
        return _program(where, entry, home, space, options, single)
    for key in keys - {"function"}:
        raise ValueError(f"{where}: {key} is for a program, not a function.")
    path, _, name = of_kind(f"{where} function", entry["function"], str).rpartition(":")
    if not path.endswith(".py") or not name.isidentifier():
        raise ValueError(f'{where} function is {entry["function"]!r}: give the form "model.py:cost".')
    return PythonFunction(_existing(home, f"{where} function", path), name)


def _program(
    where: str, entry: dict[str, Any], home: Path, space: Space, options: Mapping[str, Any], single: bool
) -> Program:
    if os.name != "posix":
        raise ValueError(f"{where}: programs need Linux, macOS or WSL. Call yours from a Python function.")
    if options.get("vectorized") or options.get("device", "cpu") != "cpu":
        raise ValueError(f"{where}: a program gets one point at a time. Leave out vectorized and device.")
    command = entry["program"]
    if isinstance(command, str):
        command = shlex.split(command)
        if len(command) > 1:
            raise ValueError(f"{where} program goes through no shell, so give a list: {command}.")
    parts = of_kind(f"{where} program", command, list)
    if not parts or not all(isinstance(part, str) and "\0" not in part for part in parts):
        raise ValueError(
            f'{where} program is {command!r}: give text in quotes, as in ["./model", "{{x}}", "3"].'
        )
    inputs = of_kind(f"{where} inputs", entry.get("inputs", []), list)
    limits = {"timeout": entry.get("timeout"), "trial_timeout": options.get("trial_timeout")}
    seconds = [finite(name, value, above=0) for name, value in limits.items() if value is not None]
    program = Program(
        [os.path.expanduser(parts[0]), *parts[1:]],
        space.names,
        home,
        single,
        timeout=min(seconds, default=None),
        inputs=[str(_existing(home, f"{where} inputs", name)) for name in inputs],
        scratch=path_in(home, f"{where} scratch", entry["scratch"]) if "scratch" in entry else None,
        keep=of_kind(f"{where} keep", entry.get("keep", False), bool),
        integers=[name for name, low in space.columns(space.low[None]).items() if low.dtype.kind == "i"],
    )
    try:
        program.check(elsewhere="cluster" in options)
    except ValueError as error:
        raise ValueError(f"{where} program: {error}") from None
    return program


def _existing(home: Path, where: str, name: Any) -> Path:
    path = path_in(home, where, name)
    if not path.exists():
        near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
        raise ValueError(f"{where}: there is no file {path}.{near}")
    return path.resolve() if path.name in ("", "..") else path


@contextmanager
def importing() -> Iterator[Callable[[Any], Any]]:
    """Gives the function that makes a run file's entries callable. The imports are undone at the end."""
    import cloudpickle

    search_path, before = list(sys.path), set(sys.modules)
    modules: dict[Path, ModuleType] = {}
    by_value: dict[str, ModuleType] = {}

    def load(entry: Any) -> Any:
        if not isinstance(entry, PythonFunction):
            return entry.make() if isinstance(entry, Builtin) else entry
        if entry.file not in modules:
            modules[entry.file] = module = _run_module(entry.file)
            # Workers elsewhere cannot import the user's file or its neighbours, so they get their code.
            near = {
                name: sys.modules[name] for name in set(sys.modules) - before if _beside(name, entry.file)
            }
            for name, one in (near | {module.__name__: module}).items():
                cloudpickle.register_pickle_by_value(by_value.setdefault(name, one))
        callables = {name: one for name, one in vars(modules[entry.file]).items() if callable(one)}
        if entry.name not in callables:
            raise ValueError(
                f"{entry.file} has no function {entry.name!r}.{suggestion(entry.name, callables)}"
            )
        return callables[entry.name]

    try:
        yield load
    finally:
        sys.path[:] = search_path
        for name, module in by_value.items():
            cloudpickle.unregister_pickle_by_value(module)
            sys.modules.pop(name, None)


def _run_module(file: Path) -> ModuleType:
    """As for a script, the file's folder comes first in the search for what it imports."""
    sys.path.insert(0, str(file.parent))
    name = file.stem
    if name in sys.modules or not name.isidentifier():
        name = f"pagsdask_user_{len(sys.modules)}"
    spec: Any = importlib.util.spec_from_file_location(name, file)
    sys.modules[name] = module = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise ImportError(f"{file.name} could not be loaded: {type(error).__name__}: {error}") from error
    return module


def _beside(name: str, file: Path) -> bool:
    """Whether a module is Python source that was found in the folder of `file`."""
    source = Path(getattr(sys.modules[name], "__file__", None) or "")
    place = file.parent.joinpath(*name.split("."))
    return source in (place.with_name(f"{place.name}.py"), place / "__init__.py")
