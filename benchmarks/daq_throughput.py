"""Does the DAQ reader keep every sample, and at what cost? Run with `-h` for the options.

Each simulated DAQ runs in a process of its own, so the CPU time here is the reader's alone: its
thread, with the wake-ups, and a `drain` and a `health` each second. Every sample is compared with
what the device was given.
"""

import argparse
import multiprocessing
import tempfile
import time
from pathlib import Path

import numpy as np

from drivers.daq.reader import DaqReader
from drivers.daq.settings import DaqChannel, DaqSettings
from drivers.simulated.daq import SimulatedDaq

CASES = [  # protocol, channels, rate
    ("text", 1, 5000),
    ("text", 4, 5000),
    ("text", 8, 5000),
    ("di-155", 4, 2500),  # its fastest for four
    ("di-1100", 4, 5000),
    ("di-1110", 4, 5000),
    ("di-2108", 4, 5000),
    ("di-2108", 8, 5000),
]
PERIOD = 9973  # samples; a prime, so that no likely loss is a whole number of periods
PA_PER_V = 500
TOLERANCE_PA = 1.3  # half a step of a 12-bit converter
CLOCK_ERROR_PPM = 80


def signal(channels):
    phase = 2 * np.pi * np.arange(PERIOD)[:, None] / PERIOD
    noise = np.random.default_rng(1).normal(0, 20, (PERIOD, channels))
    return 2000 + 200 * np.arange(channels) + 300 * np.sin(7 * phase) + noise


def serve(settings, ready, done):
    table, drawn = signal(len(settings.channels)), 0

    def source(count):
        nonlocal drawn
        drawn += count
        return table[np.arange(drawn - count, drawn) % PERIOD]

    daq = SimulatedDaq(settings, source, clock_error_ppm=CLOCK_ERROR_PPM, decimals=2)
    daq.start()
    ready.set()
    done.wait()
    daq.stop()


def read(settings, seconds):
    reader = DaqReader(settings, time.monotonic)
    reader.start()
    time.sleep(1)
    drains, cpu_s, start_s = [], time.process_time(), time.monotonic()
    while time.monotonic() - start_s < seconds:
        time.sleep(1)
        drains.append(reader.drain())
        health = reader.health()
    share = (time.process_time() - cpu_s) / (time.monotonic() - start_s)
    reader.stop()
    return drains, health, share


def count_wrong(values):
    """Samples that differ from the source's; after a loss, nearly all that follow do."""
    table = signal(values.shape[1])
    openings = table[(np.arange(PERIOD)[:, None] + np.arange(16)) % PERIOD]
    first = np.abs(openings - values[:16]).sum(axis=(1, 2)).argmin()
    sent = table[(first + np.arange(len(values))) % PERIOD]
    return int((np.abs(values - sent).max(axis=1) > TOLERANCE_PA).sum())


def measure(folder, protocol, channels, rate_hz, seconds):
    scale = 1 if protocol == "text" else PA_PER_V
    settings = DaqSettings(
        device=str(folder / "daq"),
        protocol=protocol,
        rate_hz=rate_hz,
        channels=tuple(DaqChannel(name=f"p{n}", scale=scale) for n in range(channels)),
    )
    ready, done = multiprocessing.Event(), multiprocessing.Event()
    device = multiprocessing.Process(target=serve, args=(settings, ready, done), daemon=True)
    device.start()
    ready.wait(30)
    try:
        drains, health, share = read(settings, seconds)
    finally:
        done.set()
        device.join()
    blocks = [[block for drain in drains for block in drain[c.name]] for c in settings.channels]
    values = np.column_stack([np.concatenate([b.values for b in channel]) for channel in blocks])
    spacing = np.diff(np.concatenate([block.times_s for block in blocks[0]])) * rate_hz
    print(
        f"| {protocol} | {channels} | {rate_hz} | {len(values)} | {health.counts['lost_samples']} "
        f"| {count_wrong(values)} | {health.rate_hz:.1f} | {np.abs(spacing - 1).max():.1%} "
        f"| {share:.2%} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="for each row")
    parser.add_argument("--protocol", choices=sorted({case[0] for case in CASES}))
    arguments = parser.parse_args()
    print("| Protocol | Channels | Hz | Samples | Lost | Wrong | Measured Hz | Unevenness | CPU |")
    print("|---|---|---|---|---|---|---|---|---|", flush=True)
    with tempfile.TemporaryDirectory() as folder:
        for case in CASES:
            if arguments.protocol in (None, case[0]):
                measure(Path(folder), *case, arguments.seconds)


if __name__ == "__main__":
    main()
