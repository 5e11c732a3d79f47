"""`python -m tui.browser DATA_DIR`: the read-only UI behind one page of the browser view."""

import os
import select
import sys
import threading
from pathlib import Path

from agent.control.client import Client, RejectedError
from tui.app import Viewer


class ReadOnlyClient(Client):
    """Whatever the screens offer, nothing that a browser sends becomes a command."""

    def command(self, command: object) -> str:
        raise RejectedError("this view is read-only")


class BrowserViewer(Viewer):
    def on_mount(self) -> None:
        self.set_interval(1.0, self._show_life)

    def _show_life(self) -> None:
        """Send something regularly, or the browser page would take an idle UI for a hung one."""
        if self._driver:
            self._driver.write("\0")  # which a terminal ignores


def _end_with_server() -> None:
    """Textual would stay for ever, if the server were killed before it could say so."""
    pipe = select.poll()
    pipe.register(sys.stdin, select.POLLHUP)
    pipe.poll()
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_server, daemon=True).start()
    BrowserViewer(ReadOnlyClient(Path(sys.argv[1])), read_only=True).run()
