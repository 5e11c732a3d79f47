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


def error_kg(truth):
    return truth["reading_kg"] - truth["mass_kg"]


def test_a_seed_still_gives_the_recording_of_the_first_release():
    readings_kg = record(Hopper(seed=1), 3000)["reading_kg"]
    assert readings_kg[[0, 999, 2999]] == pytest.approx([7.986, 6.009, 6.237])


@pytest.mark.parametrize("rate_hz", [0.5, 5])
def test_sway_has_its_size_and_memory_at_any_rate(rate_hz):
    sway_kg = error_kg(record(Hopper(replace(BARE, sway_kg=0.025, sway_s=6)), 3000, rate_hz))
    lag = round(6 * rate_hz)
    assert sway_kg.std() == pytest.approx(0.025, rel=0.15)
    assert np.corrcoef(sway_kg[lag:], sway_kg[:-lag])[0, 1] == pytest.approx(1 / np.e, abs=0.12)


def test_sway_can_resonate():
    settings = replace(BARE, sway_kg=0.025, sway_s=60, sway_hz=0.04)
    assert shake_hz(record(Hopper(settings), 1500)) == pytest.approx(0.04, abs=0.006)


def test_lumps_keep_the_mean_flow_and_the_scale_sees_the_true_mass():
    truth = record(Hopper(replace(BARE, lump_kg=0.015)), 6000)
    falls_kg = np.diff(truth["total_kg"])
    assert (falls_kg == 0).mean() > 0.8
    assert falls_kg[falls_kg > 0].mean() == pytest.approx(0.015, rel=0.12)
    assert truth["total_kg"][-1] == pytest.approx(truth["flow_kg_h"].sum() / 3600, rel=0.1)
    assert not error_kg(truth).any()


def test_a_vibrator_shakes_in_bursts():
    shake_kg = error_kg(record(Hopper(replace(BARE, burst_kg=0.06)), 3000))
    running = np.abs(shake_kg) > 1e-3
    assert running.mean() == pytest.approx(0.23, abs=0.06)
    assert shake_kg[running].std() == pytest.approx(0.06, rel=0.15)


def test_a_reading_that_sticks_falls_in_slips_and_stays_near_the_mass():
    truth = record(Hopper(replace(BARE, stick_kg=0.05)), 1500)
    falls_kg = -np.diff(truth["reading_kg"])
    assert np.median(falls_kg) < 0.1 * 7.2 / 3600
    assert falls_kg[falls_kg > 0.001].mean() == pytest.approx(0.05, rel=0.25)
    assert np.abs(error_kg(truth)).max() < 0.08


def test_troubles_come_and_go_and_leave_the_rest_of_the_recording_alone():
    script = [(100, lambda h: h.change(sway_kg=0.02, burst_kg=0.05, stick_kg=0.03))]
    script += [(200, lambda h: h.change(sway_kg=0, burst_kg=0, stick_kg=0))]
    differs = (
        record(Hopper(), 300, script=script)["reading_kg"] != record(Hopper(), 300)["reading_kg"]
    )
    assert differs[100:200].mean() > 0.9
    assert differs.sum() == differs[100:200].sum()


def test_handling_presses_and_lifts_and_moves_no_fuel():
    truth = record(Hopper(BARE), 300, script=[(10, Hopper.handle)])
    assert truth["touched"].sum() == 240
    assert error_kg(truth).min() < -0.5 < 1 < error_kg(truth).max()
    assert not error_kg(truth)[truth["touched"] == 0].any()
    assert truth["mass_kg"][-1] == pytest.approx(8 - truth["total_kg"][-1])


def test_an_emptied_hopper_waits_for_its_first_fill():
    truth = record(Hopper(BARE), 60, script=[(0, Hopper.empty), (20, lambda h: h.refill(8, 10))])
    assert not truth["mass_kg"][:20].any()
    assert not truth["flow_kg_h"][:20].any()
    assert truth["mass_kg"][-1] == pytest.approx(8 - truth["total_kg"][-1])


def test_a_gateway_freezes_or_gives_zeros_while_fuel_burns():
    truth = record(Hopper(), 60, script=[(10, lambda h: h.freeze(10)), (30, Hopper.read_zero)])
    assert set(truth["reading_kg"][9:20]) == {truth["reading_kg"][9]}
    assert truth["reading_kg"][20] != truth["reading_kg"][9]
    assert not truth["reading_kg"][30:].any()
    assert (truth["frozen"].sum(), truth["flow_kg_h"].all()) == (40, True)


STEADY = replace(BARE, flow_wander=0, level_effect=0)


@pytest.mark.parametrize("rate_hz", [0.5, 20])
def test_a_drive_lags_by_its_time_constant_and_comes_to_a_stand(rate_hz):
    hopper = Hopper(replace(STEADY, drive_lag_s=2))
    truth = record(hopper, 30, rate_hz, [(0, lambda h: h.set_speed(0))])
    assert np.interp(2, truth["time_s"], truth["speed"]) == pytest.approx(40 / np.e)
    assert truth["total_kg"][-1] == pytest.approx(2 * 7.2 / 3600, rel=0.01)
    assert (truth["speed"][-1], truth["speed_command"].max()) == (0, 0)


def test_the_feed_factor_goes_with_speed_fuel_and_bridging():
    script = [(10, lambda h: h.set_speed(80)), (20, lambda h: h.change_fuel(0.8, 10))]
    script += [(40, lambda h: h.bridge(0.5, 10))]
    truth = record(Hopper(replace(STEADY, speed_effect=0.25)), 60, script=script)
    shares = truth["feed_factor"][[5, 15, 24, 35, 45, 55]] / (7.2 / 40)
    assert shares == pytest.approx([1, 0.8, 0.72, 0.64, 0.32, 0.64])
    assert truth["flow_kg_h"] == pytest.approx(truth["feed_factor"] * truth["speed"])


@pytest.mark.parametrize(
    ("fault", "reading"),
    [(Hopper.stick_speed, 40), (Hopper.lose_speed, np.nan), (Hopper.zero_speed, 0)],
)
def test_a_faulty_speed_reading_does_not_follow_the_screw(fault, reading):
    script = [(1, lambda h: fault(h, 5)), (2, lambda h: h.set_speed(60))]
    truth = record(Hopper(STEADY), 10, script=script)
    assert truth["speed_reading"][[0, 4, 9]] == pytest.approx([40, reading, 60], nan_ok=True)
    assert truth["speed"][4] == 60
