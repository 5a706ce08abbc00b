"""The forms in which problems and errors travel between processes."""

import dataclasses
import pickle
import traceback

import cloudpickle

from pagsdask.problem.problem import Problem


def pack(problem: Problem) -> bytes:
    try:
        return cloudpickle.dumps(problem)
    except Exception as error:
        raise TypeError(
            f"The objective, a constraint or args cannot be sent to workers: {error}. Create locks, open "
            "files and connections inside the function, or run without workers."
        ) from error


def unpack(pickled: bytes) -> Problem:
    try:
        return pickle.loads(pickled)
    except Exception as error:
        raise RuntimeError(
            f"A worker could not load the objective or a constraint: {error!r}. Install its module on the "
            "workers, send it with client.upload_file, or define the function in the script or notebook "
            "itself."
        ) from error


def on_device(problem: Problem, device: str) -> Problem:
    return problem if problem.device == device else dataclasses.replace(problem, device=device)


def picklable(error: BaseException) -> BaseException:
    """The error with its traceback, or its text if it would not survive pickling."""
    from tblib import pickling_support

    pickling_support.install(error)
    try:
        pickle.loads(cloudpickle.dumps(error))
    except Exception:
        return RuntimeError("".join(traceback.format_exception(error)))
    return error
