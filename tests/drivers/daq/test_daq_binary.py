"""The DATAQ parsers, on bytes alone."""

from contextlib import suppress
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from drivers.daq.protocol import OutOfStepError
from drivers.daq.reader import PROTOCOLS
from drivers.daq.settings import DaqChannel, DaqSettings

BATCH = 480  # scans; a whole number of packets for any number of channels
MODELS = ["di-155", "di-1100", "di-1110", "di-2108"]


def parser(protocol, count=1, rate_hz=1000, **keys):
    channels = tuple(DaqChannel(name=f"p{n}", **keys) for n in range(count))
    settings = DaqSettings(device="port", protocol=protocol, rate_hz=rate_hz, channels=channels)
    return PROTOCOLS[protocol](settings)


def signal(channels, scans=10 * BATCH):
    """Counts, which fit 14 bits, at a level of their own for each channel."""
    noise = np.random.default_rng(0).normal(0, 15, (scans, channels))
    wave = 200 * np.sin(np.arange(scans) / 90)[:, None]
    return (noise + wave + 3000 * np.arange(channels) - 5000).astype(np.int16)


def marked(counts):
    data = bytearray()
    for scan in counts.tolist():
        for index, count in enumerate(scan):
            high, low = divmod(count + 8192, 128)
            data += bytes([2 * low + (index > 0), 2 * high + 1])
    return bytes(data)


def decode(protocol, data, cuts=()):
    """The scans given until the end or a restart, and whether it came to a restart."""
    runs = []
    try:
        for start, end in pairwise([0, *sorted(cuts), None]):
            runs += protocol.decode(data[start:end])
    except OutOfStepError:
        return runs, True
    return runs, False


def volts(runs):
    return np.concatenate([run.values for run in runs])


def test_the_di_155_decodes_as_its_protocol_paper_says():
    data = bytes.fromhex("0081 0281 FE7F 00C1 FEFF 0001") + b"\x00\x81" * 20
    runs, _ = decode(parser("di-155", range_v=2.5), data)
    assert (volts(runs)[:6, 0] * 8192 / 2.5).tolist() == [0, 1, -1, 4096, 8191, -8192]


@pytest.mark.parametrize("model", MODELS[1:])
def test_the_family_decodes_as_the_makers_examples_do(model):
    runs, _ = decode(parser(model), bytes.fromhex("0040 00C0 0080 0000") * 2)
    assert volts(runs)[:4, 0].tolist() == [5, -5, -10, 0]


def test_the_di_1100s_digital_inputs_are_not_part_of_the_value():
    assert volts(decode(parser("di-1100"), b"\x03\x40" * 8)[0]).max() == 5


@given(st.integers(1, 4), st.lists(st.integers(0, 2400), max_size=30))
def test_any_cutting_gives_the_di_155s_scans(channels, cuts):
    counts, protocol = signal(channels, 300), parser("di-155", channels)
    runs, _ = decode(protocol, marked(counts), cuts)
    np.testing.assert_allclose(volts(runs)[:285], counts[:285] * (10 / 8192))
    assert protocol.resyncs == sum(run.lost for run in runs) == 0


@given(st.integers(1, 4), st.integers(100, 400), st.integers(1, 3), st.integers(0, 600))
def test_the_di_155_drops_only_the_scans_around_lost_bytes(channels, at, lost, cut):
    counts, protocol = signal(channels, 300), parser("di-155", channels)
    data = marked(counts)
    runs, _ = decode(protocol, data[:at] + data[at + 2 * lost - 1 :], [cut])
    assert {tuple(scan) for scan in volts(runs)} <= {tuple(scan) for scan in counts * (10 / 8192)}
    assert protocol.resyncs == 1
    assert 0 < sum(run.lost for run in runs) < 25
    assert len(volts(runs)) > 260


def test_noise_never_passes_for_di_155_scans():
    assert parser("di-155").decode(np.random.default_rng(0).bytes(100_000)) == []


