"""Days of the healthy simulated rig through the live agent's step and store, without the waiting.

The store is then replayed.

python -m benchmarks.soak [DAYS]
"""

import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

from agent.config.assemble import assemble
from agent.config.changes import stored_text
from agent.config.load import read_config
from agent.live.capacity import daily_mb
from agent.live.runner import Runner
from agent.loop.step import Inputs
from agent.rerun import replay_store
from agent.store.file import size_mb
from agent.store.reader import Span, StoreReader
from benchmarks.footprint import RATE_HZ, free_port, proc_number
from drivers.simulated.rig import Rig

CAP_MB = 100  # small, so that it is reached
DAY_S = 86400
SCALE = '[scales.line{0}]\nhost = "127.0.0.1"\nunit_id = {0}\nprofile = "laumas"\ndecimals = 3\n'
CONFIG = f"""{SCALE.format(1)}{SCALE.format(2)}
[daqs.riser]
device = "unused"
rate_hz = {RATE_HZ}
channels = [{{ name = "bed_dp" }}]
[store]
max_mb = {CAP_MB}
[plc.server]
"""


def soak(folder, days):
    (folder / "rig.toml").write_text(f"{CONFIG}port = {free_port()}")
    file, rig, largest_mb = read_config(folder / "rig.toml"), Rig(1, RATE_HZ), 0.0
    config = file.config
    runner = Runner(config, assemble(config))
    runner.describe(stored_text(file))
    with runner:
        for now_s in range(1, days * DAY_S + 1):
            runner.step(now_s, Inputs(*rig.run_until(now_s), unix_s=1.8e9 + now_s))
            while runner.store.state().backlog_rows:  # so that each commit is one of its own
                time.sleep(0.0001)
            if now_s % 600 == 0:
                largest_mb = max(largest_mb, size_mb(runner.store.path))
            if now_s == 3600:
                settled_kib = proc_number("self", "status", "VmRSS")
            if now_s % DAY_S == 0:
                grown_mib = (proc_number("self", "status", "VmRSS") - settled_kib) / 1024
                written_mb = proc_number("self", "io", "write_bytes") / 1e6 / (now_s / DAY_S)
                print(
                    f"day {now_s // DAY_S}: memory {grown_mib:+.2f} MiB since the first hour, "
                    f"database at most {largest_mb:.1f} of {CAP_MB} MB, "
                    f"{written_mb:.0f} MB written a day",
                    flush=True,
                )
        print(f"`check` expects {sum(daily_mb(config)):.1f} MB a day")
        for line in runner.plc.snapshot()[0].scales:
            error = line.total_kg / rig.truth[line.name].total_kg - 1
            print(f"{line.name}: total {line.total_kg:.1f} kg, off by {100 * error:+.3f} %")
    with StoreReader(runner.store.path) as reader:
        events = list(reader.events(Span()))
    print("events:", dict(Counter(event.kind for event in events)))
    print("alarms:", [event.detail for event in events if event.kind == "alarm_raised"])
    replay(runner.store.path, folder / "again")


def replay(store, folder):
    resident_kib = []

    def progress(share):
        if share > 1 / 24:
            resident_kib.append(proc_number("self", "status", "VmRSS"))

    start_s = time.process_time()
    replayed = replay_store(store, folder, progress=progress)
    progress(1)
    daily_s = (time.process_time() - start_s) * DAY_S / replayed.duration_s
    grown_mib = (max(resident_kib) - resident_kib[0]) / 1024
    print(f"replay: {daily_s:.0f} s of processor time a day, memory {grown_mib:+.2f} MiB")
    print(*replayed.notes, *replayed.differences.lines(), sep="\n")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        soak(Path(name), int(sys.argv[1]) if sys.argv[1:] else 7)
