import re
from importlib.resources import files

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from agent.config.assemble import assemble
from agent.config.load import find_data_dir, load_config
from agent.errors import InputError
from drivers.modbus.profiles import PROFILES, Profile
from tests.support import SCALE, configure

DAQ = (
    '[daqs.riser]\ndevice = "tty"\nrate_hz = 5000\nchannels = [{ name = "bed_dp", unit = "Pa" }]\n'
)
SERIAL = SCALE.replace('host = "127.0.0.1"', 'device = "/dev/bus"')
WRITTEN = '[signals.speed]\nsource = "plc"\n'
EXAMPLE = files("agent.config").joinpath("example.toml").read_text()


def test_paths_are_relative_to_the_file_and_weights_become_kilograms(tmp_path):
    config = configure(tmp_path, f'data_dir = "store"\n{SCALE}unit = "lb"\n{DAQ}')
    assert (config.data_dir, config.daqs["riser"].device) == (tmp_path / "store", f"{tmp_path}/tty")
    assert config.scales["line1"].coding().factor == pytest.approx(0.45359237 / 1000)


def test_a_scales_offset_is_in_its_own_unit_and_comes_on_top_of_the_profiles(tmp_path, monkeypatch):
    monkeypatch.setitem(PROFILES, "odd", Profile(address=0, type="int16", factor=2, offset=-30))
    keys = 'unit = "g"\ndecimals = 1\nfactor = 3\noffset = 500\nplausible = [0, 9]'
    scale = configure(tmp_path, f'[scales.a]\nhost = "x"\nprofile = "odd"\n{keys}').scales["a"]
    assert scale.coding().decode({0: 1000}) == (pytest.approx(((200 - 30) * 3 + 500) / 1000), "")
    assert scale.coding().decode({0: 20_000})[0] is None


@pytest.mark.parametrize("urls", ['"a://me:SECRET@h"', '["a://SECRET@h" x', "[['a://SECRET']]"])
def test_an_error_shows_no_secret(cfbmon, tmp_path, urls):
    (tmp_path / "rig.toml").write_text(f"{SCALE}[notify]\nurls = {urls}")
    status, _, error = cfbmon("check", "--offline", "-c", tmp_path / "rig.toml")
    assert (status, "urls" in error, "SECRET" in error) == (2, True, False)


def test_init_writes_a_valid_file_and_never_overwrites(cfbmon, tmp_path):
    path = tmp_path / "rig.toml"
    assert cfbmon("init", path).status == 0
    assert "is valid; scales: line1" in cfbmon("check", "--offline", "-c", path).out
    path.write_text("mine")
    assert (cfbmon("init", "-c", path).status, path.read_text()) == (2, "mine")


