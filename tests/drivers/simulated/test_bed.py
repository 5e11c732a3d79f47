import numpy as np
import pytest
from scipy.signal import welch

from drivers.simulated.bed import Bed


def peak_hz(values):
    hz, power = welch(values, 100, nperseg=400)
    return hz[power.argmax()]


@pytest.mark.parametrize("rate_hz", [10, 200, 5000])
def test_the_bed_is_the_same_at_any_rate(rate_hz):
    values = Bed(rate_hz, spikes_per_minute=0).samples(200 * rate_hz)
    assert values.mean() == pytest.approx(1500, abs=25)
    assert values.std() == pytest.approx(40, rel=0.1)


def test_samples_depend_on_the_seed_and_not_on_how_they_are_asked_for():
    whole, bed = Bed(200, seed=4).samples(3000), Bed(200, seed=4)
    pieces = [bed.samples(count) for count in (1, 0, 999, 2000)]
    np.testing.assert_allclose(np.concatenate(pieces), whole)
    assert not np.allclose(Bed(200, seed=5).samples(3000), whole)


@pytest.mark.parametrize(
    ("event", "size", "hz", "step_pa"),
    [
        (Bed.add_particles, 3, 2.6, 0),
        (Bed.defluidize, 0.35, 2.6, 0),
        (Bed.shift_spectrum, 1, 3.9, 0),
        (Bed.step_level, 1, 2.6, 120),
    ],
)
def test_an_event_changes_one_thing_and_recovery_undoes_it(event, size, hz, step_pa):
    bed = Bed(100, spikes_per_minute=0, level_wander_pa=0, wander=0)
    event(bed)
    bed.samples(10_000)
    changed = bed.samples(40_000)
    bed.recover()
    for values, expected in ((changed, (size, hz, step_pa)), (bed.samples(40_000), (1, 2.6, 0))):
        assert values.std() / 40 == pytest.approx(expected[0], rel=0.08)
        assert peak_hz(values) == pytest.approx(expected[1], abs=0.3)
        assert values.mean() == pytest.approx(1500 + expected[2], abs=3)


def test_the_bed_follows_its_air_flow_and_lies_still_without_it():
    bed = Bed(100, spikes_per_minute=0, level_wander_pa=0, wander=0)
    seen = {}
    for load in (0.7, 1.3, 0.0):
        bed.set_load(load, seconds=10)
        bed.samples(1000)
        assert bed.load == pytest.approx(load)
        seen[load] = bed.samples(30_000)
    assert seen[0.7].std() < 30 < 50 < seen[1.3].std()
    assert peak_hz(seen[0.7]) < peak_hz(seen[1.3])
    assert seen[0.0].std() < 3
    assert seen[0.0].mean() == pytest.approx(0, abs=1)


def test_agglomeration_takes_its_time():
    bed = Bed(100, spikes_per_minute=0, level_wander_pa=0, wander=0)
    bed.agglomerate(seconds=1000)
    early, _, late = bed.samples(10_000), bed.samples(90_000), bed.samples(30_000)
    assert early.std() == pytest.approx(40, rel=0.12)
    assert late.std() == pytest.approx(16, rel=0.1)
    assert peak_hz(late) == pytest.approx(0.75 * 2.6, abs=0.3)
