"""The reader against simulated devices on ptys."""

import errno
import os
import threading
import time
from contextlib import ExitStack, closing
from pathlib import Path

import numpy as np
import pytest
import serial

from drivers.daq import reader as reader_module
from drivers.daq.reader import DaqReader
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.simulated.daq import SimulatedDaq
from drivers.simulated.pty import Pty

PROTOCOLS = ["text", "di-155", "di-1100", "di-1110", "di-2108"]
LEVELS = np.array([3000.0, 6000.0])
TOOTH, STEP = 64, 10.0  # a triangle wave shows both wrong values and missing ones
ERROR = 2.5  # half a step of a 12-bit converter


def until(condition, timeout_s=20):
    end_s = time.monotonic() + timeout_s
    while not (result := condition()):
        assert time.monotonic() < end_s, "it did not happen in time"
        time.sleep(0.005)
    return result


class Rig:
    def __init__(self, stack, path, protocol="text", channels=None, **keys):
        scale = 1 if protocol == "text" else 1000
        channels = channels or tuple(DaqChannel(name=name, scale=scale) for name in "ab")
        keys.setdefault("rate_hz", 2000)
        self.settings = DaqSettings(device=str(path), protocol=protocol, channels=channels, **keys)
        self.reader = DaqReader(self.settings, time.monotonic)
        self.health = self.reader.health
        self.blocks = {"a": [], "b": []}
        self.stack = stack
        self._drawn = 0

    def serve(self, **options):
        self.daq = SimulatedDaq(self.settings, self._source, **{"buffer_s": 10, **options})
        self.daq.start()
        self.stack.callback(self.daq.stop)
        return self

    def read(self):
        self.reader.start()
        self.stack.callback(self.reader.stop)
        return self

    def drain(self):
        for name, blocks in self.reader.drain().items():
            self.blocks[name] += blocks
        return self.blocks["a"]

    def flow(self, seconds=0.1):
        """Wait for samples that were taken this long from now."""
        end_s = time.monotonic() + seconds
        until(lambda: self.drain() and self.blocks["a"][-1].times_s[-1] > end_s)
        return self

    def count(self, name):
        return self.health().counts[name]

    def check_values(self):
        """Nothing but the source's values, on the right channels, at rising times."""
        a, b = (np.concatenate([block.values for block in self.blocks[name]]) for name in "ab")
        assert np.abs(a - LEVELS[0] - TOOTH * STEP / 2).max() <= TOOTH * STEP / 2 + ERROR
        assert np.abs(b - a - np.diff(LEVELS)).max() <= 2 * ERROR
        assert (np.diff(np.concatenate([block.times_s for block in self.blocks["a"]])) > 0).all()
        assert {block.fault for block in self.blocks["a"]} == {""}
        return a

    def check_whole(self):
        assert np.abs(np.abs(np.diff(self.check_values())) - STEP).max() <= 2 * ERROR

    def _source(self, count):
        self._drawn += count
        phase = np.arange(self._drawn - count, self._drawn) % (2 * TOOTH)
        return LEVELS + STEP * np.abs(phase - TOOTH)[:, None]


@pytest.fixture
def rig(tmp_path):
    with ExitStack() as stack:
        yield lambda *arguments, **keys: Rig(stack, tmp_path / "daq", *arguments, **keys)


@pytest.mark.parametrize("protocol", PROTOCOLS)
def test_every_sample_comes_even_from_a_device_left_streaming(rig, protocol):
    run = rig(protocol).serve(already_streaming=True, nul_padding=True).read().flow().flow(0.3)
    run.check_whole()
    assert run.health().up
    assert run.count("bad_lines") == run.count("reconnects") == 0


@pytest.mark.parametrize("protocol", ["di-155", "di-1110"])
def test_a_slow_rate_on_chosen_inputs_and_ranges(rig, protocol):
    channels = (
        DaqChannel(name="a", input=4, scale=1000, range_v=5 if protocol == "di-155" else 10),
        DaqChannel(name="b", input=2, at_4ma=0, at_20ma=8000, shunt_ohm=400),
    )
    run = rig(protocol, channels, rate_hz=50).serve().read().flow()
    run.check_whole()


def test_a_drain_joins_what_belongs_together(rig):
    run = rig().serve().read().flow()
    samples = run.count("samples")
    until(lambda: run.count("samples") > samples + 1500)
    blocks = run.reader.drain()["a"]
    assert all(block.after_gap for block in blocks[1:])
    assert sum(len(block.values) for block in blocks) > 500


@pytest.mark.parametrize("protocol", ["text", "di-155", "di-2108"])
def test_damage_on_the_wire_is_counted_and_gives_no_wrong_value(rig, protocol):
    run = rig(protocol).serve().read().flow()
    for fault in ("garbage", "half-line", "lose-byte"):
        noticed = run.count("bad_lines") + run.count("resyncs")
        run.daq.inject(fault)
        if (protocol, fault) != ("text", "lose-byte"):  # half of a CR LF is no loss
            until(lambda was=noticed: run.count("bad_lines") + run.count("resyncs") > was)
        run.flow()
    run.check_values()
    assert run.count("lost_samples") > 0


