"""The whole loop with the real `auto`, on a simulated hopper that its screws shake."""

import math

import msgspec
import pytest

from agent.loop.step import Inputs
from drivers.readings import Reading
from drivers.simulated.hopper import Hopper, HopperSettings
from tests.support import SCALE

SIGNAL = '[signals.{}]\nhost = "127.0.0.1"\nport = 7\naddress = {}\ntype = "int16"\n'
DRIVEN = SCALE + 'speed = "screw"\nrefill = "valve"\n'
DRIVEN += SIGNAL.format("screw", 0) + SIGNAL.format("valve", 1)


class Feeder:
    """It has run for five minutes."""

    def __init__(self, make_loop, text):
        self.hopper = Hopper(HopperSettings(start_kg=20, refill_below_kg=None), seed=1)
        self._make_loop, self._text, self.loop = make_loop, text, make_loop(text)
        self.run(300)

    def run(self, seconds, **false):
        """Each second's state of the line. `false` replaces readings, and NaN is no answer."""
        return [self.loop.step(lambda _: self._poll(false)).scales[0] for _ in range(seconds)]

    def restart(self, off_s):
        state = msgspec.json.encode(self.loop.monitor.save(self.loop.now_s, final=True))
        for _ in range(off_s):
            self.hopper.advance(1)
        self.loop = self._make_loop(self._text)
        self.loop.monitor.restore(msgspec.json.decode(state), 0, off_s)

    def journal(self):
        return [event.kind for event in self.loop.events if not event.kind.startswith("alarm_")]

    def raised(self):
        return [event.detector for event in self.loop.events if event.kind == "alarm_raised"]

    def check(self, seconds=120):
        """After so long all is well again, and no fuel is lost or made up."""
        line = self.run(seconds)[-1]
        assert line.quality == "good"
        assert line.flow_kg_h == pytest.approx(self.truth.flow_kg_h, rel=0.1)
        total_kg = self.loop.monitor.feeds["line1"].total.kg
        assert total_kg == pytest.approx(self.truth.total_kg, abs=0.06)
        assert not any(alarm.active for alarm in self.loop.snapshot.alarms)

    def _poll(self, false):
        self.truth = truth = self.hopper.advance(1)
        values = {"line1": truth.reading_kg, "screw": truth.speed_reading, "valve": truth.refilling}
        known = {n: float(v) for n, v in (values | false).items() if not math.isnan(v)}
        return Inputs({name: [Reading(self.loop.now_s, value)] for name, value in known.items()})


@pytest.fixture
def driven(make_loop):
    return Feeder(make_loop, DRIVEN)


@pytest.fixture(params=[SCALE, DRIVEN], ids=["weight alone", "with speed"])
def feeder(make_loop, request):
    return Feeder(make_loop, request.param)


def test_the_flow_follows_the_speed_within_a_reading_and_a_stop_is_no_blockage(driven):
    driven.hopper.set_speed(60)
    assert driven.run(2)[-1].flow_kg_h == pytest.approx(driven.truth.flow_kg_h, rel=0.06)
    driven.hopper.set_speed(0)
    assert {(line.flow_kg_h, line.stage) for line in driven.run(60)[2:]} == {(0, "stopped")}
    driven.hopper.set_speed(40)
    driven.check()
    assert driven.raised() == []


def test_a_contact_holds_the_flow_from_the_first_second(driven):
    driven.hopper.refill(4, 30)
    assert {line.quality for line in driven.run(20)} == {"held"}
    driven.check()


@pytest.mark.parametrize(
    ("trouble", "alarm"),
    [
        ("bridge", "bridging"),
        ("block", "blockage"),
        ("lose_speed", "speed_fault"),
        ("zero_speed", "speed_fault"),
    ],
)
def test_a_trouble_of_the_screw_raises_its_alarm_and_passes(driven, trouble, alarm):
    getattr(driven.hopper, trouble)(seconds=120)
    driven.run(120)
    assert alarm in driven.raised()
    driven.check(240)


@pytest.mark.parametrize("trouble", ["freeze", "read_zero"])
def test_a_frozen_scale_is_held_alarmed_and_bridged(feeder, trouble):
    getattr(feeder.hopper, trouble)(120)
    assert {line.quality for line in feeder.run(115)[15:]} == {"held"}
    assert feeder.raised() == ["frozen"]
    feeder.check()


@pytest.mark.parametrize(("kg", "seconds"), [(3, 20), (0.5, 10), (-1, 30)])
def test_a_lean_is_journalled(feeder, kg, seconds):
    feeder.hopper.lean(kg, seconds)
    feeder.check()
    assert "disturbance" in feeder.journal()


