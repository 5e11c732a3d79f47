import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.probe.listening import Heard
from agent.probe.matching import ORDERS, Weight, find_weight
from agent.probe.ports import port_lines
from agent.probe.search import attempts
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.modbus import words
from drivers.modbus.link import ClientLink
from drivers.modbus.responder import read_only
from drivers.simulated import balance
from drivers.simulated.balance import Display, SimulatedBalance
from drivers.simulated.bed import Bed
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.scale import MODELS, SimulatedScale
from drivers.simulated.station import SerialStation, TcpStation
from tests.support import configure, free_port, running


@pytest.fixture(autouse=True)
def _listen_briefly(monkeypatch):
    monkeypatch.setattr("agent.cli.probe._LISTEN_S", 0.05)


def pasted(out):
    return out[out.index("\n[") :]


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("rtu", [False, True])
def test_what_it_prints_for_a_scale_reads_that_scale(cfbmon, tmp_path, model, rtu):
    units = {3: SimulatedScale(model, lambda: 12.34)}
    with running(SerialStation(units, tmp_path / "tty") if rtu else TcpStation(units)) as station:
        target = station.link if rtu else f"127.0.0.1:{station.port}"
        line = ("--baud", 115200, "--parity", "N", "--unit-id", "2-3") if rtu else ()
        status, out, _ = cfbmon("probe", target, "--weight", "12,340", *line)
        assert status == 0
        assert configure(tmp_path, pasted(out)).scales["line1"].profile == model
        shown = "12.34 kg" if model == "flintec-dad141" else "12.340 kg"
        assert f"ok   line1: {shown}" in cfbmon("check", "-c", tmp_path / "rig.toml").out


