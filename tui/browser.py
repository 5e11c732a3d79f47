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


def _end_with_server() -> None:
    """Textual would stay for ever, if the server were killed before it could say so."""
    pipe = select.poll()
    pipe.register(sys.stdin, select.POLLHUP)
    pipe.poll()
    os._exit(0)


if __name__ == "__main__":
    threading.Thread(target=_end_with_server, daemon=True).start()
    Viewer(ReadOnlyClient(Path(sys.argv[1])), read_only=True).run()
