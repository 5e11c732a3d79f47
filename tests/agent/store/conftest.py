import pytest

from agent.loop.step import Row
from agent.store.recorder import Batch, ChannelInfo, Recorder


class History:
    """Writes runs whose flow is the time since each began."""

    channels = (ChannelInfo("line1", "scale", "kg"),)

    def __init__(self, path):
        self.path = path

    def recorder(self):
        return Recorder(self.path, 1.0, self.channels)

    def batch(self, start_s, end_s, start_unix_s=1.7e9, quality="good", **more):
        rows = [
            Row("estimates", "line1", (t, 5.0, 5.0, t, 0.1, 1.0, "burning", quality, False))
            for t in map(float, range(start_s, end_s))
        ]
        return Batch(end_s, start_unix_s + end_s, rows, **more)


@pytest.fixture
def history(tmp_path):
    return History(tmp_path / "cfbmon.db")
