"""A restart, a reboot or a harmless reload changes nothing that stands."""

import random

import pytest

from agent.alarms.table import ALARMS, MOMENTARY_ALARMS
from tests.agent.loop.plant import Plant, train_map

HEALTHY_S, TROUBLE_S, MENDED_S = 150, 300, 130
PRESSURE_LIMITS = "sd_low = 15\nsd_high = 70\nmean_hz_low = 2.6\nmean_hz_high = 5.2"


def world(**truth):
    return lambda plant: plant.world.update(truth)


def failing(**how):
    return world(**{f"{channel}!": failure for channel, failure in how.items()})


def found(kind, subject):
    """Outside the loop, or for one step only."""
    return lambda plant: plant.world.setdefault("found", []).append((kind, subject))


def hopper_at(kg):
    def empty(plant):
        plant.mass_kg = kg

    return empty


# For each part of the rig, the troubles of which it can have one at a time.
FEED = {
    "frozen": failing(line="frozen"),
    "rescaled": world(decimal_point=10),
    "implausible": world(reads_kg=-70),
    "flow_unknown": world(valve=1, poured_kg=0.03),
    "contact_fault": world(valve=1),
    "speed_fault": world(rpm=0),
    "flow_low": world(flow_kg_h=29, rpm=32),
    "flow_high": world(flow_kg_h=50, rpm=55),
    "bridging": world(flow_kg_h=12),
    "blockage": world(flow_kg_h=0),
    "hopper_low": hopper_at(11),
    "running_empty": hopper_at(1.5),
    "long_refill": world(valve=1, poured_kg=0.05),
}
BED = {
    "bed_fading": world(swing_pa=30),
    "bed_rising": world(swing_pa=80),
    "bed_shifted": world(hz=3),
    "sd_low": world(swing_pa=15),
    "sd_high": world(swing_pa=150),
    "mean_hz_low": world(hz=2),
    "mean_hz_high": world(hz=7),
}
SIGNAL = {
    "device_lost": failing(oxygen="silent"),
    "device_fault": failing(oxygen="fault"),
    "value_low": world(oxygen=3),
    "value_high": world(oxygen=9),
}
MAP = {"abnormal": world(b=-5), "forecast_limit": world(a=6, b=6)}
OTHER = {
    "sample_rate": found("sample_rate", "riser"),
    "plc_lost": found("plc_lost", "PLC server"),
    **{kind: found(kind, "agent") for kind in ("storage", "overrun", "memory")},
    **{kind: found(kind, "dp") for kind in MOMENTARY_ALARMS},
}
PARTS = FEED, BED, SIGNAL, MAP, OTHER


def interrupt(plant, rng):
    changes = rng.choice(
        [
            {},
            {"span": rng.uniform(0.998, 1.002)},
            {"poll_s": rng.uniform(1, 1.2)},
            {"rpm": rng.choice([1.0, 1.01])},
            {"gain": rng.uniform(0.99, 1.01), "unit": rng.choice(["Pa", "N/m2"])},
            {"delay_s": rng.choice([0, 2])},
        ]
    )
    how = rng.choice(["reload", "reload", "restart", "kill", "reboot"])
    if how == "reload":
        plant.reload(**changes)
    else:
        down_s = rng.randint(1, 20)
        plant.restart(down_s, killed=how != "restart", rebooted=how == "reboot", **changes)


def live_through(plant, troubles, rng=None):
    """Returns the kinds that stood, those that ended meanwhile, and the wrong good seconds."""
    plant.run(HEALTHY_S)
    assert not plant.standing()
    for trouble in troubles.values():
        trouble(plant)
    end_s = HEALTHY_S + TROUBLE_S + 450 * ("flow_unknown" in troubles)
    times_s = sorted(rng.sample(range(end_s - 150, end_s), 4)) if rng else []
    stood, ended, wrong_s = set(), set(), 0
    while plant.time_s < end_s + 40:
        if times_s and plant.time_s >= times_s[0]:
            del times_s[0]
            interrupt(plant, rng)
        if plant.mass_kg <= 0:
            plant.world["flow_kg_h"] = 0
        (line,) = plant.step().snapshot.scales
        ended |= stood - plant.standing()
        stood |= plant.standing()
        wrong = line.quality == "good" and abs(line.flow_kg_h - plant.flow_kg_h) > 6
        wrong_s += wrong and plant.time_s >= end_s - 150
    return {kind for kind, _ in ended}, wrong_s


def troubles_of(seed):
    """One for each part. Any 13 seeds in a row have every kind."""
    picked = [list(part.items())[seed % len(part)] for part in PARTS]
    return dict(picked)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    train_map(folder)
    return folder


def test_every_kind_of_alarm_has_a_trouble():
    assert {kind for seed in range(len(FEED)) for kind in troubles_of(seed)} == ALARMS.keys()


@pytest.mark.parametrize("seed", range(len(FEED)))
def test_interruptions_change_no_alarm_and_no_total_and_make_no_wrong_flow_good(folder, seed):
    troubles = troubles_of(seed)
    calm, interrupted = (Plant(folder, seed, PRESSURE_LIMITS) for _ in range(2))
    ended_anyway, wrong_anyway_s = live_through(calm, troubles)
    ended, wrong_s = live_through(interrupted, troubles, random.Random(seed))

    assert troubles.keys() <= {kind for kind, _ in calm.standing()}
    assert interrupted.standing() == calm.standing()
    assert ended <= ended_anyway
    assert wrong_s <= wrong_anyway_s

    for plant in (calm, interrupted):
        plant.world.clear()
        plant.mass_kg = max(plant.mass_kg, 20)
        plant.run(MENDED_S)
    assert interrupted.standing() == set()
    calm_kg, total_kg = (plant.snapshot.scales[0].total_kg for plant in (calm, interrupted))
    assert -0.15 - interrupted.unseen_kg < total_kg - calm_kg < 0.15