def test_a_second_scale_gets_a_name_of_its_own(cfbmon, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = "# [scales.line2]\n"
    with running(TcpStation({1: SimulatedScale("laumas", lambda: 12.34)})) as station:
        for flags in ((), (), ("--name", "bark")):
            (tmp_path / "rig.toml").write_text(text)
            target = f"127.0.0.1:{station.port}"
            text += pasted(cfbmon("probe", target, "--weight", "12.340", *flags).out)
    assert list(configure(tmp_path, text).scales) == ["line1", "line2", "bark"]


def test_without_a_weight_it_leaves_the_decimals_to_the_user(cfbmon, tmp_path):
    with running(TcpStation({1: SimulatedScale("dini-argeo", lambda: 12.34)})) as station:
        out = cfbmon("probe", "--host", "127.0.0.1", "--port", station.port).out
    (tmp_path / "rig.toml").write_text(pasted(out))
    assert "dini-argeo: reads 12340" in out
    assert "decimals: missing" in cfbmon("check", "-c", tmp_path / "rig.toml").err


def test_a_range_is_shown_in_every_type_and_order_and_nothing_is_written(cfbmon):
    functions = set()

    def unit(request):
        functions.add(request.function)
        return read_only(request, words.encode(123.456, "float32", "CDAB"), first=0x10)

    with running(TcpStation({1: unit})) as station:
        out = cfbmon("probe", f"127.0.0.1:{station.port}", "--registers", "0x0E-0x13").out
    assert ["16", "-1.883367e+25", "123.456"] in [line.split()[:3] for line in out.splitlines()]
    assert functions == {3, 4}


def test_a_register_that_fits_only_once_is_not_taken_for_the_weight(cfbmon, tmp_path):
    def unit(request):
        counter = 0 if request.size == 1 else 1234
        return read_only(request, [*[0xABCD] * 40, counter, 0xABCD, 0x1234, *[0xABCD] * 90])

    with running(TcpStation({1: unit})) as station:
        out = cfbmon("probe", f"127.0.0.1:{station.port}", "--weight", "12.34").out
    found = configure(tmp_path, pasted(out)).scales["line1"]
    assert (found.address, found.type) == (42, "bcd16")


def test_check_prints_a_float_as_the_display_would(cfbmon, tmp_path):
    with running(TcpStation({1: lambda _: words.encode(42.35, "float32")})) as station:
        place = f'host = "127.0.0.1"\nport = {station.port}\naddress = 0\ntype = "float32"'
        configure(tmp_path, f"[scales.line1]\n{place}")
        assert "ok   line1: 42.35 kg" in cfbmon("check", "-c", tmp_path / "rig.toml").out


def test_nothing_garbage_and_refused_are_told_apart(cfbmon, tmp_path):
    quick = ("--baud", 9600, "--parity", "N", "--unit-id", 1, "--timeout", 0.3)
    with running(
        SerialStation({1: SimulatedScale("laumas", lambda: 1)}, tmp_path / "tty")
    ) as station:
        assert "refused (exception 1" in cfbmon("probe", station.link, *quick).out
        for fault, words_for_it in (("silence", "nothing came"), ("garbage", "garbage came")):
            station.inject(fault)
            status, _, error = cfbmon("probe", station.link, *quick)
            assert (status, words_for_it in error) == (1, True)
    assert "refused the connection" in cfbmon("probe", f"127.0.0.1:{free_port()}").err


@pytest.mark.parametrize("model", balance.MODELS)
def test_a_scale_that_streams_is_named_at_its_baud_rate_and_gets_no_byte(cfbmon, tmp_path, model):
    scale = SimulatedBalance(model, lambda: 12.34, tmp_path / "tty", stream_hz=40, baud=2400)
    scale.display = Display(0, moving=False)
    with running(scale):
        status, out, _ = cfbmon("probe", scale.link)
        found = configure(tmp_path, pasted(out)).scales["line1"]
        assert (status, found.protocol, found.baud, found.listen_only) == (0, model, 2400, True)
        assert repr(balance.MODELS[model].line(Display(12.34, moving=False)).decode())[:12] in out
        assert "ok   line1: 12.340 kg" in cfbmon("check", "-c", tmp_path / "rig.toml").out
    assert scale.heard == b""


@pytest.mark.parametrize("model", [name for name in balance.MODELS if name != "toledo"])
@pytest.mark.parametrize("serial", [False, True])
def test_a_scale_is_asked_only_in_the_protocol_that_is_named(cfbmon, tmp_path, model, serial):
    link = tmp_path / "tty" if serial else None
    with running(SimulatedBalance(model, lambda: 12.34, link)) as scale:
        out = cfbmon("probe", link or f"127.0.0.1:{scale.port}", "--protocol", model).out
        assert ("# unit = ?" in out) == (model == "sbi")
        configure(tmp_path, pasted(out) + 'unit = "kg"')
        assert "ok   line1: 12.340 kg" in cfbmon("check", "-c", tmp_path / "rig.toml").out
    assert set(scale.heard.split()) == {balance.MODELS[model].requests[0]}


def test_a_scale_at_another_baud_rate_is_found_and_its_overload_is_told(cfbmon, tmp_path):
    flags = ("--protocol", "mt-sics", "--timeout", 0.3, "--data-bits", 8, "--parity", "N")
    with running(SimulatedBalance("mt-sics", lambda: 1, tmp_path / "tty", baud=2400)) as scale:
        assert "baud = 2400" in cfbmon("probe", scale.link, *flags).out
        scale.fault = "overload"
        assert "reports: overload" in cfbmon("probe", scale.link, *flags, "--baud", 2400).err


def test_unknown_text_is_shown_as_text_and_gets_no_byte(cfbmon, tmp_path, monkeypatch):
    monkeypatch.setattr("agent.cli.probe._LISTEN_S", 5)
    with running(SimulatedBalance("and", lambda: 1, tmp_path / "tty", stream_hz=40)) as scale:
        scale.fault = "banner"
        status, out, error = cfbmon("probe", scale.link, "--protocol", "ohaus")
    assert (status, "'BALANCE 6202 VERSION 1.20'" in out, scale.heard) == (1, True, b"")
    assert "that is text" in error


def test_seven_data_bits_are_told_by_their_parity_and_a_gauge_is_no_scale():
    line, at = b"ST,+00001.27  g\r\n" * 3, ClientLink(device="x")
    for parity, odd in (("E", 0), ("O", 1)):
        heard = Heard(at, bytes(b | (b.bit_count() + odd) % 2 << 7 for b in line))
        assert (heard.protocol(), heard.framing, heard.is_text) == ("and", (7, parity), True)
    assert Heard(at, line).framing == (8, "N")
    assert Heard(at, b"    1500.25 Pa\r\n    1500.25   \r\n" * 3).protocol() is None


def test_check_shows_a_loops_current_and_the_displays_own_unit(cfbmon, tmp_path):
    with running(TcpStation({1: lambda r: read_only(r, [12_001, 25_050])})) as station:
        text = f'[links.a]\nhost = "127.0.0.1"\nport = {station.port}\ntype = "uint16"\n'
        text += '[signals.t]\nlink = "a"\naddress = 0\nfactor = 0.001\nat_4ma = 0\nat_20ma = 1200\n'
        text += 'label = "TI-1"\n[scales.s]\nlink = "a"\naddress = 1\ndecimals = 2\nunit = "g"'
        configure(tmp_path, text)
        out = cfbmon("check", "-c", tmp_path / "rig.toml").out
    assert "ok   t (TI-1): 600.075 (12.00 mA;" in out
    assert "ok   s: 0.25050 kg (250.50 g;" in out


def test_a_daqs_real_rate_is_measured(cfbmon, tmp_path):
    settings = DaqSettings(
        device=str(tmp_path / "tty"), rate_hz=800, channels=(DaqChannel(name="p"),)
    )
    bed = Bed(800)
    with running(SimulatedDaq(settings, lambda count: bed.samples(count)[:, None])):
        out = cfbmon("probe", settings.device, "--daq").out
    assert configure(tmp_path, pasted(out)).daqs["riser"].rate_hz == pytest.approx(800, rel=0.03)


def test_the_search_covers_the_usual_serial_settings_the_likeliest_first():
    tries = [(t.baud, t.parity, t.unit_id) for t in attempts(ClientLink(device="x"), (), (), ())]
    assert tries[:3] == [(9600, "N", 1), (9600, "E", 1), (19200, "N", 1)]
    assert {(115200, "O", 1), (19200, "E", 247)} <= set(tries)


@given(
    st.integers(70_000, 999_999),
    st.sampled_from(ORDERS),
    st.sampled_from(["int32", "float32", "float64", "bcd32"]),
)
def test_a_weight_is_found_in_any_coding(digits, order, kind):
    raw = words.encode(digits / 100 if "float" in kind else digits, kind, order)
    matches = find_weight({3: dict(enumerate([0x5A5A, *raw, 0x5A5A], 9))}, Weight(digits / 100, 2))
    assert (10, kind, order) in [match[1:4] for match in matches]


def test_ports_are_listed_by_their_stable_names(tmp_path):
    for name in ("by-id/usb-FTDI-port0", "by-path/usb-0:1.3"):
        (tmp_path / name).parent.mkdir()
        (tmp_path / name).symlink_to(tmp_path / "ttyUSB0")
    assert f"{tmp_path}/by-id/usb-FTDI-port0  ({tmp_path}/ttyUSB0)" in port_lines(tmp_path)
