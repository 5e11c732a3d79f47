"""A frozen reading is told from a calm, a coarse and a slowly refreshed one."""

import numpy as np
import pytest

from detectors.stillness import Stillness

SECONDS = np.arange(5000)
NOISE = np.random.default_rng(1).normal(0, 1, len(SECONDS))


def frozen(values, stillness=None):
    stillness, verdicts = stillness or Stillness(), []
    for time_s, value in enumerate(values.tolist()):
        stillness.update(time_s, value)
        verdicts.append(stillness.frozen)
    return np.array(verdicts)


@pytest.mark.parametrize(
    "values",
    [
        np.round(3 * NOISE),
        np.round(0.4 * NOISE),
        np.round(-0.05 * np.minimum(SECONDS, 3000)),
        np.round(5 * NOISE)[SECONDS // 10],
        np.round(50 * NOISE)[SECONDS // 400],
    ],
    ids=["noisy", "flickering", "coarse, then standing", "slowly refreshed", "set-point"],
)
def test_a_healthy_value_is_never_frozen(values):
    assert not frozen(values).any()


def test_a_noisy_value_that_stands_is_frozen_until_it_moves():
    values = np.round(5 * NOISE[:400])
    values[200:300] = 0.0
    assert np.flatnonzero(frozen(values))[[0, -1]].tolist() == [pytest.approx(207, abs=3), 299]


def test_what_was_learned_outlasts_a_restart():
    old, new = Stillness(), Stillness()
    frozen(0.02 * np.round(5 * NOISE[:200]), old)
    new.restore(old.save())
    assert frozen(np.zeros(15), new)[-1]
    new.update(15, 19.0)
    assert new.step == pytest.approx(0.02)
