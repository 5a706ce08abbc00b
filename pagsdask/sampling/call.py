"""The function that users call."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Literal, Never, cast

import numpy as np

from pagsdask.api import Function
from pagsdask.checks import suggestion
from pagsdask.clusters.opening import start_workers
from pagsdask.execution.run import Run
from pagsdask.options import Options
from pagsdask.results.sample.result import Sample
from pagsdask.sampling.job import make_sample_job

_INSTEAD = {
    "x0": "Give points as design=, or the centre of a sweep as through=.",
    "method": "design= chooses the points.",
    "robust": "around= tries copies of a design within its tolerances.",
    **dict.fromkeys(("target", "patience"), "A callback can stop it."),
    **dict.fromkeys(("n", "size", "n_samples", "n_trials"), "max_trials says how many points to try."),
}


def sample(
    fun: Function,
    bounds: Any,
    *,
    design: Literal["sobol", "grid", "one_at_a_time"] | Any = None,
    levels: int | Mapping[str, Any] | Sequence[Any] | None = None,
    through: Any = None,
    around: Any = None,
    objective: str | None = None,
    constraints: Any = None,
    values: Mapping[str, str | float] | None = None,
    noisy: bool = False,
    max_trials: int | None = None,
    max_cost: float | None = None,
    max_time: float | None = None,
    known: Any = None,
    known_columns: Mapping[str, str] | None = None,
    workers: int | None = None,
    client: Any = None,
    batch: int | None = None,
    vectorized: bool = False,
    device: Literal["cpu", "gpu"] = "cpu",
    on_error: Literal["raise", "skip"] = "raise",
    args: Any = (),
    seed: int | np.random.Generator | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    callback: Callable[[Sample], Any] | None = None,
    progress: bool | None = None,
    trial_timeout: float | None = None,
    **unknown: Never,
) -> Sample:
    """Try `fun` at points that are chosen beforehand, with no search.

    Args:
        fun: Maps a point to named outputs or to one number. A `Program` or a `Step` serves too.
        bounds: As for `minimize`. An entry may also be a SciPy distribution, such as `norm(31, 0.2)`. A
            `Fidelity` is held at its true level, unless `levels`, `through` or a table gives it others.
        design: "sobol" (the default) spreads points evenly. "grid" (the default with `levels`) takes every
            combination of levels, and "one_at_a_time" moves each variable alone. Or a table with a row for
            each point: a DataFrame, an array, or the path of a CSV or .xlsx file.
        levels: How many values each variable takes; a `Choice` takes all its own. Or a count or a list of
            values for some variables by name, as in `{"width": 9, "size": [4, 2]}`; the others are held.
        through: Where variables are held: a point, some values by name, a result, or the path of a
            checkpoint. By default, in the middle of their ranges.
        around: A design, given in the same ways. The points are then copies of it, which differ by the
            `tolerance` of each variable, and may leave the bounds.
        objective: An expression in the outputs, to be reported first. `x` is the trial where it is least.
        constraints: As for `minimize`, but `fun` runs even where one is violated.
        noisy: Whether `fun` gives another value each time. A point that comes twice is then run twice.
            Otherwise it runs once, and counts twice.
        max_trials: The size of a Sobol design, by default 256. A larger one extends a checkpoint. For other
            designs, a limit on trials.
        known: Earlier trials. Those at points of the design are not run again, and the others are left out.

    The other arguments are those of `minimize`.
    """
    options = {name: value for name, value in locals().items() if name not in ("fun", "bounds", "unknown")}
    for name in unknown:
        if name in Options.__annotations__ or name in _INSTEAD:
            raise TypeError(f"{name} has no meaning for a sample. {_INSTEAD.get(name, 'Leave it out.')}")
        hint = suggestion(name, inspect.signature(sample).parameters.keys() - {"unknown"})
        raise TypeError(f"There is no option {name!r}.{hint or ' help(pagsdask.sample) lists them.'}")
    return cast(Sample, Run(make_sample_job(fun, bounds, options), start_workers).finish())