@given(st.integers(1, 8), st.lists(st.integers(1, 3000), min_size=20, max_size=20, unique=True))
def test_a_port_that_cuts_packets_anywhere_still_gives_the_right_scans(channels, sizes):
    counts = signal(channels)
    runs, restarted = decode(parser("di-2108", channels), counts.tobytes(), np.cumsum(sizes))
    scans = volts(runs) if runs else np.empty((0, channels))
    np.testing.assert_array_equal(scans, counts[: len(scans)] / 3276.8)
    assert restarted or len(scans) >= len(counts) - 32


def batches(channels, at, lost):
    """Where reads end, if they end with packets and these bytes never came."""
    ends = 2 * channels * BATCH * np.arange(1, 10)
    return np.where(ends > at, ends - lost, ends)


@pytest.mark.parametrize("flat", [False, True], ids=["lively", "flat"])
@pytest.mark.parametrize(("channels", "lost"), [(1, 1), (2, 1), (2, 2), (4, 6), (8, 3)])
def test_the_byte_count_shows_a_loss_before_any_wrong_scan_gets_out(channels, lost, flat):
    counts = signal(channels) * (not flat) + np.int16(0x0123)
    data, at = counts.tobytes(), 2 * channels * (3 * BATCH - 2) - 5
    spoilt = data[:at] + data[at + lost :]
    runs, restarted = decode(parser("di-2108", channels), spoilt, batches(channels, at, lost))
    assert restarted
    np.testing.assert_array_equal(volts(runs), counts[: 2 * BATCH] / 3276.8)


@given(st.integers(1, 4), st.integers(1, 2), st.integers(2000, 5000))
def test_their_look_shows_a_loss_where_the_count_cannot(channels, lost, at):
    counts = signal(channels)
    data = counts.tobytes()
    spoilt = data[:at] + data[at + lost :]
    runs, restarted = decode(parser("di-2108", channels), spoilt, range(0, len(data), 333))
    if (channels, lost) != (1, 2):  # a whole scan, which nothing can show
        assert restarted
        np.testing.assert_array_equal(volts(runs), counts[: len(volts(runs))] / 3276.8)


def test_a_lost_packet_that_moves_the_channels_is_noticed():
    data = signal(3).tobytes()
    runs, restarted = decode(parser("di-2108", 3), data[:8000] + data[8016:], batches(3, 8000, 16))
    assert restarted
    assert len(volts(runs)) == 2 * BATCH


def test_noise_in_whole_packets_is_not_taken_for_scans():
    assert decode(parser("di-1110"), np.random.default_rng(0).bytes(960)) == ([], True)


@pytest.mark.parametrize("channels", [1, 2, 3])
def test_wild_but_real_signals_cause_no_restart(channels):
    scans = np.arange(10 * BATCH)[:, None] + 40 * np.arange(channels)
    shapes = [
        32000 * np.sin(scans / 13),
        np.where(scans % 500 < 250, 32767, -32768),
        np.random.default_rng(0).normal(0, 5000, scans.shape),
        scans * 7 % 65536 - 32768,
    ]
    for shape in shapes:
        data = shape.astype("<i2").tobytes()
        runs, restarted = decode(parser("di-2108", channels), data, batches(channels, 0, 0))
        assert not restarted
        assert len(volts(runs)) == len(scans)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("cut", range(7))
def test_the_overflow_notice_is_found_across_reads(model, cut):
    assert decode(parser(model), b"\x00\x81" * 80 + b"stop 01", [160 + cut])[1]


@given(st.sampled_from(MODELS), st.integers(1, 4), st.lists(st.binary(max_size=300), max_size=9))
def test_any_bytes_give_only_volts_in_range(model, channels, reads):
    protocol = parser(model, channels)
    with suppress(OutOfStepError):
        for data in reads:
            for run in protocol.decode(data):
                assert run.values.shape[1] == channels
                assert np.abs(run.values).max() <= 10


def test_slow_rates_are_averaged_without_hiding_a_clipped_scan():
    counts = np.arange(80, dtype="<i2") * 16
    counts[25] = 32767
    runs, _ = decode(parser("di-1110", rate_hz=100), counts.tobytes(), [16, 48])
    assert (volts(runs)[:4, 0] * 3276.8).tolist() == pytest.approx([72, 232, 32752, 552])
