"""What the loop hands an estimator, and what it makes of the answers."""

import msgspec
import pytest

from agent.errors import InputError
from agent.loop import estimation
from agent.loop.monitor import invalidated
from agent.loop.step import Inputs
from agent.registers.image import build_image
from detectors.massflow.base import Estimate, Estimator, Fault, FeedFactor, Stage, Update
from detectors.results import Quality
from drivers.modbus import words
from drivers.readings import Reading
from tests.support import SCALE

SIGNAL = '[signals.{}]\nhost = "127.0.0.1"\nport = 7\naddress = {}\ntype = "int16"\n'
SIGNALS = SIGNAL.format("screw", 0) + 'unit = "rpm"\n' + SIGNAL.format("valve", 1)
RIG = SCALE + 'speed = "screw"\nrefill = "valve"\n' + SIGNALS


class Listener(Estimator):
    noise_kg, response_s, feed_factor, faults = 0.001, 12.0, None, None

    def __init__(self, rig):
        self.rig, self.heard, self.faults, self.restored = rig, [], {}, None

    def update(self, time_s, reading_kg):
        self.heard.append((time_s, "weight"))
        return Update([Estimate(time_s, 9, 9, 7, 0.1, 0, Stage.BURNING, Quality.GOOD, False)])

    def update_speed(self, time_s, speed):
        self.heard.append((time_s, "speed", speed))
        self.feed_factor = FeedFactor(0.5, 0.01, Quality.GOOD)

    def update_refill(self, time_s, refilling):
        self.heard.append((time_s, "refill", refilling))

    def save(self):
        return {"factor": self.feed_factor.kg_h}

    def restore(self, saved, outage_s):
        self.feed_factor, self.restored = FeedFactor(saved["factor"], 0.02, Quality.HELD), outage_s


@pytest.fixture
def made(monkeypatch):
    """Every estimator that the loop has made."""
    made = []

    def create(_name, _delay_s, rig, _ledger):
        made.append(Listener(rig))
        return made[-1]

    monkeypatch.setattr(estimation, "create_estimator", create)
    return made


def given(**samples):
    return lambda _: Inputs({n: [Reading(*each) for each in own] for n, own in samples.items()})


def running(loop):
    values = {"line1": 9 - 1e-9 * loop.now_s, "screw": 14, "valve": 0}
    return Inputs({name: [Reading(loop.now_s, value)] for name, value in values.items()})


def test_speeds_and_contacts_reach_the_estimator_in_time_order(make_loop, made):
    loop = make_loop(RIG)
    loop.step(given(line1=[(0.1, 9)]))
    loop.step(given(line1=[(1.2, 9), (1.6, 9)], screw=[(1.2, 5), (1.8, 6)], valve=[(1.4, 1)]))
    loop.step(given(line1=[(1.7, 9), (2.5, 9)], valve=[(1.5, 0)]))  # both answered late
    assert made[-1].heard == [
        *((0.1, "weight"), (1.2, "speed", 5), (1.2, "weight"), (1.4, "refill", True)),
        *((1.6, "weight"), (1.6, "refill", False), (1.7, "weight"), (1.8, "speed", 6)),
        (2.5, "weight"),
    ]
    assert [row.values.speed for row in loop.rows if row.table == "estimates"] == [None, 5, 5, 5, 6]


def test_a_speed_that_is_faulty_or_stale_is_given_as_unknown_once(make_loop, made):
    loop = make_loop(SCALE + 'speed = "screw"\n' + SIGNALS)
    loop.step(running)
    loop.step(given(screw=[(1.5, None, "open wire"), (1.7, None, "open wire"), (2, 15)]))
    loop.run(10)
    speeds = [each[::2] for each in made[-1].heard if each[1] == "speed"]
    assert speeds == [(1, 14), (1.5, None), (2, 15), (pytest.approx(5.6), None)]
    assert loop.snapshot.scales[0].speed is None


def test_speeds_do_not_pile_up_while_the_scale_is_lost(make_loop, made):
    loop = make_loop(RIG)
    loop.step(running)
    loop.run(100, lambda loop: Inputs({"screw": [Reading(loop.now_s, 14)]}))
    assert made[-1].heard[-1] == (97, "speed", 14)
    assert loop.snapshot.scales[0].feed_factor_quality == "held"


