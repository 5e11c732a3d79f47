"""`python -m tui DATA_DIR`, which `cfbmon tui` and `cfbmon demo` run."""

import argparse
import asyncio
import os
import select
import signal
import sys
import threading
import time
from pathlib import Path

_LOOK_MS = 200
_PATIENCE_S = 3.0  # with a terminal that takes no output, and so cannot be restored


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m tui", description="Watch a running agent.")
    parser.add_argument("data_dir", type=Path, help="the agent's data folder")
    parser.add_argument("--db", action="store_true", help="it is a copied database instead")
    parser.add_argument("--read-only", action="store_true", help="no key gives an order")
    parser.add_argument(
        "--demo", type=int, metavar="PID", help="the parent, to wait for and end with"
    )
    arguments = parser.parse_args()
    if not (sys.stdin.isatty() and sys.stdout.isatty()):
        parser.exit(2, "the UI needs a terminal; use `ssh -t`, or `cfbmon status`\n")
    signal.signal(signal.SIGINT, signal.SIG_DFL)  # no traceback while the libraries load
    return asyncio.run(_run(arguments))


async def _run(arguments: argparse.Namespace) -> int:
    from agent.control.client import Client
    from tui.app import Viewer

    parent, leaving = arguments.demo, threading.Event()
    if arguments.db:
        from agent.control.archive import Archive

        archive = Archive(arguments.data_dir)
        app = Viewer(archive, archive=archive)
    else:
        client = Client(arguments.data_dir)
        app = Viewer(client, demo=parent is not None, read_only=arguments.read_only)

    def leave() -> None:
        leaving.set()
        app.exit()

    for number in (signal.SIGTERM, signal.SIGHUP, signal.SIGINT):
        asyncio.get_running_loop().add_signal_handler(number, leave)
    threading.Thread(target=_keep_watch, args=(leaving, parent), daemon=True).start()
    await app.run_async(mouse=False)  # which leaves selecting and copying to the terminal
    return app.return_code or 0


def _keep_watch(leaving: threading.Event, parent: int | None) -> None:
    """Textual alone would spin on a terminal that has closed, and wait for ever on a stuck one."""
    terminal = select.poll()
    terminal.register(sys.stdin, select.POLLHUP)
    while not terminal.poll(_LOOK_MS):
        if parent not in (None, os.getppid()):
            os.kill(os.getpid(), signal.SIGTERM)
        elif not leaving.is_set():
            continue
        time.sleep(_PATIENCE_S)
        break
    os._exit(0)


if __name__ == "__main__":
    sys.exit(main())
