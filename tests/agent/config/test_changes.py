import tomllib

import pytest

from agent.config.changes import changed_keys, moved_registers, stored_text
from agent.config.load import read_config
from tests.support import SCALE

A, B = (SCALE.replace("line1", name) for name in "ab")
POLLED = '[signals.x]\nhost = "x"\naddress = 0\ntype = "int16"\n'
X, Y = (f'[signals.{name}]\nsource = "plc"\n' for name in "xy")
SERVER, PUSH = "[plc.server]\n", '[plc.push]\nhost = "plc"\n'


@pytest.fixture
def read(tmp_path):
    def read(text):
        (tmp_path / "rig.toml").write_text(text)
        return read_config(tmp_path / "rig.toml")

    return read


@pytest.mark.parametrize(
    ("old", "new", "moves"),
    [
        (A, A + B + POLLED + SERVER + PUSH, []),
        (A + B, A + "low_kg = 2", []),
        (A + B, B + A, ["a from 100 to 120", "b from 120 to 100"]),
        (A + B, B, ["b into the place of a at 100", "b from 120 to 100"]),
        (A, B, ["b into the place of a at 100"]),
        (POLLED + Y + SERVER, X + Y + SERVER, ["y from 4000 to 4002"]),
        (A + SERVER, A + SERVER + 'word_order = "CDAB"', ["all, by plc.server.word_order"]),
        (A + PUSH, A + PUSH + "address = 10", ["all, by plc.push.address"]),
    ],
)
def test_which_changes_move_registers(read, old, new, moves):
    assert moved_registers(read(old).config, read(new).config) == moves


def test_changes_are_named_and_a_comment_is_none(read):
    old = read(A + "low_kg = 2\nempty_kg = 1\n" + B)
    assert changed_keys(old, read("# hello\n" + A + "empty_kg = 1.0\nlow_kg = 2\n" + B)) == []
    assert changed_keys(read(A + B), read(B + A)) == ["the order of the channels"]
    assert changed_keys(old, read(A + "low_kg = 3\n[web]\n[notify]\nurls = ['a://SECRET']")) == [
        "scales.a.low_kg = 3 (was 2)",
        "scales.a.empty_kg removed (was 1)",
        "scales.b removed",
        "[notify], [web], once cfbmon-forward is restarted",
    ]
    assert changed_keys(read(A), read(A + "plausible = [0, 90]\n" + POLLED + SERVER)) == [
        "scales.a.plausible = [0, 90]",
        "signals.x added",
        "plc.server added",
    ]


def test_the_stored_text_is_the_agents_whole_part_and_holds_no_secret(read):
    own = A + 'faults = [{ address = 1, mask = 2, meaning = "it\'s \\"off\\"" }]\n'
    text = stored_text(read(f"notify.urls = [\n'a://SECRET',\n]\n# a://SECRET\n{own}"))
    assert (tomllib.loads(text), "SECRET" in text) == (tomllib.loads(own), False)