def test_every_setting_that_the_example_offers_is_valid(tmp_path):
    config = configure(tmp_path, re.sub(r"(?m)^# (\[|\w+ = )", r"\1", EXAMPLE))
    assert all(config.channel_names.values())
    assert config.plc.push
    assert config.scales["line2"].faults[0].mask == 0x240


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            SCALE + "unit_idd = 2",
            "scales.line1.unit_idd: there is no such key; did you mean 'unit_id'",
        ),
        (SCALE.replace("scales", "scale"), "scale: there is no such key; did you mean 'scales'"),
        (SCALE + "step_s = 1", "scales.line1.step_s: there is no such key; move it above"),
        (SCALE.replace(".line1", ""), "as in [scales.NAME]"),
        (SCALE.replace("= 9", '= "9"'), 'port: "9" will not do; give a whole number, without'),
        (SCALE.replace("= 9", "= true"), "port: True will not do"),
        (
            SCALE.replace("= 9", "= 70000"),
            "port: 70000 is out of range; give a value from 1 to 65535",
        ),
        (SCALE.replace("laumas", "lumas"), "profile: there is no 'lumas'; did you mean 'laumas'"),
        (SCALE.replace("decimals = 3", ""), "decimals: missing, and this scale does not send it"),
        (SCALE.replace("laumas", "custom"), "address: missing; give address and type"),
        (SCALE + 'unit = "oz"', 'unit: "oz" will not do; choose from "g", "kg", "t", "lb"'),
        (SCALE + 'device = "/dev/x"', "device: give either host"),
        (SCALE + "poll_s = nan", "poll_s: nan will not do"),
        (SCALE + 'method = "kalman"', "scales.line1.method: "),
        (SCALE + "flow_low_kg_h = 9\nflow_high_kg_h = 2", "flow_low_kg_h: 9 is not below"),
        (SCALE + "faults = [{ address = 1 }]", "scales.line1.faults[0].mask: missing"),
        (SCALE + "poll_s = 0,5", "write a decimal point"),
        (SCALE + "unit = “kg”", "use plain quotes"),
        (SCALE + "unit = kg", "put text in quotes"),
        (SCALE.replace("line1", '"a.b"'), "'a.b' will not do as a name"),
        (SCALE + DAQ.replace("bed_dp", "line1"), "the name 'line1' is used twice"),
        (SERIAL + DAQ.replace('"tty"', '"/dev/bus"'), "daqs.riser.device: /dev/bus is used twice"),
        (SERIAL + SERIAL.replace("line1", "b") + "baud = 19200", "scales.b.device: other units"),
        ("".join(SCALE.replace("line1", f"s{n}") for n in range(33)), "room for 32, not 33"),
        (SCALE + "[alarms.blokage]", "alarms.blokage: there is no such alarm; did you mean"),
        (SCALE + '[plc.server]\nallowed_clients = ["plc"]', "plc.server.allowed_clients: 'plc'"),
        (DAQ.replace("}", ', detectors = ["shewart"] }'), "daqs.riser.channels[0].detectors: "),
        (DAQ.replace("}", ', detectors = ["auto", "auto"] }'), "two detectors have the same"),
        (SCALE + 'detectors = [{ method = "auto", inputs = ["flow_kgh"] }]', "'line1.flow_kg_h'"),
        (SCALE + '[soms.rig]\nmodel = "none.som"', "none.som"),
        (SCALE.replace("0.0.1", "0.0.1:502"), "host: '127.0.0.1:502' is no name or address"),
        (SCALE + "[alarms.bed_change]\non_delay_s = 5", "it would never be raised"),
        ('data_dir = ""\n' + SCALE, 'data_dir: "" will not do; give a path'),
        ("```toml\n" + SCALE, "remove this line"),
        (SCALE + '[plc.push]\nhost = "127.0.0.1"\nport = 9', "would write into the scale line1"),
        (SERIAL + SERIAL.replace("line1", "b").replace("/bus", "/../dev/bus"), "the same device"),
        (WRITTEN, "signals.speed.source: the PLC needs a [plc.server]"),
        (WRITTEN + '[plc.server]\nhost = "0.0.0.0"', "plc.server.allowed_clients: missing"),
        (WRITTEN + '[plc.server]\nhost = "pi.lab"', "plc.server.allowed_clients: missing"),
        (WRITTEN + "address = 4000\n[plc.server]", "speed.address: signals with source"),
        (SCALE + "plausible = [90, 0]", "plausible: give the lowest value first"),
        (SCALE + 'type = "int64"\naddress = 65533', "would end beyond register 65535"),
        pytest.param(SCALE + "sign = " + "[" * 9999, "nested far too deeply", id="lists"),
        pytest.param(SCALE + "sign = " + "{a=" * 9999, "nested far too deeply", id="tables"),
        pytest.param(SCALE + "detectors = " + "[" * 99 + "]" * 99, "too deeply", id="closed"),
        pytest.param(SCALE + "a." * 400_000 + "a = 1", "nested far too deeply", id="dots"),
        pytest.param("SQLite format 3\0" + "x" * 2_000_000, "is a database", id="database"),
        pytest.param("PK\3\4\1\2\5" * 99, "this is no text", id="binary"),
        ('name = " "\n' + SCALE, "name: give the rig a name"),
        ('data_dir = "~nobody-at-all/x"\n' + SCALE, "data_dir: there is no such user"),
        ("", "there is nothing to watch"),
    ],
)
def test_an_error_names_the_file_the_key_and_the_remedy(cfbmon, tmp_path, text, message):
    (tmp_path / "rig.toml").write_text(text)
    status, _, error = cfbmon("check", "--offline", "-c", tmp_path / "rig.toml")
    assert (status, error.startswith(f"cfbmon: {tmp_path}/rig.toml: ")) == (2, True)
    assert message in error
    assert error.count("\n") <= 2


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_a_file_saved_by_notepad_reads_the_same(tmp_path, encoding, line_end):
    text = '[signals.bed]\nhost\xa0= "x"\naddress = 0\ntype = "int16"\nunit = "°C"\n'
    (tmp_path / "rig.toml").write_bytes(text.replace("\n", line_end).encode(encoding))
    assert load_config(tmp_path / "rig.toml").signals["bed"].unit == "°C"


def test_a_stray_byte_spoils_nothing_and_an_unknown_code_page_gets_a_notice(tmp_path, caplog):
    text = '[signals.bed]\nhost = "x"\naddress = 0\ntype = "int16"\nunit = "°C"\n'
    (tmp_path / "rig.toml").write_bytes(text.encode() + b"# \xe4")
    assert load_config(tmp_path / "rig.toml").signals["bed"].unit == "°C"
    (tmp_path / "rig.toml").write_bytes(text.encode("gbk"))
    load_config(tmp_path / "rig.toml")
    assert 'is not UTF-8; save it so if this reads wrongly: unit = "¡ãC"' in caplog.text


KEYS = ["port", "poll_s", "sign", "faults", "detectors", "decimals", "host", "delay_s", "factor"]
VALUES = ["0", "-1", "1e300", "inf", '""', "[]", "[1]", "{}", "[{}]", "1979-05-27", "9" * 400]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=150)
@given(st.sampled_from(KEYS), st.sampled_from(VALUES) | st.text(max_size=8))
def test_any_value_gives_a_working_configuration_or_a_clear_error(tmp_path, key, value):
    text = re.sub(rf"(?m)^{key} = .*$", "", SCALE) + f"{key} = {value}"
    try:
        outcome = list(assemble(configure(tmp_path, text)).feeds)
    except InputError as error:
        outcome = str(error)
    assert outcome == ["line1"] or "rig.toml" in outcome or "scales.line1" in outcome


@pytest.mark.parametrize(("top", "folder"), [("", "data"), ("data_dir = 'a b'  # here\n", "a b")])
def test_a_bad_file_still_leads_to_its_running_agent(tmp_path, top, folder):
    (config := tmp_path / "rig.toml").write_text(f'# data_dir = "old"\n{top}[scales')
    with pytest.raises(InputError, match="mend this line"):
        find_data_dir(config)
    (tmp_path / folder).mkdir()
    (tmp_path / folder / "control.sock").touch()
    assert find_data_dir(config) == tmp_path / folder
