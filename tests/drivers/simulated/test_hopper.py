from dataclasses import replace

import numpy as np
import pytest

from drivers.simulated.hopper import Hopper, HopperSettings, record

PILOT = HopperSettings()
BARE = replace(PILOT, noise_kg=0, feed_screw_kg=0, mixer_kg=0, jam_kg=0, resolution_kg=0)


def shake_hz(truth):
    swing = truth["reading_kg"] - truth["mass_kg"]
    return np.fft.rfftfreq(len(swing))[np.abs(np.fft.rfft(swing)).argmax()]


def test_a_seed_gives_one_recording():
    first, again, other = (record(Hopper(seed=seed), 200)["reading_kg"] for seed in (1, 1, 2))
    assert (first == again).all()
    assert (first != other).any()


@pytest.mark.parametrize("rate_hz", [0.1, 1, 20])
def test_mass_is_conserved_at_any_rate(rate_hz):
    script = [(50, lambda h: h.refill(2.0, 12)), (150, lambda h: h.scoop(0.5))]
    truth = record(Hopper(), 300, rate_hz, script)
    assert truth["mass_kg"][-1] == pytest.approx(8.0 + 2.0 - 0.5 - truth["total_kg"][-1])
    assert truth["total_kg"][-1] == pytest.approx(truth["flow_kg_h"].mean() * 300 / 3600)
    assert truth["flow_kg_h"].mean() == pytest.approx(7.2, rel=0.08)


def test_it_is_refilled_when_low_and_then_feeds_faster():
    hopper = Hopper(replace(BARE, flow_wander=0))
    truth = record(hopper, 2400)
    (start_s, start), (end_s, end) = hopper.events
    assert (start, end) == ("refill_start", "refill_end")
    assert truth["mass_kg"].min() == pytest.approx(4.0, abs=0.01)
    assert truth["refilling"].sum() == pytest.approx(end_s - start_s, abs=1)
    assert truth["flow_kg_h"][int(end_s)] > 1.03 * truth["flow_kg_h"][int(start_s) - 1]


def test_it_runs_empty_if_nobody_refills():
    truth = record(Hopper(replace(BARE, start_kg=0.1, refill_below_kg=None)), 100)
    assert (truth["mass_kg"][-1], truth["flow_kg_h"][-1]) == (0, 0)
    assert truth["total_kg"][-1] == pytest.approx(0.1)


def test_a_tare_and_a_lean_move_only_the_reading():
    script = [(10, lambda h: h.lean(3.0, 5)), (20, Hopper.tare)]
    truth = record(Hopper(BARE), 30, script=script)
    offset_kg = truth["reading_kg"] - truth["mass_kg"]
    assert offset_kg[10:15] == pytest.approx(3.0, rel=0.11)
    assert offset_kg[15:20] == pytest.approx(0)
    assert truth["reading_kg"][20] == pytest.approx(0, abs=0.01)
    assert truth["mass_kg"][-1] == pytest.approx(7.94, abs=0.01)


def test_the_feed_screw_shakes_on_through_a_blockage_but_not_a_stop():
    settings = replace(BARE, feed_screw_kg=0.009)
    blocked = record(Hopper(settings), 200, script=[(0, lambda h: h.block(200))])
    stopped = record(Hopper(settings), 200, script=[(0, lambda h: h.set_load(0))])
    assert not blocked["flow_kg_h"].any()
    assert shake_hz(blocked) == pytest.approx(settings.feed_screw_hz, abs=0.005)
    assert (stopped["reading_kg"] == 8.0).all()


def test_a_neighbours_screw_shakes_the_scale():
    truth = record(Hopper(replace(BARE, neighbours=((0.3, 0.01),))), 200)
    assert shake_hz(truth) == pytest.approx(0.3, abs=0.005)


@pytest.mark.parametrize(("knock_share", "sign"), [(0, 1), (1, -1)])
def test_jams_point_up_and_knocks_down(knock_share, sign):
    truth = record(Hopper(replace(BARE, jam_kg=0.2, knock_share=knock_share)), 1000)
    assert truth["peak"].sum() > 5
    assert (np.sign(truth["reading_kg"] - truth["mass_kg"]) == sign * truth["peak"]).all()


def test_a_scaled_rig_gives_scaled_readings():
    settings = replace(PILOT, neighbours=((0.3, 0.01),))
    small, large = (record(Hopper(s), 2500) for s in (settings, settings.scaled(1024)))
    assert large["reading_kg"] == pytest.approx(1024 * small["reading_kg"])
