"""The device's end of a simulated serial cable."""

import os
import select
import tty
from pathlib import Path


class Pty:
    """A pseudo-terminal that programs open through `link`, as they would a /dev/serial name.

    Closing it and making another on the same link is unplugging the adapter and plugging it in.
    """

    def __init__(self, link: Path) -> None:
        self.link = link
        # The far end stays open here too, or reads would fail whenever no program has it.
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self._near, False)
        link.unlink(missing_ok=True)
        link.symlink_to(os.ttyname(self._far))

    def fileno(self) -> int:
        return self._near

    def read(self, timeout_s: float = 0.0) -> bytes:
        ready, _, _ = select.select([self._near], [], [], timeout_s)
        return os.read(self._near, 4096) if ready else b""

    def write(self, data: bytes) -> int:
        """Send what fits and return how much that was: a real device does not wait either."""
        try:
            return os.write(self._near, data)
        except BlockingIOError:
            return 0

    def close(self) -> None:
        self.link.unlink(missing_ok=True)
        os.close(self._near)
        os.close(self._far)
