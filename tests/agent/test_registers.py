import csv
import io
import math

import pytest
from msgspec import structs

from agent.config.assemble import assemble
from agent.live.plc import Plc
from agent.loop.monitor import invalidated
from agent.loop.step import Inputs
from agent.registers import layout
from agent.registers.image import build_image
from agent.values import Quality
from drivers.modbus import words
from drivers.readings import Reading
from tests.support import SCALE, FakeClock, configure

RIG = SCALE + "low_kg = 60\n" + SCALE.replace("line1", "line2") + "unit_id = 2\n"


@pytest.fixture
def snapshot(tmp_path):
    monitor = assemble(configure(tmp_path, RIG))
    for t in range(1, 101):
        readings = {"line1": [Reading(t - 0.5, 50 - t / 500)], "line2": [Reading(t, 9 - t / 1000)]}
        step = monitor.step(t, Inputs(readings))
    return step.snapshot


@pytest.mark.parametrize("order", ["ABCD", "CDAB", "BADC", "DCBA"])
def test_the_addresses_are_where_plc_programs_expect_them(snapshot, order):
    image = build_image(snapshot, order)

    def number(address, kind="float32"):
        return pytest.approx(words.decode(image[address : address + 2], kind, order), rel=0.02)

    assert (image[0], image[1], number(2), image[4:9]) == (1, 100, 123.456, [1, 2, 0, 0, 0])
    assert (number(100), number(104), number(106), number(112, "int32")) == (7.2, 49.8, 0.2, 7200)
    assert image[108:112] == [1, 1, 5, 1 << 7]
    assert (number(114), image[118:120]) == (24900, [1 << 7, 100])
    assert (number(120), image[128], image[131]) == (3.6, 1, 0)
    assert (number(20), number(24), image[28]) == (10.8, 58.7, 1)
    assert image[10:15] == [1, 1 << 7, 1, 1, 0]
    assert not any(image[140:5000])


def test_the_sum_has_the_quality_of_the_worst_line(snapshot):
    for quality, code in zip(Quality, range(5), strict=True):
        lines = [snapshot.scales[0], structs.replace(snapshot.scales[1], quality=quality)]
        image = build_image(structs.replace(snapshot, scales=lines), "ABCD")
        assert (image[128], image[28]) == (code, code)


def test_a_scale_that_is_configured_twice_makes_the_sum_invalid(tmp_path):
    config = configure(tmp_path, SCALE + SCALE.replace("line1", "line2"))
    monitor = assemble(config)
    for t in range(1, 31):
        step = monitor.step(t, Inputs({name: [Reading(t, 50 - t / 500)] for name in config.scales}))
    image = build_image(step.snapshot, "ABCD")
    assert (image[108], image[128], image[28]) == (1, 1, 0)
    assert "the same scale as line1" in config.twins["line2"]


@pytest.mark.parametrize("value", [math.nan, math.inf, -1e300])
def test_no_register_is_ever_nan_or_out_of_range(snapshot, value):
    line = structs.replace(snapshot.scales[0], flow_kg_h=value, age_s=1e9)
    image = build_image(structs.replace(snapshot, scales=[line]), "ABCD")
    assert all(0 <= word <= 0xFFFF for word in image)
    assert math.isfinite(words.decode(image[100:102], "float32"))
    assert image[110] == 32767


def test_a_stopped_loop_leaves_nothing_that_looks_fresh(snapshot):
    image = build_image(invalidated(snapshot, 160), "ABCD", running=False)
    assert [image[address] for address in (4, 28, 108, 128, 110)] == [0, 0, 0, 0, 605]


@pytest.mark.parametrize(("steps", "codes"), [(2.9, (1, 1)), (3.1, (0, 0))])
def test_three_steps_without_the_loops_progress_make_the_values_invalid(
    tmp_path, snapshot, steps, codes
):
    plc = Plc(configure(tmp_path, "step_s = 0.5\n" + RIG), FakeClock(snapshot.time_s + 0.5 * steps))
    plc.publish(snapshot)
    image = plc.image("ABCD")
    assert (image[4], image[108]) == codes


def test_the_heartbeat_wraps_at_32767(tmp_path):
    monitor = assemble(configure(tmp_path, SCALE))
    beats = [monitor.step(0, Inputs()).snapshot.heartbeat for _ in range(32769)]
    assert beats[-3:] == [32767, 0, 1]


def test_a_full_map_has_no_overlap_and_is_pushed_in_whole_blocks_with_the_heartbeat_last():
    names = {group: ["x"] * {"soms": 8, "signals": 128}.get(group, 32) for group in layout.STARTS}
    used = [
        a + i for a, _, field in layout.addressed(names) for i in range(words.width(field.type))
    ]
    assert len(used) == len(set(used))
    spans = layout.push_spans(names, list(layout.STARTS))
    assert {address for span in spans for address in span} >= set(used)
    assert all(len(span) <= 123 and span.start % 20 == 0 for span in spans)
    assert (spans[-1], max(used) + 1) == (range(120), layout.SIZE)


def test_the_command_prints_a_table_or_csv(cfbmon, tmp_path):
    configure(tmp_path, RIG + '[plc.push]\nhost = "plc"\naddress = 500')
    rows = csv.DictReader(
        io.StringIO(cfbmon("registers", "--csv", "-c", tmp_path / "rig.toml").out)
    )
    row = next(row for row in rows if row["address"] == "120")
    assert (row["4xxxx"], row["channel"], row["name"]) == ("40121", "line2", "flow_kg_h")
    assert "at 500-619, 620-639" in cfbmon("registers", "-c", tmp_path / "rig.toml").out


def test_the_33rd_signal_is_at_6000_and_its_label_stands_beside_its_name(cfbmon, tmp_path):
    signals = "".join(f'[signals.s{n}]\nsource = "plc"\n' for n in range(33))
    configure(tmp_path, f'{signals}label = "=TI-101"\ntype = "int16"\n[plc.server]')
    out = cfbmon("registers", "--csv", "-c", tmp_path / "rig.toml").out
    rows = {row["address"]: row for row in csv.DictReader(io.StringIO(out))}
    assert [rows[address]["channel"] for address in ("2620", "6000")] == ["s31", "s32"]
    assert (rows["4064"]["type"], rows["6000"]["label"]) == ("int16", "'=TI-101")
    lines = cfbmon("registers", "-c", tmp_path / "rig.toml").out.splitlines()
    assert ["6000", "46001", "float32", "s32", "=TI-101", "value"] in [x.split()[:6] for x in lines]