@pytest.mark.parametrize("protocol", ["text", "di-155", "di-1100"])
def test_an_overflow_is_a_gap(rig, protocol):
    run = rig(protocol, **({"counter_column": 1} if protocol == "text" else {}))
    run.serve().read().flow().daq.inject("overflow")
    until(lambda: any(block.after_gap for block in run.drain()))
    run.check_values()
    assert run.count("gaps") >= 1
    assert run.count("lost_samples") > 50


@pytest.mark.parametrize("protocol", ["text", "di-2108"])
@pytest.mark.parametrize(("fault", "problem"), [("silence", "nothing"), ("babble", "garbage")])
def test_nothing_is_told_from_garbage_and_both_are_recovered_from(rig, protocol, fault, problem):
    run = rig(protocol, timeout_s=0.3).serve().read().flow()
    run.daq.inject(fault)
    until(lambda: not run.health().up and run.health().problem.startswith(f"{problem} came"))
    run.daq.inject("restore")
    run.flow().check_values()
    assert any(block.after_gap for block in run.blocks["a"])


def test_a_dataq_that_lost_its_setup_is_set_up_again(rig, monkeypatch):
    monkeypatch.setattr("drivers.simulated.daq.REBOOT_S", 0.1)
    run = rig("di-155", timeout_s=0.3).serve().read().flow()
    run.daq.inject("reboot")
    until(lambda: any(block.after_gap for block in run.drain()))
    run.check_values()


@pytest.mark.parametrize(("fault", "words"), [("clip", "20.5 mA"), ("broken-loop", "3.6 mA")])
def test_a_sensor_fault_marks_its_samples(rig, fault, words):
    loop = {"at_4ma": 0, "at_20ma": 10_000, "shunt_ohm": 250}
    run = rig("di-2108", tuple(DaqChannel(name=name, **loop) for name in "ab"))
    run.serve().read().flow().daq.inject(fault)
    until(lambda: words in run.drain()[-1].fault)
    assert run.health().up


def test_a_stuck_sensor_repeats_its_value(rig):
    run = rig().serve().read().flow()
    run.daq.inject("stuck")
    until(lambda: np.ptp(run.drain()[-1].values) == 0 and len(run.blocks["a"][-1].values) > 9)


def test_a_wrong_rate_is_measured_and_flagged(rig):
    run = rig(rate_hz=5000).serve(rate_hz=640).read().flow()
    until(lambda: run.health().rate_hz == pytest.approx(640, rel=0.03))
    assert "not 5000 Hz" in run.health().warning


def test_firmware_that_shares_the_rate_gets_its_remedy(rig):
    rig("di-1110", shared_rate=True).serve()
    run = rig("di-1110").read()
    until(lambda: "shared_rate = true" in run.health().warning)


def test_steady_losses_are_a_warning(rig, monkeypatch):
    monkeypatch.setattr(reader_module, "LOSS_WINDOW_S", 0.3)
    run = rig("di-155").serve().read().flow()
    for _ in range(100):
        run.daq.inject("lose-byte")
    until(lambda: "were lost" in run.health().warning)


def test_the_wrong_model_is_named(rig):
    rig("di-1110").serve()
    run = rig("di-2108").read()
    until(lambda: 'set protocol = "di-1110"' in run.health().problem)
    assert run.count("samples") == 0


def test_stopping_leaves_a_dataq_idle_and_its_port_free(rig):
    run = rig("di-2108").serve().read().flow()
    run.reader.stop()
    until(lambda: not run.daq.device.scanning)
    serial.Serial(run.settings.device, exclusive=True).close()
    assert not run.health().up


def test_an_absent_device_is_a_problem_until_it_comes(rig):
    run = rig().read()
    until(lambda: "does not exist" in run.health().problem)
    assert run.reader.drain() == {"a": [], "b": []}
    run.serve().flow()
    assert run.count("reconnects") == run.count("gaps") == 0


@pytest.mark.parametrize("protocol", ["text", "di-1100"])
def test_fault_10_the_adapter_comes_back_under_another_name(rig, protocol):
    run = rig(protocol).serve().read().flow()
    old_name = Path(run.settings.device).resolve()
    run.stack.callback(os.close, os.open(old_name, os.O_RDONLY | os.O_NOCTTY))
    run.daq.inject("unplug")  # the node is still held, so its name is not given out again
    until(lambda: not run.health().up)
    run.daq.inject("restore")
    assert Path(run.settings.device).resolve() != old_name
    run.flow().check_values()
    assert run.count("reconnects") >= 1
    assert any(block.after_gap for block in run.blocks["a"])


