"""Compiles numba kernels, keeps their machine code in a folder, and launches those for a GPU."""

import atexit
import contextlib
import functools
import hashlib
import os
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numba
import numpy as np
from numba.core import errors, event
from numba.core.compiler_lock import global_compiler_lock
from numba.extending import is_jitted

Function = TypeVar("Function", bound=Callable[..., Any])

THREADS_A_BLOCK = 128
# numba's simulator can run only one CUDA kernel at a time, and one GPU gains nothing from more.
launching = threading.RLock()

_PACKAGE = __name__.partition(".")[0]
_njit: Any = numba.njit
_ANY_ORDER = {"reassoc", "contract", "nsz"}

# numba compiles a function again for each integer type, and each constant, that it is called with.
int64: Callable[[Any], int] = np.int64  # type: ignore[assignment]


def kernel(function: Function) -> Function:
    """Compile and cache a function that Python calls. It may not allocate arrays.

    Leaving out numba's reference counting halves both the compile time and the time of a step.
    """
    return _cached(function, _nrt=False)


def vector_kernel(function: Function) -> Function:
    """A kernel that may allocate, and may add in any order, so that its loops use vector instructions."""
    return _cached(function, fastmath=_ANY_ORDER)


def _cached(function: Function, **options: Any) -> Function:
    jit = functools.partial(_njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True, **options)
    root = _cache_root()
    if root is None:
        return jit()(function)
    # numba notices edits only to a kernel's own file. A folder for each state of the files that it
    # draws on keeps an upgrade from running stale code. numba reads the setting once, right here.
    settings: Any = numba.config
    usual = settings.CACHE_DIR
    settings.CACHE_DIR = str(root / _digest(function.__module__))
    try:
        return jit(cache=True)(function)
    except RuntimeError:  # The folder cannot be made, as on a full disk.
        return jit()(function)
    finally:
        settings.CACHE_DIR = usual


def inner(function: Function, **options: Any) -> Function:
    """Compile a function that only kernels call. It is cached as a part of them."""
    bare = {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return _njit(error_model="numpy", **bare, **options)(function)


def inlined(function: Function) -> Function:
    """An `inner` function that is copied into its callers, since passing many arrays is slow."""
    return inner(function, forceinline=True)


def vector_inner(function: Function) -> Function:
    """An `inner` function that may add in any order.

    It is copied into its callers. Otherwise a process that compiles would call another copy than one that
    loads the cache, with another order of addition, and the two would make different trials.
    """
    return inner(function, fastmath=_ANY_ORDER, forceinline=True)


def entry_point(function: Any, *arguments: Any) -> Callable[..., Any]:
    """A kernel's machine code for arguments of just these types, which it then no longer checks."""
    return function.compile(tuple(map(numba.typeof, arguments)))


def is_cached(module: ModuleType) -> bool:
    """Whether an earlier run has compiled every kernel of this module."""
    names = [
        name
        for name, value in vars(module).items()
        if is_jitted(value) and not value.targetoptions.get("no_cpython_wrapper")
    ]
    root = _cache_root()
    indexes = list((root / _digest(module.__name__)).glob("*/*.nbi")) if root else []
    return all(any(f".{name}-" in index.name for index in indexes) for name in names)


def in_background(function: Callable[[], None]) -> None:
    """Call it in a thread, for the kernels that it compiles. Whoever needs one of them waits for it."""
    # Where colorama is installed, the compiler swaps sys.stdout and sys.stderr around each message that it
    # makes, to no effect on the message. From a thread, that would undo another thread's redirections.
    vars(errors)["ColorShell"] = contextlib.nullcontext
    thread = threading.Thread(target=function, name="pagsdask-compile", daemon=True)
    atexit.register(_break_off, thread)
    if hasattr(os, "register_at_fork"):  # A child would inherit the compiler's lock, but not its holder.
        lock = global_compiler_lock
        os.register_at_fork(before=lock.acquire, after_in_parent=lock.release, after_in_child=lock.release)
    thread.start()


def _break_off(thread: threading.Thread) -> None:
    """A process may crash if it exits while a thread is inside LLVM, so it leaves between two passes."""

    class Exit(event.Listener):
        def on_start(self, _: Any) -> None:
            if threading.current_thread() is thread:
                raise SystemExit

        def on_end(self, _: Any) -> None:
            pass

    event.register("numba:run_pass", Exit())
    thread.join()


def on_device(argument: Any) -> Any:
    """An argument that stays the same from launch to launch, so that an array is sent only once."""
    from numba import cuda

    if hasattr(argument, "__cuda_array_interface__"):
        return cuda.as_cuda_array(argument)
    if not isinstance(argument, np.ndarray):
        return argument
    return cuda.to_device(argument if argument.flags.forc else np.ascontiguousarray(argument))


def run_threads(kernel: Any, count: int, *arguments: Any) -> None:
    """Launch `kernel` on at least `count` threads."""
    threads = min(count, THREADS_A_BLOCK)
    with launching, warnings.catch_warnings():
        # The first batches are small on purpose.
        warnings.filterwarnings("ignore", message=".*Grid size .* under-utilization")
        kernel[-(-count // threads), threads](*arguments)


@functools.cache
def _cache_root() -> Path | None:
    """The first folder that can be written: numba's own, the package's, the user's."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    candidates = [Path(__file__).parent / "__pycache__", Path(home)]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        candidates.insert(0, Path(chosen))
    for candidate in candidates:
        folder = candidate / "pagsdask-kernels"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


@functools.cache
def _digest(module_name: str) -> str:
    """A hash of a module's source, and of our modules whose kernels or types it draws on."""
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(str(module.__file__)).read_bytes())
    imported = {
        value.__name__ if isinstance(value, ModuleType) else value.__module__
        for value in vars(module).values()
        if isinstance(value, ModuleType) or is_jitted(value) or isinstance(value, type)
    }
    for name in sorted(imported - {module_name}):
        if name.startswith(f"{_PACKAGE}."):
            digest.update(_digest(name).encode())
    return digest.hexdigest()[:16]


class _CompileNotice(event.Listener):
    """Explains the pause the first time that one of our kernels misses the cache."""

    said = False

    def on_start(self, compiling: Any) -> None:
        module = compiling.data["dispatcher"].py_func.__module__ or ""
        if not self.said and module.startswith(f"{_PACKAGE}.") and ".testbed" not in module:
            self.said = True
            kept = "later runs reuse them" if _cache_root() else "set NUMBA_CACHE_DIR to keep them"
            print(f"pagsdask: compiling kernels (up to 30 s); {kept}", file=sys.stderr, flush=True)

    def on_end(self, compiling: Any) -> None:
        pass


event.register("numba:compile", _CompileNotice())
