"""GSA with the local stages of Barkalov, Sysoyev, Lebedev and Sovrasov, sections 4.2 to 4.4."""

from collections.abc import Iterator

from pagsdask.arrays import Bools, Floats, Ints
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes, Phase
from pagsdask.search.gsa import constants as tuned
from pagsdask.search.gsa.separable import SeparableStage
from pagsdask.search.gsa.settings import Settings
from pagsdask.search.local.pattern import hooke_jeeves
from pagsdask.search.local.routine import Routine, Steps, limited, try_point
from pagsdask.search.protocol import Proposal, Searcher
from pagsdask.search.router import Router, merged


class StagedSearch:
    """The separable stage and its refinement, the multistart, and then GSA, which refines each incumbent.

    One trial at a time, that is the papers' order. Slots that a stage cannot fill go to GSA.
    """

    stride = 1

    def __init__(self, domain: Domain, seed: int, global_search: Searcher, settings: Settings) -> None:
        self._domain, self._seed, self._settings = domain, seed, settings
        self._router = Router(global_search)
        self._separable: SeparableStage | None = None
        self._separating = self._owes_refinement = settings.separable
        self._refinement: Routine | None = None
        self._refined = self._router.incumbent
        self._starts = self._sobol_points()
        self._multistarts: list[Routine] = []

    @property
    def converged(self) -> bool:
        busy = self._separating or self._multistarts or self._refinement or self._has_unrefined_incumbent()
        return self._router.global_search.converged and not busy

    def ask(self, count: int) -> Proposal:
        proposals = []
        for searcher in self._searchers():
            proposals.append(self._router.ask(searcher, count))
            if not (count := count - len(proposals[-1].tickets)):
                break
        return merged(proposals, self._domain.dimension)

    def tell(self, tickets: Ints, outcomes: Outcomes, repeated: Bools) -> None:
        self._router.tell(tickets, outcomes, repeated)

    def absorb(self, points: Floats, outcomes: Outcomes) -> None:
        self._router.absorb(points, outcomes)

    def _searchers(self) -> Iterator[Searcher]:
        """Those that may have points, most urgent first. Each is asked before the next is chosen."""
        if self._separating:
            self._separable = self._separable or SeparableStage(
                self._domain, self._settings, self._router.incumbent
            )
            yield self._separable
            self._separating = not self._separable.converged
        if not self._separating:
            if self._owes_refinement:
                yield from self._refining()
            if not self._owes_refinement or self._router.incumbent is None:
                yield from self._multistarting()
                if not self._multistarts:
                    yield from self._refining()
        if not self._router.global_search.converged:
            yield self._router.global_search

    def _has_unrefined_incumbent(self) -> bool:
        return (
            self._settings.refine or self._owes_refinement
        ) and self._router.incumbent is not self._refined

    def _refining(self) -> Iterator[Routine]:
        if (
            self._refinement is None
            and self._has_unrefined_incumbent()
            and (incumbent := self._router.incumbent)
        ):
            self._refined = incumbent
            steps = hooke_jeeves(self._domain, incumbent, tuned.FIRST_STEP, self._settings.local_eps)
            self._refinement = Routine(steps, on_finish=self._end_refinement)
        if self._refinement is not None:
            yield self._refinement

    def _end_refinement(self, routine: Routine) -> None:
        self._refinement, self._owes_refinement = None, False
        if self._router.finder is routine:
            self._refined = self._router.incumbent

    def _multistarting(self) -> Iterator[Routine]:
        yield from [routine for routine in self._multistarts if routine.stride]
        for point in self._starts:
            steps = limited(self._descend(point), self._settings.multistart_trials)
            self._multistarts.append(Routine(steps, Phase.MULTISTART, on_finish=self._multistarts.remove))
            yield self._multistarts[-1]

    def _descend(self, point: Floats) -> Steps[None]:
        start = yield from try_point(point)
        yield from hooke_jeeves(self._domain, start, tuned.FIRST_STEP, self._settings.local_eps)

    def _sobol_points(self) -> Iterator[Floats]:
        if self._settings.multistart:
            from scipy.stats.qmc import Sobol

            sequence = Sobol(self._domain.dimension, rng=self._seed)
            for _ in range(self._settings.multistart):
                yield self._domain.snap(sequence.random()[0])
