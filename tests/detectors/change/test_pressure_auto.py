import re

import numpy as np
import pytest

from detectors.change.pressure_auto import PressureAuto
from drivers.simulated.bed import Bed


def watch(bed, detector, seconds):
    count = round(seconds * bed.rate_hz)
    return detector.extend(bed.time_s + np.arange(count) / bed.rate_hz, bed.samples(count))


def settled(rate_hz=200, seconds=120, **bed_settings):
    bed, detector = Bed(rate_hz, seed=1, **bed_settings), PressureAuto(rate_hz)
    assert watch(bed, detector, seconds) == []
    assert detector.ready
    return bed, detector


@pytest.mark.parametrize("rate_hz", [10, 33.3, 200, 5000])
@pytest.mark.parametrize(
    ("event", "detail"),
    [
        (lambda bed: bed.scale(2), "amplitude up"),
        (lambda bed: bed.scale(0.5), "amplitude down"),
        (lambda bed: bed.shift_spectrum(1.7), "spectrum"),
        (lambda bed: bed.step_level(-60), "level down"),
    ],
)
def test_it_says_what_changed_and_when(rate_hz, event, detail):
    bed, detector = settled(rate_hz, bubble_hz=2.2)
    event(bed)
    (found,) = watch(bed, detector, 30)
    assert found.detail.startswith(detail)
    assert found.onset_s == pytest.approx(120, abs=4)


def test_it_says_by_how_much():
    bed, detector = settled()
    bed.scale(3)
    (found,) = watch(bed, detector, 20)
    assert 130 < int(re.match(r"amplitude up about (\d+) %", found.detail)[1]) < 280


def test_it_is_ready_within_a_minute_of_a_start_and_of_a_change():
    bed, detector = settled(seconds=55)
    bed.scale(2)
    assert len(watch(bed, detector, 10)) == 1
    assert not detector.ready
    assert watch(bed, detector, 45) == []
    assert detector.ready
    bed.recover()
    assert watch(bed, detector, 10)[0].detail.startswith("amplitude down")


def test_added_particles_are_found_within_six_seconds():
    bed, detector = settled()
    bed.add_particles()
    found = watch(bed, detector, 200)
    assert found[0].detected_s < 126
    assert len(found) <= 3


def test_a_slow_ramp_gives_a_few_findings():
    bed, detector = settled(100)
    bed.defluidize(seconds=2400)
    found = watch(bed, detector, 2400)
    assert 2 <= len(found) <= 6
    assert all(change.detail.startswith("amplitude down") for change in found)


@pytest.mark.parametrize(
    "bed_settings",
    [
        {"spikes_per_minute": 30},
        {"bubble_hz": 0.8},
        {"wander": 0.08},
        {"level_wander_pa": 40},
        {"resolution_pa": 50},
    ],
)
def test_it_is_quiet_on_an_odd_but_steady_bed(bed_settings):
    settled(100, seconds=900, **bed_settings)


def test_a_knock_is_no_change():
    bed, detector = settled()
    for start_s in range(120, 240, 20):
        values = bed.samples(4000)
        values[1000:1040] += 800 * np.sin(np.arange(40))
        assert detector.extend(start_s + np.arange(4000) / 200, values) == []


def test_a_sample_lost_every_second_does_not_blind_it():
    bed, detector = settled()
    bed.add_particles()
    found = []
    for _ in range(8):
        bed.samples(1)
        detector.gap()
        found += watch(bed, detector, 1)
    assert len(found) == 1


def test_it_admits_when_gaps_leave_nothing_to_judge():
    bed, detector = settled()
    for _ in range(12):
        bed.samples(100)
        detector.gap()
        assert watch(bed, detector, 1) == []
    assert not detector.ready