def test_the_feed_factor_is_in_the_rows_the_state_and_the_registers(make_loop, made):
    loop = make_loop(RIG.replace("speed =", "max_flow_kg_h = 30\nspeed ="))
    snapshot = loop.run(3, running)
    assert made[-1].rig == (None, 30, True)
    assert loop.rows[-1].values[-6:] == (0.5, 0.01, "good", 14, 12, "")
    assert (snapshot.scales[0].speed_signal, snapshot.scales[0].speed_unit) == ("screw", "rpm")
    image = build_image(snapshot, "ABCD")
    floats = [words.decode(image[at : at + 2], "float32") for at in (5000, 5002, 5004, 5008)]
    assert (floats, image[5006], image[5019]) == (pytest.approx([0.5, 0.01, 14, 12]), 1, 3)
    assert build_image(invalidated(snapshot, 60), "ABCD")[5006] == 0


@pytest.mark.parametrize(
    ("fault", "alarm", "bit"),
    [(Fault.FROZEN, "frozen", 1), (Fault.SPEED, "speed_fault", 1), (Fault.BRIDGING, "bridging", 6)],
)
def test_each_fault_of_the_estimator_is_an_alarm(make_loop, made, fault, alarm, bit):
    loop = make_loop(RIG)
    loop.run(15, running)
    made[-1].faults = {fault: "in words"}
    loop.run(6, running)
    assert [(a.kind, a.detail) for a in loop.snapshot.alarms] == [(alarm, "in words")]
    assert build_image(loop.snapshot, "ABCD")[111] == 1 << bit
    made[-1].faults = {}
    loop.run(15, running)
    assert loop.alarms() == [(alarm, "line1", "returned")]


def restarted(make_loop, old, outage_s, text=RIG):
    new = make_loop(text)
    state = msgspec.json.decode(msgspec.json.encode(old.monitor.save(old.now_s)))
    new.monitor.restore(state, 0.0, outage_s)
    return new


@pytest.mark.parametrize(("outage_s", "told_s"), [(20, 20 + 5 + 20 + 8), (None, None)])
def test_what_was_learned_survives_restarts_and_is_told_its_true_age(
    make_loop, made, outage_s, told_s
):
    loop = make_loop(RIG)
    loop.run(3, running)
    loop = restarted(make_loop, loop, outage_s)
    line = loop.run(5, None).scales[0]  # the scale does not answer in this run
    assert (line.quality, line.feed_factor, line.feed_factor_quality) == ("invalid", 0.5, "held")
    loop = restarted(make_loop, loop, 20)
    loop.run(7, None)
    loop.step(running)
    assert made[-1].restored == told_s


@pytest.mark.parametrize("change", [("decimals = 3", "decimals = 2"), ('"rpm"', '"%"\nfactor = 2')])
def test_a_feed_factor_is_forgotten_when_its_weight_or_speed_means_another(make_loop, made, change):
    loop = make_loop(RIG)
    loop.run(3, running)
    loop = restarted(make_loop, loop, 5, RIG.replace(*change))
    assert loop.step().scales[0].feed_factor is None


def test_an_estimator_that_cannot_save_or_restore_costs_nothing_else(make_loop, made, caplog):
    loop = make_loop(SCALE)
    loop.run(3)  # with no speed, `save` throws
    state = loop.monitor.save(3)
    assert ("total/line1" in state, "scale/line1" in state) == (True, False)
    assert caplog.records[-1].exc_info

    loop = make_loop(RIG)
    loop.run(3, running)
    state = loop.monitor.save(3)
    state["scale/line1"]["memory"]["learned"] = {"of another version": 1}
    loop = make_loop(RIG)
    loop.monitor.restore(state, 0, 5)
    assert loop.run(2, running).scales[0].quality == "good"


@pytest.mark.parametrize("key", ["speed", "refill"])
def test_a_signal_that_is_not_there_is_refused(make_loop, key):
    with pytest.raises(InputError, match=f"scales.line1.{key}: .*did you mean 'screw'"):
        make_loop(SCALE + f'{key} = "scre"\n' + SIGNALS)
