"""A made-up training, whose loss falls towards a bowl's value, for the tests of stopping early."""

import numpy as np

import pagsdask as pg

BOX = {"a": (-1.0, 1.0), "b": (-1.0, 1.0)}
EPOCHS = 20


def loss(point, epoch=EPOCHS):
    return (point["a"] - 0.3) ** 2 + (point["b"] + 0.2) ** 2 + 1 / epoch


def train(point, sign=1):
    """On giving up it returns what would be the best value of all."""
    trial = pg.current_trial()
    for epoch in range(1, EPOCHS + 1):
        if trial.report(sign * loss(point, epoch)):
            return sign * -100.0
    return sign * loss(point)


def assert_sound(result, sign=1):
    """Some trials were stopped, none failed, and only those that ran to their end count."""
    frame = result.to_dataframe()
    stopped, whole = frame[frame["status"] == "stopped"], frame[frame["status"] == "ok"]
    assert len(stopped) + len(whole) == len(frame)
    assert len(stopped) > 0
    assert stopped["fun"].isna().all()
    assert not stopped["feasible"].any()
    assert (sign * stopped["predicted_fun"] > sign * result.fun).all()
    assert np.allclose(whole["fun"], sign * loss(whole))
    assert sign * result.fun == (sign * whole["fun"]).min()
    counts = np.count_nonzero(~np.isnan(result.trials["reports"].values), axis=1)
    assert result.cost == counts[frame["phase"] != "known"].sum()
    assert counts[stopped.index].max() < counts[whole.index].max()
    assert not result.warnings