def test_fault_11_reconnecting_leaks_nothing(rig, monkeypatch):
    monkeypatch.setattr(reader_module, "BATCH_S", 0.0)
    monkeypatch.setattr(reader_module, "FIRST_RETRY_S", 0.001)
    run = rig().read()

    def connections():
        return run.count("reconnects") + (run.count("samples") > 0)

    def plug_in_and_measure(number):
        with closing(Pty(Path(run.settings.device))) as pty:
            until(lambda: pty.write(b"1,2\n" * 3) and connections() > number)
            return len(list(Path("/proc/self/fd").iterdir())), threading.active_count()

    used = [plug_in_and_measure(number) for number in range(201)]
    assert run.count("reconnects") >= 200
    assert used[-1][0] <= used[1][0]
    assert used[-1][1] <= used[1][1]


def test_fault_12_a_second_reader_is_kept_out(rig):
    first = rig().serve().read().flow()
    second = rig().read()
    until(lambda: "in use by another program" in second.health().problem)
    first.flow().check_whole()


def test_fault_13_a_loop_that_falls_behind_loses_the_oldest_and_knows(rig, monkeypatch):
    monkeypatch.setattr(reader_module, "BACKLOG_BATCHES", 2)
    run = rig().serve().read()
    until(lambda: run.reader._inbox.dropped)
    run.reader.stop()
    kept = sum(len(block.values) for block in run.drain())
    assert run.blocks["a"][0].after_gap
    assert 0 < run.count("samples") - kept <= run.count("lost_samples")


def test_fault_13_bursts_of_a_second_lose_nothing(rig):
    run = rig(rate_hz=5000, timeout_s=30)
    pty = run.stack.enter_context(closing(Pty(Path(run.settings.device))))
    run.read()
    until(lambda: pty.write(b"-1,0\n") and run.health().up)
    start_s = time.monotonic()
    for second in range(3):
        time.sleep(max(start_s + second - time.monotonic(), 0))
        burst = b"".join(b"%d,0\n" % (5000 * second + n) for n in range(5000))
        while burst := burst[pty.write(burst) :]:
            time.sleep(0.002)
    until(lambda: run.count("samples") > 15_000)
    run.reader.stop()
    values = np.concatenate([block.values for block in run.drain()])
    assert values[values >= 0].tolist() == list(range(15_000))


def test_fault_14_bytes_without_a_line_end_still_time_out(rig):
    run = rig(timeout_s=0.3)
    pty = run.stack.enter_context(closing(Pty(Path(run.settings.device))))
    run.read()
    until(lambda: pty.write(b"x" * 20) and run.health().problem.startswith("garbage came"))
    assert "baud" in run.health().problem
    assert not run.health().up


def test_fault_15_an_arduino_gets_time_to_boot(rig):
    run = rig(timeout_s=0.5, counter_column=1).serve(boot_s=2.0).read().flow(2.0)
    run.check_values()
    assert run.count("bad_lines") >= 1  # its banner
    assert run.health().up


def test_fault_19_a_forbidden_port_says_what_to_do(rig, monkeypatch):
    def refuse(*arguments, **keys):
        raise PermissionError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(serial, "Serial", refuse)
    run = rig().read()
    until(lambda: "dialout" in run.health().problem)


def test_a_bug_is_not_passed_off_as_a_device_fault(rig, monkeypatch):
    run = rig().serve()
    with monkeypatch.context() as patch:
        patch.setattr("drivers.daq.text.TextProtocol.decode", lambda *_: 1 / 0)
        run.read()
        until(lambda: "has a bug" in run.health().problem)
    run.flow().check_values()


def test_an_unknown_fault_is_refused(rig):
    with pytest.raises(ValueError, match="give one of garbage"):
        rig().serve().daq.inject("fire")


@pytest.mark.parametrize("protocol", ["di-1110", "di-2108"])
def test_a_rate_that_another_program_left_divided_is_set_right(rig, protocol):
    run = rig(protocol).serve()
    with serial.Serial(run.settings.device, timeout=20) as port:
        for command in (b"dec 2\r", b"deca 3\r"):
            port.write(command)
            assert port.read_until(b"\r") == command
    run.read().flow().flow(0.3).check_whole()


def test_a_slow_board_is_given_the_lines_that_it_takes_to_learn_their_format(tmp_path):
    """With such short timeouts, 2 Hz is as slow as 0.1 Hz is with the usual ones."""
    with ExitStack() as stack, closing(Pty(tmp_path / "daq")) as pty:
        run = Rig(stack, tmp_path / "daq", rate_hz=2, timeout_s=0.2, boot_grace_s=0).read()
        until(lambda: time.sleep(0.5) or (pty.write(b"P1:15,P2:9\n") and run.count("samples")))
        assert run.health().problem == ""
