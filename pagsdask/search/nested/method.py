"""The settings of the nested block scheme, and the levels that they make of a space.

Sysoyev, Barkalov, Sovrasov, Lebedev and Gergel, (4) to (7); Gergel and Kozinov, (14) to (20).
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pagsdask.arrays import Ints
from pagsdask.checks import finite, one_of, whole
from pagsdask.problem.domain import Domain
from pagsdask.problem.problem import LEAST_VECTOR, Problem
from pagsdask.problem.space import Space
from pagsdask.problem.variables import unconditional
from pagsdask.search.gsa.constants import MAX_DENSITY
from pagsdask.search.methods import GSA, Auto
from pagsdask.search.nested import constants as tuned
from pagsdask.search.protocol import Searcher

# The trials of an iteration of the last level, where they run at once and the user names no number.
_VECTOR = {"cpu": LEAST_VECTOR, "gpu": tuned.GPU_VECTOR}


@dataclass(frozen=True, eq=False)
class Level:
    """One block of variables, and how its subproblems are searched."""

    number: int
    """Its place in `blocks`, from 1."""
    problem: Problem
    held: Ints
    """The places of the variables that the levels above fix, level by level."""
    block: Ints
    """The places of its own."""
    space: Space
    """Of its own variables alone."""
    domain: Domain
    method: GSA
    parallel: int
    seed: int
    below: "Level | None"
    subproblem_trials: int | None
    """The one allowance of each of its subproblems. None where the scheme is adaptive."""
    auto: bool
    """Whether the default method takes the place of `method`."""

    @property
    def chain(self) -> list["Level"]:
        """This level and all below it."""
        return [self] if self.below is None else [self, *self.below.chain]

    @functools.cached_property
    def dimension(self) -> int:
        """How many free variables a subproblem of this level has, with those of the levels below."""
        return sum(level.domain.dimension for level in self.chain)

    @functools.cached_property
    def width(self) -> int:
        """How many trials a subproblem of this level runs at once."""
        return math.prod(level.parallel for level in self.chain)


@dataclass(frozen=True, kw_only=True)
class Nested:
    """The nested block scheme: each point of one block of variables is a subproblem in the rest.

    Args:
        blocks: How many variables each level takes, from the top, in the order of `bounds`. If it is
            left out, the variables of each step that can be reused form a level, and the rest the last one.
        parallel: For each level, how many subproblems it solves an iteration; for the last, how many
            trials. The trials are then the same on any cluster, or none. With None at the top, a
            cluster refills each free slot at once.
        r: Reliability, above 1: one number, or one for each level.
        eps: A subproblem is solved when a chosen interval is this small, as a share of the side of the
            box: one number, or one for each level. The run stops when the top level is solved.
        density: Each curve has 2**density cells along a side: one number, or one for each level.
        subproblem_trials: Follow the papers: solve each subproblem once and on its own, until `eps` or
            so many trials. One number for each level below the top. By default subproblems start
            from the best trial so far with a few trials, and the promising ones get more later.
        method: "gsa" or "auto" for each level. A level of "auto" has no `r`, `eps` or `density`. With
            `blocks`, a single name is for the last level, and the others have "gsa". Without, it is for
            all levels, and is "auto" by default.
    """

    blocks: Sequence[int] | None = None
    parallel: Sequence[int | None] | None = None
    r: float | Sequence[float] = 3.0
    eps: float | Sequence[float | None] | None = None
    density: int | Sequence[int | None] | None = None
    subproblem_trials: int | Sequence[int] | None = None
    method: str | Sequence[str] | None = None

    def __post_init__(self) -> None:
        if self.blocks is None:  # `top_level` checks the rest, once the steps have shown the levels.
            return
        if not np.iterable(self.blocks) or isinstance(self.blocks, str):
            raise TypeError(f"blocks={self.blocks!r}: give each level's number of variables, such as (2, 4).")
        blocks = tuple(whole(f"blocks[{place}]", size) for place, size in enumerate(self.blocks))
        if len(blocks) < 2:
            raise ValueError(f"blocks={self.blocks!r}: give two or more. For one block, use pagsdask.GSA.")
        if self.parallel is not None and not np.iterable(self.parallel):
            raise TypeError(f"parallel={self.parallel!r}: give one number for each level, such as (4, 1).")
        count = len(blocks)
        checked: dict[str, Any] = {
            "blocks": blocks,
            # The papers write 0 for a last level that runs its trials itself, one by one.
            "parallel": _each("parallel", self.parallel, count, functools.partial(whole, least=0)),
            "r": _each("r", self.r, count, functools.partial(finite, above=1), optional=False),
            "eps": _each("eps", self.eps, count, _accuracy),
            "density": _each("density", self.density, count, functools.partial(whole, most=MAX_DENSITY)),
        }
        if 0 in checked["parallel"][:-1]:
            raise ValueError(f"parallel={self.parallel!r}: only the last level may have 0. Give at least 1.")
        if isinstance(self.method, str):
            checked["method"] = _method("method", self.method)
        elif self.method is not None:
            checked["method"] = _each("method", self.method, count, _method, optional=False)
        if (trials := self.subproblem_trials) is not None:
            checked["subproblem_trials"] = _each(
                "subproblem_trials", trials, count - 1, whole, optional=False, of="levels below the top"
            )
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def start(self, domain: Domain, seed: int) -> Searcher:
        raise TypeError(
            "method=Nested(...) runs a tree of searches, so it has no ask and tell. Pass it to "
            'pagsdask.minimize, pareto or submit, or use method="auto" here.'
        )

    def synchronous(self, batch: int | None) -> bool:
        """Whether the top level waits for a whole iteration."""
        return batch is not None or (self.parallel is not None and self.parallel[0] is not None)

    def top_level(
        self, problem: Problem, seed: int, batch: int | None, places: Sequence[Sequence[int]] = ()
    ) -> Level | None:
        """The levels that have a free variable, linked from the top. None if all are fixed.

        `places` has the variables of each level, if `blocks` is left out.
        """
        settings: Any = self
        if self.blocks is None:
            methods = _each("method", self.method or "auto", len(places), _method)
            settings = replace(self, blocks=tuple(map(len, places)), method=methods)
        elif not isinstance(methods := settings.method, tuple):
            methods = ("gsa",) * (len(self.blocks) - 1) + (methods or "gsa",)
        space, degrees = problem.space, list(settings.parallel)
        if sum(settings.blocks) != len(space):
            raise ValueError(
                f"blocks={self.blocks} adds up to {sum(settings.blocks)}, and bounds has {len(space)} "
                "variables. Put each variable, fixed ones too, in one block."
            )
        if batch is not None and degrees[0] not in (None, batch):
            raise ValueError(
                f"batch={batch} and parallel={self.parallel} both say how many subproblems the top level "
                "solves an iteration. Leave batch out."
            )
        degrees[0] = degrees[0] or batch
        order = np.concatenate(places) if places else np.arange(len(space))
        starts = np.cumsum([0, *settings.blocks]).tolist()
        free = np.unique(np.repeat(range(len(degrees)), settings.blocks)[np.isin(order, space.free)]).tolist()
        q = None if self.subproblem_trials else tuned.LOCAL_PERIOD
        level, stop = None, len(space)
        for place in reversed(free):
            # A block with nothing to search joins the one above it; at the top, the one below.
            start = 0 if place == free[0] else starts[place]
            held, block, auto = order[:start], order[start:stop], methods[place] == "auto"
            part = Space([unconditional(space.variables[one]) for one in block])
            domain = part.domain(len(problem.constraints))
            vector = level is None and problem.batched and degrees[place] is None
            # Few values are quickly too close together for `eps`, with the others still untried.
            eps = None if auto or domain.levels.all() else settings.eps[place]
            method = GSA(r=settings.r[place], eps=eps, density=settings.density[place], q=q)
            (Auto() if auto else method).start(domain, seed)  # For its refusals.
            trials = settings.subproblem_trials and settings.subproblem_trials[max(place - 1, 0)]
            parallel = _VECTOR[problem.device] if vector else degrees[place] or 1
            level = Level(
                place + 1, problem, held, block, part, domain, method, parallel, seed, level, trials, auto
            )
            stop = start
        return level


def _method(name: str, value: Any) -> str:
    return one_of(name, str(value).lower(), ("gsa", "auto"))


def _accuracy(name: str, value: Any) -> float:
    if finite(name, value, above=0) >= 1:
        raise ValueError(f"{name}={value!r}: give a share of the side of the box, below 1, such as 0.01.")
    return float(value)


def _each(
    name: str, given: Any, count: int, check: Callable[..., Any], optional: bool = True, of: str = "levels"
) -> tuple[Any, ...]:
    """One checked entry for each level, from one for all or one each."""
    if not np.iterable(given) or isinstance(given, str):
        return (None if given is None and optional else check(name, given),) * count
    entries = list(given)
    if len(entries) != count:
        raise ValueError(f"{name}={given!r} has {len(entries)} entries for {count} {of}: give one for each.")
    return tuple(
        None if entry is None and optional else check(f"{name}[{place}]", entry)
        for place, entry in enumerate(entries)
    )
