from contextlib import ExitStack, closing
from dataclasses import replace

import numpy as np
import pytest

from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.daq.survey import survey
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.pty import Pty

CHANNELS = (DaqChannel(name="a"), DaqChannel(name="b"))


@pytest.fixture
def serve(tmp_path):
    def start(options=(), **keys):
        keys = {"rate_hz": 1000, "channels": CHANNELS, **keys}
        settings, random = (
            DaqSettings(device=str(tmp_path / "daq"), **keys),
            np.random.default_rng(0),
        )
        size = len(settings.channels)
        daq = SimulatedDaq(settings, lambda n: random.normal(2, 0.01, (n, size)), **dict(options))
        daq.start()
        stack.callback(daq.stop)
        return settings, daq

    with ExitStack() as stack:
        yield start


@pytest.mark.parametrize(
    "keys",
    [
        {"channels": CHANNELS[:1]},
        {"separator": ";", "counter_column": 1},
        {"separator": "\t", "counter_column": 3, "counter_kind": "microseconds"},
        {"separator": ",", "baud": 57600, "rate_hz": 50},
    ],
)
def test_text_is_described_by_the_settings_that_read_it(serve, keys):
    true, _ = serve({"uart": True, "boot_s": 0.2}, **keys)
    result = survey(true.device, bauds=(115200, 57600), listen_s=1.5, boot_s=10)
    assert result.found == "text"
    assert result.rate_hz == pytest.approx(true.rate_hz, rel=0.1)
    assert result.settings.positions == true.positions
    assert replace(result.settings, channels=true.channels, rate_hz=true.rate_hz) == replace(
        true, columns=true.line_columns
    )


@pytest.mark.parametrize(
    ("protocol", "streaming", "shared"),
    [("di-155", True, False), ("di-2108", False, False), ("di-1110", True, True)],
)
def test_a_dataq_is_named_and_timed(serve, protocol, streaming, shared):
    true, daq = serve({"already_streaming": streaming}, protocol=protocol, shared_rate=shared)
    result = survey(true.device, listen_s=1.5, boot_s=0.3)
    assert (result.settings.protocol, result.settings.shared_rate) == (protocol, shared)
    assert result.rate_hz == pytest.approx(500 if shared else 1000, rel=0.1)
    assert protocol.upper() in result.summary
    daq.stop()
    assert daq.device.commands[:2] in (["stop", "info 1"], ["stop", "stop"])


def test_garbage_nothing_and_a_port_error_are_told_apart(serve, tmp_path):
    true, daq = serve()
    daq.inject("babble")
    assert survey(true.device, bauds=(115200, 9600), boot_s=2).found == "garbage"
    with closing(Pty(tmp_path / "quiet")):
        assert survey(str(tmp_path / "quiet"), boot_s=0.1).found == "nothing"
    missing = survey(str(tmp_path / "missing"))
    assert (missing.found, missing.settings) == ("port-error", None)
    assert "does not exist" in missing.summary