def test_a_refill_while_the_scale_is_lost_is_journalled(feeder):
    feeder.hopper.refill(4, 10)
    feeder.run(120, line1=math.nan)
    feeder.check()
    assert {"refill_end", "unseen_refill"} & set(feeder.journal())


def test_a_rise_under_min_refill_kg_is_no_refill(make_loop):
    feeder = Feeder(make_loop, SCALE + "min_refill_kg = 3")
    feeder.hopper.refill(2, 10)
    feeder.check()
    assert not any("refill" in kind for kind in feeder.journal())


@pytest.mark.parametrize("off_s", [3, 55])
def test_after_a_short_restart_the_flow_is_good_within_15_s(feeder, off_s):
    feeder.restart(off_s)
    feeder.check(15)


@pytest.mark.parametrize("speed", [24, 60])
@pytest.mark.parametrize("outage", ["restart", "network"])
def test_a_speed_that_was_changed_during_an_outage_is_followed_at_once(driven, speed, outage):
    driven.hopper.set_speed(speed)
    if outage == "restart":
        driven.restart(55)
    else:
        driven.run(55, line1=math.nan, screw=math.nan)
    flows_kg_h = [line.flow_kg_h for line in driven.run(15) if line.quality == "good"]
    assert flows_kg_h
    assert flows_kg_h == pytest.approx([driven.truth.flow_kg_h] * len(flows_kg_h), rel=0.15)
    driven.check()


@pytest.mark.parametrize("seconds", [1, 60])
def test_a_wild_speed_makes_no_wrong_flow_then_or_later(driven, seconds):
    lines = driven.run(seconds, screw=30_000) + driven.run(60)
    assert all(6 < line.flow_kg_h < 8 for line in lines if line.quality == "good")
    driven.check()


def test_a_true_stop_on_a_coarse_calm_display_stays_good(make_loop):
    def shown(loop):
        return Inputs({"line1": [Reading(loop.now_s, 60 - 0.02 * (min(loop.now_s, 40) // 2))]})

    loop = make_loop(SCALE)
    loop.run(70, shown)
    lines = [loop.step(shown).scales[0] for _ in range(200)]
    assert {(line.quality, line.flow_kg_h) for line in lines} == {("good", 0)}


def test_a_gateway_that_first_answers_0_after_a_restart_costs_nothing(feeder):
    feeder.restart(20)
    feeder.run(2, line1=0)
    feeder.run(20, line1=math.nan)
    feeder.check(60)


def test_a_refill_during_a_restart_is_journalled_once(feeder):
    feeder.hopper.refill(4, 10)
    feeder.restart(40)
    feeder.check()
    assert sum(kind in ("refill_end", "unseen_refill") for kind in feeder.journal()) == 1


def test_the_feed_factor_is_there_at_once_after_a_night_off(driven):
    before = driven.run(1)[0]
    assert before.feed_factor_quality == "good"
    assert before.feed_factor == pytest.approx(driven.truth.feed_factor, rel=0.05)
    driven.hopper.set_speed(0)
    driven.run(30)
    driven.restart(1000)
    for line in (*driven.run(5, line1=math.nan), *driven.run(60)):
        assert line.feed_factor_quality == "held"
        assert line.feed_factor == pytest.approx(before.feed_factor, rel=0.03)


@pytest.mark.parametrize("method", ["auto", "mann-whitney"])
def test_an_outage_that_hides_a_refill_counts_alike_whatever_its_cause(make_loop, method):
    totals_kg = []
    for cause in ("cable", "freeze", "restart"):
        feeder = Feeder(make_loop, f'{SCALE}method = "{method}"')
        feeder.hopper.refill(4, 10)
        if cause == "restart":
            feeder.restart(480)
        else:
            feeder.run(480, line1=math.nan if cause == "cable" else feeder.truth.reading_kg)
        feeder.run(300)
        totals_kg.append(feeder.loop.monitor.feeds["line1"].total.kg)
    assert totals_kg == pytest.approx([feeder.truth.total_kg] * 3, rel=0.04)
    assert max(totals_kg) - min(totals_kg) < 0.05


def test_a_hold_that_expires_is_invalid_and_an_alarm(feeder):
    feeder.hopper.handle(2.5, 700)
    line = feeder.run(650)[-1]
    assert (line.quality, bool(line.reason)) == ("invalid", True)
    assert "flow_unknown" in feeder.raised()
    feeder.run(300)
    assert feeder.run(1)[0].quality == "good"
