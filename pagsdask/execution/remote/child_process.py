"""Runs trials in a child process of a worker, which can hang or crash without harm to the worker.

A thread cannot be stopped, so this is how `trial_timeout` frees a slot. It is also the only proof that a
point kills its process: the child dies and the worker lives, whereas a walltime ends both.
"""

import math
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import IO, Any

import cloudpickle

from pagsdask.evaluation.program.process_group import Family
from pagsdask.evaluation.trials import evaluate
from pagsdask.execution.remote.serialisation import on_device, picklable, unpack
from pagsdask.problem.outcomes import SetupError, TrialFailure, TrialTimeout
from pagsdask.problem.problem import Problem
from pagsdask.store.batch import AfterTrial, Evaluation

_KILLED = "The trial killed its process twice"

# Replies take over standard output before anything can print to it.
_PROGRAM = """
import os, sys
requests, replies = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
os.dup2(2, 1)
sys.path[:] = sys.argv[1:]
del sys.argv[1:]
from pagsdask.execution.remote.child_process import serve
serve(requests, replies)
"""
_LOOK_SECONDS = 0.2


class _Hung(Exception):
    pass


class _Died(Exception):
    pass


class ChildProcess:
    """A process that holds one problem. It starts when first needed, and again after each death."""

    def __init__(self, pickled: bytes) -> None:
        self._pickled = pickled
        self._process: subprocess.Popen[bytes] | None = None
        self._family: Family | None = None
        self._replies: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._closed = False
        self._reruns = 0

    def evaluate(
        self,
        problem: Problem,
        batch: Evaluation,
        seconds: float,
        target: float,
        timeout: float | None,
        after: AfterTrial | None,
    ) -> int:
        """Like `trials.evaluate`. A point fails if it outlasts `timeout`, or kills two processes.

        Returns how many trials were started again. Without a timeout the user has not agreed to a child,
        where an objective finds no Dask worker, so points that merely raise get another try in this process.
        """
        self._start()
        deadline, count, self._reruns = time.time() + seconds, len(batch.x), 0
        # The sizes of the calls to come, the next one last. A lost call is halved until a point is alone.
        calls = [count] if problem.batched else [1] * count
        while calls and not self._closed:
            size = calls.pop()
            part = self._try(problem, batch.afresh(slice(batch.finished, batch.finished + size)), timeout)
            if part is None:
                calls += [size - size // 2, size // 2]
                continue
            if timeout is None and part.errors and not part.errors.get(0, "").startswith(_KILLED):
                part, self._reruns = part.afresh(), self._reruns + size
                evaluate(problem, part)
            batch.append(part)
            row = batch.finished - 1
            nu, z = int(batch.index[row]), float(batch.z[row])
            if batch.raised is not None or (after is not None and after(row, nu, z)):
                break
            if time.time() > deadline or (z <= target and nu > len(problem.constraints)):
                break
        return self._reruns

    def call(self, function: Callable[[Problem], Any], timeout: float | None) -> Any:
        """What `function` returns there for the problem. It fails as a point does in `evaluate`."""
        for _ in range(2):
            self._start()
            try:
                return self._ask(function, timeout)
            except _Hung:
                raise TrialTimeout(f"it was ended after trial_timeout={timeout:g} s.") from None
            except _Died as death:
                cause = death
                if self._closed:
                    break
        raise TrialFailure(f"it killed its process twice, the last time with {cause}.")

    def close(self) -> None:
        """End the process for good, from any thread."""
        self._closed = True
        self._kill()

    def _try(self, problem: Problem, batch: Evaluation, timeout: float | None) -> Evaluation | None:
        """None if the process was lost, and no single point can be blamed."""
        x = batch.x
        for is_last in (False, True):
            self._start()
            started = time.time()
            try:
                return self._ask((x, batch.number, batch.rules, problem.device), timeout)
            except _Hung:
                fault, hung = f"The trial was ended after trial_timeout={timeout:g} s", True
            except _Died as death:
                fault, hung = f"{_KILLED}, the last time with {death}", False
            if self._closed:
                return None
            if (hung or is_last) and len(x) == 1:
                break
            self._reruns += len(x)
            if len(x) > 1:
                return None
        failure = batch.afresh()
        failure.start[0], failure.duration[0] = started, time.time() - started
        failure.finished, failure.errors[0] = 1, fault
        failure.timed_out = [0] if hung else []
        return failure

    def _start(self) -> None:
        if self._process is not None and self._process.poll() is None:
            return
        self._kill()
        try:
            self._family = family = Family()
            command = [sys.executable, "-u", "-c", _PROGRAM, *map(str, sys.path)]
            self._process = process = family.start(command, {}, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        except OSError as error:
            self._kill()
            raise SetupError(f"A worker could not start a process for trials: {error}") from None
        self._replies = queue.SimpleQueue()
        threading.Thread(target=_read_replies, args=(process.stdout, self._replies), daemon=True).start()
        try:
            self._ask(self._pickled, None)
        except _Died as death:
            raise SetupError(
                f"A process that a worker started for trials ended at once, with {death}. The worker's "
                "log has its output."
            ) from None

    def _ask(self, request: Any, timeout: float | None) -> Any:
        process: Any = self._process
        with suppress(OSError, ValueError):  # A dead process shows below.
            _send(request, process.stdin)
        deadline = time.monotonic() + (timeout or math.inf)
        # The pipe may outlive the process, in one that it forked.
        while process.poll() is None and not self._closed:
            try:
                reply = self._replies.get(timeout=min(max(deadline - time.monotonic(), 0), _LOOK_SECONDS))
            except queue.Empty:
                if time.monotonic() < deadline:
                    continue
                self._kill()
                raise _Hung from None
            if isinstance(reply, BaseException):
                self._kill()
                raise reply
            return reply
        self._kill()
        code = process.returncode
        raise _Died(f"signal {-code} ({signal.strsignal(-code)})" if code < 0 else f"exit code {code}")

    def _kill(self) -> None:
        """The process, and the programs that its trial started, in its group or not."""
        family, process = self._family, self._process
        if family is not None:
            family.close()
        if process is not None and process.stdin is not None:
            with suppress(OSError):
                process.stdin.close()


def _send(message: Any, stream: IO[bytes]) -> None:
    stream.write(cloudpickle.dumps(message))
    stream.flush()


def _read_replies(stream: IO[bytes], replies: "queue.SimpleQueue[Any]") -> None:
    with stream:
        try:
            while True:
                replies.put(pickle.load(stream))
        except (EOFError, pickle.UnpicklingError):
            pass
        except Exception as error:
            replies.put(error)


def serve(requests: IO[bytes], replies: IO[bytes]) -> None:
    """The child's side: load the problem, then answer each request until the worker has gone."""
    try:
        problem = unpack(pickle.load(requests))
        _send("ready", replies)
        problems = {device: on_device(problem, device) for device in ("cpu", problem.device)}
        while True:
            if callable(request := pickle.load(requests)):
                _send(request(problem), replies)
                continue
            x, numbers, rules, device = request
            batch = Evaluation.of(x, len(problem.constraints), numbers, rules)
            evaluate(problems[device], batch)
            batch.raised = batch.raised and picklable(batch.raised)
            _send(batch, replies)
    except BaseException as error:
        with suppress(OSError):
            _send(picklable(error), replies)
