import re
import tomllib
from dataclasses import fields
from pathlib import Path

import msgspec
import pytest

from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.simulated.daq import FAULTS

MANUAL = Path(__file__).parents[3] / "docs/reference/daqs.md"


def settings(channels=({},), **keys):
    named = tuple(DaqChannel(**{"name": f"p{n}", **more}) for n, more in enumerate(channels))
    return DaqSettings(**{"device": "port", "rate_hz": 5000, "channels": named, **keys})


def test_the_manuals_examples_load():
    examples = re.findall(r"```toml\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    tables = [table for text in examples for table in tomllib.loads(text)["daqs"].values()]
    loaded = [msgspec.convert(table, DaqSettings) for table in tables]
    assert {daq.protocol for daq in loaded} == {"text", "di-2108"}


def test_the_manual_has_every_key_and_fault():
    names = [field.name for field in (*fields(DaqSettings), *fields(DaqChannel))]
    assert [name for name in (*names, *FAULTS) if f"`{name}`" not in MANUAL.read_text()] == []


def test_channels_take_the_free_columns_in_order():
    daq = settings([{}, {"column": 1}, {}], counter_column=2)
    assert (daq.positions, daq.line_columns) == ((2, 0, 3), 4)


@pytest.mark.parametrize(
    ("protocol", "channels", "rate_hz", "divisor", "averaged"),
    [
        ("di-2108", 4, 5000, 12000, 1),
        ("di-1100", 1, 1000, 60000, 1),
        ("di-1110", 2, 100, 60000, 10),
        ("di-155", 1, 10_000, 75, 1),
        ("di-155", 3, 1000, 250, 1),
        ("di-155", 1, 10, 815, 92),
    ],
)
def test_the_divisor_follows_the_makers_formula(protocol, channels, rate_hz, divisor, averaged):
    daq = settings([{}] * channels, protocol=protocol, rate_hz=rate_hz)
    assert (daq.pace.divisor, daq.pace.averaged) == (divisor, averaged)
    assert daq.expected_hz == pytest.approx(rate_hz, rel=0.001)


LOOP = {"at_4ma": 0, "at_20ma": 100}


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"device": ""}, "device"),
        ({"protocol": "di-149"}, "protocol"),
        ({"rate_hz": 0}, "rate_hz"),
        ({"rate_hz": float("nan")}, "rate_hz"),
        ({"protocol": "di-155", "channels": [{}] * 4}, "rate_hz: .* at most 2500"),
        ({"protocol": "di-1100", "channels": [{}] * 5}, "channels: .* 4 inputs"),
        ({"protocol": "di-1100", "channels": [{"range_v": 5}]}, "channels: .* range_v"),
        ({"protocol": "di-2108", "channels": [LOOP]}, "channels: .* shunt_ohm"),
        ({"protocol": "di-2108", "channels": [LOOP | {"shunt_ohm": 600}]}, "channels: 20 mA"),
        ({"protocol": "di-2108", "channels": [{"column": 1}]}, "channels: column"),
        ({"protocol": "di-2108", "counter_column": 2}, "counter_column"),
        ({"channels": []}, "channels"),
        ({"channels": [{"input": 1}]}, "channels: input"),
        ({"channels": [{"name": "a"}] * 2}, "channels: two are named a"),
        ({"channels": [{"column": 2}] * 2}, "channels: two read column 2"),
        ({"channels": [{"column": 0}]}, "column"),
        ({"channels": [{"scale": 0}]}, "scale"),
        ({"channels": [{"offset": float("inf")}]}, "offset"),
        ({"channels": [{"shunt_ohm": 250}]}, "at_4ma"),
        ({"channels": [{"at_4ma": 0}]}, "at_20ma"),
        ({"channels": [{"clip_low": 5, "clip_high": 0}]}, "clip_high"),
        ({"channels": [{"column": 1}], "counter_column": 1}, "counter_column"),
        ({"channels": [{}] * 3, "columns": 2}, "columns"),
        ({"separator": "."}, "separator"),
    ],
)
def test_a_bad_setting_names_its_key_and_a_remedy(keys, message):
    with pytest.raises(ValueError, match=f"^{message}") as caught:
        settings(**keys)
    assert re.fullmatch(r"\w+: .+; .+", str(caught.value))
