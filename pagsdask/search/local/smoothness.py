"""Finds out whether finite differences can be trusted, as they cannot on rounded, rough or noisy outputs."""

import numpy as np

from pagsdask.arrays import Floats
from pagsdask.problem.domain import Domain
from pagsdask.search.local import constants as tuned
from pagsdask.search.local.routine import Steps


def differences_work(domain: Domain, near: Floats, random: np.random.Generator) -> Steps[bool]:
    """Whether three trials in a row, a hair apart, differ and lie on a straight line.

    They stand a little way from `near`, since at a minimum or a kink even a smooth function fails.
    """
    direction = random.standard_normal(domain.dimension) * (domain.levels == 0)
    direction *= np.where((near + tuned.CHECK_DISTANCE * direction) // 1, -1, 1)
    spacing = max(tuned.CHECK_SPACING, 1e4 * domain.grain)
    first = np.clip(near + tuned.CHECK_DISTANCE * direction, 0, 1)
    outcomes = yield np.clip(first - spacing * np.arange(3)[:, None] * direction, 0, 1)
    if not outcomes.index.all() or np.ptp(outcomes.index):
        return False
    before, after = np.diff(outcomes.z)
    return bool(abs(after - before) < tuned.CHECK_BEND * abs(before))
