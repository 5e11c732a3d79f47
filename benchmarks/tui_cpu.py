"""What the terminal UI costs, and how soon the demo shows its history.

`cfbmon demo` runs on a real pty, script and alarms included. The CPU time is that of the UI's
process alone, all threads, as the kernel counts it.
"""

import argparse
import os
import re
import select
import subprocess
import sys
import termios
import time
from pathlib import Path

SIZES = ((80, 24), (160, 48))
SCREENS = ("Overview", "Feed", "Bed", "Signals", "Map", "Alarms", "Devices", "PLC")
CURVE = re.compile(rb"(\xe2[\xa0-\xa3].){20}", re.DOTALL)  # a run of braille dots: a trend
SETTLE_S = 3.0


def cpu_s(pid):
    user, system = Path(f"/proc/{pid}/stat").read_text().rpartition(") ")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def resident_mib(pid):
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def read(terminal, seconds, until=None):
    output, end_s = b"", time.monotonic() + seconds
    while (left_s := end_s - time.monotonic()) > 0:
        if select.select([terminal], [], [], left_s)[0]:
            output += os.read(terminal, 1 << 16)
        if until and until.search(output):
            return output
    if until:
        sys.exit(f"the demo showed no trend in {seconds} s")
    return output


def measure(size, screens, seconds):
    terminal, theirs = os.openpty()
    termios.tcsetwinsize(terminal, size[::-1])
    environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES")}
    streams = dict.fromkeys(("stdin", "stdout", "stderr"), theirs)
    command, start_s = [sys.executable, "-m", "agent.cli", "demo"], time.monotonic()
    with subprocess.Popen(command, **streams, env=environment | {"TERM": "xterm"}) as demo:
        try:
            read(terminal, 120, until=CURVE)
            opened_s = time.monotonic() - start_s
            (viewer,) = Path(f"/proc/{demo.pid}/task/{demo.pid}/children").read_text().split()
            print(
                f"\n{size[0]}x{size[1]}: history on screen after {opened_s:.1f} s "
                f"(CPU: agent {cpu_s(demo.pid):.1f} s, UI {cpu_s(viewer):.1f} s; "
                f"load {os.getloadavg()[0]:.1f})\nscreen    % of a core  kB/s   MiB"
            )
            for number, name in enumerate(screens, 1):
                os.write(terminal, str(number).encode())
                read(terminal, SETTLE_S)
                before_s, sent = cpu_s(viewer), len(read(terminal, seconds))
                share, rate_kb_s = 100 * (cpu_s(viewer) - before_s) / seconds, sent / seconds / 1000
                print(f"{name:<9} {share:11.1f} {rate_kb_s:5.1f} {resident_mib(viewer):5.0f}")
        finally:
            demo.terminate()
            while demo.poll() is None:
                read(terminal, 0.2)
    os.close(terminal)
    os.close(theirs)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="on each screen")
    parser.add_argument("--all", action="store_true", help="every screen, not only the overview")
    arguments = parser.parse_args()
    for size in SIZES:
        measure(size, SCREENS if arguments.all else SCREENS[:1], arguments.seconds)


if __name__ == "__main__":
    main()
