"""Channels whose instruments are not quite as configured."""

import numpy as np
import pytest

from agent.loop.step import Inputs
from agent.values import Quality
from drivers.readings import Block, Fault, FaultKind, Reading

DAQ = '[daqs.board]\ndevice = "tty"\nrate_hz = 100\nchannels = [{ name = "p" }]'
SIGNAL = '[signals.air]\nhost = "x"\naddress = 0\ntype = "int16"\n'


def swing(rate_hz, rng, lost=0.0):
    def inputs(loop):
        times_s = loop.now_s - 1 + np.arange(1, rate_hz + 1) / rate_hz
        times_s = times_s[rng.random(rate_hz) >= lost]
        values = 1500 + 60 * np.sin(6 * np.pi * times_s) + rng.normal(0, 1, len(times_s))
        return Inputs(blocks={"p": [Block(times_s, values)]})

    return inputs


@pytest.mark.parametrize("rates_hz", [(60, 100), (100, 250), (92, 40)])
def test_a_frequency_is_right_whatever_the_daqs_real_rate(make_loop, rates_hz):
    loop, rng = make_loop(DAQ), np.random.default_rng(0)
    for rate_hz in rates_hz:
        beds = [loop.step(swing(rate_hz, rng)).pressures[0] for _ in range(12)]
        good = [bed.mean_hz for bed in beds if bed.quality is Quality.GOOD]
        assert len(good) >= 7
        assert good == pytest.approx(len(good) * [3], abs=0.45)
        assert good[-1] == pytest.approx(3, abs=0.15)


def test_a_line_that_drops_some_samples_does_not_keep_the_channel_warming(make_loop):
    loop, rng = make_loop(DAQ), np.random.default_rng(0)
    beds = [loop.step(swing(100, rng, lost=0.02)).pressures[0] for _ in range(100)]
    assert sum(bed.quality is Quality.GOOD for bed in beds) >= 95


@pytest.mark.parametrize(
    ("rest", "frozen"), [(0, False), (1.4e-14, False), (-0.004, False), (3, True)]
)
def test_a_signal_that_is_shut_off_is_not_frozen(make_loop, rest, frozen):
    loop, rng = make_loop(SIGNAL), np.random.default_rng(0)
    for value in [*(0.01 * rng.integers(9950, 10_050, 60) - 0.004), *[rest] * 60]:
        loop.step(lambda loop, value=value: Inputs({"air": [Reading(loop.now_s, value)]}))
    assert any(kind == "frozen" for kind, *_ in loop.alarms()) == frozen


@pytest.mark.parametrize(("kind", "alarm"), [("rescaled", "rescaled"), ("range", "device_fault")])
def test_a_faults_kind_chooses_its_alarm(make_loop, kind, alarm):
    loop, fault = make_loop(SIGNAL), Fault(FaultKind(kind), "words")
    snapshot = loop.run(20, lambda loop: Inputs({"air": [Reading(loop.now_s, None, fault)]}))
    assert (loop.alarms()[0][0], type(snapshot.signals[0].fault)) == (alarm, str)
