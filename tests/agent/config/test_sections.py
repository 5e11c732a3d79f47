"""Links, the keys of each source, and what stays as it was released."""

import pytest

from agent.config.assemble import assemble
from agent.config.changes import moved_registers
from agent.config.schema import Config, PlcConfig, ScaleConfig, SignalConfig
from agent.errors import InputError
from drivers.plc.server import ServerSettings
from tests.support import SCALE, configure

RACK = '[links.rack]\nhost = "rack"\ntype = "uint16"\nfactor = 0.001\nlow = 1\n'
SIGNAL = '[signals.t]\nlink = "rack"\naddress = 3\n'
TEXT = '[scales.lime]\nsource = "text"\nprotocol = "sbi"\n'
SERVER = "[plc.server]\n"


def test_a_link_gives_defaults_and_a_section_takes_those_that_it_has(tmp_path):
    scale = '[scales.a]\nlink = "rack"\naddress = 0\nunit = "g"\nat_4ma = 0\nat_20ma = 8000\n'
    config = configure(tmp_path, f'{SIGNAL}factor = 2\nlabel = "TI-101.PV"\n{scale}{RACK}')
    signal = config.signals["t"]
    assert (signal.host, signal.factor, signal.low, signal.tag) == ("rack", 2, 1, "TI-101.PV")
    weights = [config.scales["a"].coding().decode({0: n})[0] for n in (4000, 12_000, 3600)]
    assert weights == [0, pytest.approx(4), None]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (SIGNAL, "signals.t.link: there is no [links.rack]; there are none"),
        (f"{RACK}hots = 1\n{SCALE}", "links.rack.hots: there is no such key; did you mean 'host'"),
        (f'{RACK}link = "rack"\n{SCALE}', "links.rack.link: there is no such key"),
        (f'[links]\nhost = "x"\n{SCALE}', "as in [links.NAME]"),
        (f"{RACK}port = 0\n{SIGNAL}", "links.rack.port (for signals.t): 0 is out of range"),
        (f'{RACK}port = "1"\n{SIGNAL}', 'links.rack.port (for signals.t): "1" will not do'),
        (f"{RACK}{SIGNAL}at_4ma = 0", "signals.t.at_20ma: a 4-20 mA loop needs it"),
        (f"{RACK}{SIGNAL}mask = 1\nfactor = -1", "signals.t.factor: a contact is 0 or 1"),
        (f"{RACK}{SIGNAL}mask = 1\nfunction = 2", "signals.t.mask: function 2 reads single bits"),
        (f"{RACK}{SIGNAL}mask = 0", "signals.t.mask: 0 is out of range"),
        (f"{RACK}{SIGNAL}invert = true", "signals.t.invert: only a contact"),
        (f'{RACK}{SIGNAL}label = "a\\nb"', "signals.t.label: give one line"),
        ('[scales.a]\nhost = "x"\naddress = 0\nfunction = 2', "a scale is no contact"),
        (TEXT, "scales.lime.device: missing"),
        (f'{TEXT}host = "x"', "scales.lime.port: missing"),
        (f'{TEXT}device = "tty"\ndecimals = 2', 'scales with source = "text" have no such key'),
        (f'{SCALE}protocol = "sbi"', 'scales with source = "modbus" have no such key'),
        (TEXT.replace("scales", "signals"), 'choose from "modbus", "plc"'),
        (f'{SCALE}{TEXT}host = "127.0.0.1"\nport = 9', "lime.host: 127.0.0.1:9 is used twice"),
        (f'{TEXT}host = "x"\nport = 9\n[plc.push]\nhost = "x"\nport = 9', "push.host: x:9 is used"),
        ('[scales.a]\nsource = "plc"', "scales.a.source: the PLC needs a [plc.server]"),
        ("".join(f'[signals.s{n}]\nsource = "plc"\n' for n in range(129)), "room for 128, not 129"),
    ],
    ids=lambda value: value[-30:],
)
def test_an_error_names_the_key_where_it_stands(tmp_path, text, message):
    with pytest.raises(InputError) as error:
        configure(tmp_path, text)
    assert message in str(error.value)


def test_written_scales_have_their_own_registers_which_a_reload_guards(tmp_path):
    a, b, s = (f'[{name}]\nsource = "plc"\n' for name in ("scales.a", "scales.b", "signals.s"))
    old = configure(tmp_path, f'{s}type = "int16"\n{SCALE}{a}{b}{SERVER}')
    assert {name: each.address for name, each in old.written.items()} == {
        "a": 4400,
        "b": 4402,
        "s": 4000,
    }
    polled = SCALE.replace("line1", "a") + "unit_id = 2\n"
    assert moved_registers(old, configure(tmp_path, s + SCALE + polled + b + SERVER)) == [
        "b into the place of a at 4400",
        "b from 4402 to 4400",
    ]


def test_released_sections_keep_the_text_by_which_their_saved_state_is_known(tmp_path):
    text = f'{SCALE}unit = "lb"\noffset = 2\n[signals.o2]\ndevice = "/dev/bus"\naddress = 4\n'
    text += 'type = "int16"\ndecimals = 2\nunit = "%"\n[signals.screw]\nsource = "plc"\n'
    text += f"factor = 3\nunit_id = 1\nport = 502\n{SERVER}"
    assert [c.coding for c in assemble(configure(tmp_path, text)).channels.values()] == [
        "127.0.0.1:9 unit 1 7 int32 0.00045359237 0.90718474",
        "/dev/bus unit 1 4 int16 0.01 0 %",
        "PLC screw float32 3 0 ",
    ]


def test_a_program_still_builds_its_configuration_from_the_released_classes():
    scale, signal = ScaleConfig(host="x", profile="flintec-dad141"), SignalConfig(source="plc")
    plc = PlcConfig(server=ServerSettings())
    config = Config(scales={"a": scale}, signals={"s": signal}, plc=plc)
    assert (scale.label, signal.label, signal.silence_s) == ("x:502 unit 1", "PLC", 3.6)
    assert (config.written_signals, config.written_coding("s").address) == (["s"], 4000)
