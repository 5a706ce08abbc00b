"""The rule by which a trial gives up."""

import numpy as np
import pytest

import pagsdask as pg
from pagsdask.search.stopping import Rule

EPOCHS = np.arange(1, 41)


def falling(end, rate, start=3.0):
    return end + (start - end) * np.exp(-rate * EPOCHS)


def fate(leader, curve, luck=1.0):
    """After how many reports it gives up, and its predicted value; None if it runs to its end."""
    rule = Rule.of([leader], leader[-1:], 1.0)
    verdicts = ((count, rule.verdict(curve[:count], 1.0, luck)) for count in EPOCHS[:-1])
    return next((one for one in verdicts if one[1] is not None), None)


@pytest.mark.parametrize("curve", [np.full(40, 3.0), 3.0 + EPOCHS, np.full(40, np.inf), falling(2.9, 0.3)])
def test_a_hopeless_trial_gives_up_at_the_first_look(curve):
    count, predicted = fate(falling(1.0, 0.3), curve)
    assert count == 3
    assert 2 < predicted < np.inf


@pytest.mark.parametrize("rate", [0.12, 0.2, 0.3, 1.0])
def test_a_winner_is_let_through_though_it_may_be_behind_for_long(rate):
    assert fate(falling(1.0, 0.3), falling(0.8, rate)) is None


@pytest.mark.parametrize("end", [1.2, 1.5, 2.0])
def test_a_curve_like_the_leaders_is_predicted_well(end):
    assert fate(falling(1.0, 0.3), falling(end, 0.3))[1] == pytest.approx(end, abs=0.05)


def test_a_late_drop_that_the_leader_had_too_is_waited_for():
    assert fate(np.where(EPOCHS < 35, 2.0, 1.0), np.where(EPOCHS < 35, 1.9, 0.9)) is None


def test_reports_that_begin_without_a_number_stop_nothing():
    late = np.where(EPOCHS < 5, np.inf, 0.0)
    assert fate(falling(1.0, 0.3) + late, falling(0.9, 0.3) + late) is None


def test_some_winners_that_lie_flat_at_first_are_let_through():
    def training(point):
        curve = falling(1.0, 0.3) if point[0] < 0.1 else np.where(EPOCHS < 8, 3.0, 0.5)
        return next((np.nan for value in curve if pg.current_trial().report(value)), curve[-1])

    starts = np.linspace(0, 1, 41)[[0, *range(5, 41)], None]
    result = pg.minimize(training, [(0, 1)], x0=starts, batch=1, max_trials=37)
    assert result.fun == 0.5
    spared = [fate(falling(1.0, 0.3), np.where(EPOCHS < 8, 3.0, 0.5), luck) for luck in EPOCHS / 40]
    assert 0.1 < spared.count(None) / 40 < 0.4
