import numpy as np
import pytest

from drivers.daq.scaling import Scaling
from drivers.daq.settings import DaqChannel

LOOP = {"at_4ma": -1000, "at_20ma": 3000}
NOISE = np.random.default_rng(0).normal(size=5000)


def blocks(wire, protocol="text", rate_hz=1000, **keys):
    wire = np.array(wire, dtype=float)
    scaling = Scaling(DaqChannel(name="p", **keys), protocol)
    return scaling.blocks(np.arange(len(wire)) / rate_hz, wire, after_gap=True)


@pytest.mark.parametrize(
    ("keys", "wire"),
    [
        ({"scale": 2, "offset": -3000}, [1000, 2000, 3000]),
        (LOOP, [4, 12, 20]),
        (LOOP | {"shunt_ohm": 250}, [1, 3, 5]),
        (LOOP | {"shunt_ohm": 100, "scale": 0.001, "offset": 0.1}, [300, 1100, 1900]),
        ({"at_4ma": 3000, "at_20ma": -1000}, [20, 12, 4]),
    ],
)
def test_wire_values_become_engineering_units(keys, wire):
    (block,) = blocks(wire, **keys)
    assert block.values == pytest.approx([-1000, 1000, 3000])
    assert block.fault == ""


@pytest.mark.parametrize("ends", [LOOP, {"at_4ma": 5, "at_20ma": 0}], ids=["rising", "falling"])
@pytest.mark.parametrize(
    ("volts", "fault"),
    [
        (0, "loop at or below 3.6 mA"),
        (0.90, "loop at or below 3.6 mA"),
        (0.92, "clipped at 3.8 mA"),
        (0.96, ""),
        (5.12, ""),
        (5.2, "clipped at 20.5 mA"),
        (5.25, "loop at or above 21 mA"),
        (10, "loop at or above 21 mA"),
    ],
)
def test_ne_43_limits_across_250_ohm(ends, volts, fault):
    (block,) = blocks([volts], "di-2108", shunt_ohm=250, **ends)
    assert block.fault.partition(";")[0] == fault


@pytest.mark.parametrize("scale", [500, -500])
@pytest.mark.parametrize(("model", "bits"), [("di-155", 14), ("di-1100", 12), ("di-2108", 16)])
def test_a_converters_last_codes_are_clipped_and_the_next_are_not(model, bits, scale):
    step_v = 20 / 2**bits
    wires = [-10, -10 + step_v, 10 - 2 * step_v, 10 - step_v]
    clipped = [bool(blocks([wire], model, scale=scale, offset=7)[0].fault) for wire in wires]
    assert clipped == [True, False, False, True]


def test_a_fault_covers_the_samples_among_and_around_the_bad_ones():
    wire = NOISE.copy()
    wire[[2000, 2500]] = 9
    parts = blocks(wire, clip_high=9)
    assert [len(block.values) for block in parts] == [1750, 1751, 1499]
    assert [bool(block.fault) for block in parts] == [False, True, False]
    assert [block.after_gap for block in parts] == [True, False, False]


def test_a_fault_lingers_into_the_next_step():
    scaling = Scaling(DaqChannel(name="p", clip_low=0), "text")
    steps = [(0.0, 0.0), (0.5, 1.0), (1.5, 1.0)]
    found = [scaling.blocks(np.array([t]), np.array([value]), False)[0] for t, value in steps]
    assert [bool(block.fault) for block in found] == [True, True, False]


def test_a_missing_number_is_a_fault_and_never_a_nan():
    (block,) = blocks([1, np.nan, 2])
    assert "no number" in block.fault
    assert np.isfinite(block.values).all()


@pytest.mark.parametrize("wire", [np.minimum(NOISE, 1.5), np.round(np.maximum(50 * NOISE, -40))])
@pytest.mark.parametrize("step", [10, 5000])
def test_clipping_is_noticed_without_a_configured_limit(wire, step):
    scaling = Scaling(DaqChannel(name="p"), "text")
    for start in range(0, 5000, step):
        found = scaling.blocks(np.arange(start, start + step) / 100, wire[start:][:step], False)
    assert any("clipped" in block.fault for block in found)


@pytest.mark.parametrize(
    "wire",
    [
        NOISE,
        np.round(3 * NOISE),
        np.round(12 * np.sin(np.arange(5000) / 300)),
        np.round(500 * np.sin(np.arange(5000) * np.pi / 25)),
        np.sign(NOISE),
    ],
)
def test_whole_signals_are_not_called_clipped(wire):
    assert [block.fault for block in blocks(wire)] == [""]
