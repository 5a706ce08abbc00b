"""Steps of the model search towards the front. Each minimises another convolution of the criteria.

So limits have models, and the user's expressions are applied to predicted series, as for a minimum.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.problem.outcomes import Outcomes
from pagsdask.search.constants import MOST_NEIGHBOURS, NEIGHBOURS
from pagsdask.search.history import FOREIGN
from pagsdask.search.known import KnownConstraints
from pagsdask.search.models.acquisition import Acquisition, Aim
from pagsdask.search.models.coordinates import Coordinates
from pagsdask.search.models.history import ModelHistory
from pagsdask.search.models.local_model import LocalModel
from pagsdask.search.pareto import constants as tuned
from pagsdask.search.pareto.convolution import Convolution
from pagsdask.search.pareto.estimate import FrontEstimate
from pagsdask.search.pareto.weights import Weights

_CRITERIA = "the criteria"  # No expression can use this name.


class _Composite(ModelHistory):
    """The objective is always made of more than it shows."""

    composite = True


class FrontModels:
    """To the models the problem has one objective: the convolution of the step at hand."""

    def __init__(self, domain: Domain, weights: Weights, random: np.random.Generator) -> None:
        self._by_name, outputs = domain.judge, domain.outputs if domain.judge else (_CRITERIA,)
        coordinates = Coordinates(replace(domain, judge=self._judge, outputs=outputs))
        self._history = history = _Composite(coordinates)
        self.estimate = FrontEstimate(history, weights, random)
        self._model = LocalModel(coordinates, history, FOREIGN - 1, np.ones(coordinates.size))
        known = None if domain.known is None else KnownConstraints(domain)
        self._acquisition = Acquisition(self._model, history, known, random)
        self._end_steps = self._first_end = 0

    def add(self, points: Floats, outcomes: Outcomes, owner: int) -> None:
        if self._by_name is None:
            outputs = [{_CRITERIA: row[: self.estimate.weights.criteria]} for row in outcomes.values[:, -1]]
            outcomes = replace(outcomes, outputs=np.array(outputs, object))
        self._history.add(points, outcomes, owner)

    def step(self) -> Floats:
        """A row with a point for the next weights, or no row."""
        estimate = self.estimate
        convolution = estimate.next_convolution(estimate.scale(estimate.criteria(estimate.latest())))
        return self._lower(convolution, math.exp(estimate.random.uniform(*np.log(tuned.RADII))))

    def step_to_an_end(self) -> Floats:
        """By one criterion alone, since the front's measure sees little gain in a long flat tail.

        These steps become ever rarer and shorter.
        """
        count = self.estimate.weights.criteria
        turns, place = divmod(self._end_steps, count)
        if turns**3 > self._history.count - self._first_end:
            return self._history.points[:0]
        self._end_steps, self._first_end = self._end_steps + 1, self._first_end or self._history.count
        # The other criteria's terms are 0, so it aims from far below, or those would stop it.
        alone = Convolution(np.eye(count)[place], self.estimate.scale, tuned.FLAT, beyond=100.0)
        return self._lower(alone, tuned.RADII[1] / math.sqrt(1 + turns))

    def _lower(self, convolution: Convolution, radius: float) -> Floats:
        history, model, estimate = self._history, self._model, self.estimate
        rows, size, self._convolution = estimate.latest(), history.domain.dimension, convolution
        centre = int(rows[convolution(estimate.criteria(rows)).argmin()])
        most = min(NEIGHBOURS * (size + 1), MOST_NEIGHBOURS + size)
        radius *= math.sqrt(size)
        model.forget_neighbours()
        rows = model.nearest(centre, radius / 4, most)
        history.objective[rows] = convolution(estimate.criteria(rows))
        model.fit(rows, most, 0)
        if model.goal is None or not model.goal.pieces:
            return history.points[:0]
        return self._acquisition.best(
            history.points[centre], Aim(radius, 0.0, tuned.CAUTION, by_outputs=True)
        )

    def _judge(self, points: Floats, outputs: Mapping[str, Floats]) -> list[Floats]:
        count = self.estimate.weights.criteria
        judged = self._by_name(points, outputs) if self._by_name else np.hsplit(outputs[_CRITERIA], count)
        return [*judged[:-count], self._convolution.of_pieces(judged[-count:])]
