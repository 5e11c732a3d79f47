import csv
import io

import pytest

from agent.control import messages
from tests.agent.export.history import OTHERS, SCALE, History

NOTES = ('=HYPERLINK("x")', "-5 °C; then;=1+1 and,@SUM(1)", "+49 <b>")


@pytest.fixture(scope="session")
def stored(tmp_path_factory):
    """Two runs of every kind of channel, with a minute between them. Only to be read."""
    history = History(tmp_path_factory.mktemp("stored"), SCALE + OTHERS)
    script = [
        *((50 + k, messages.Note(text), "@maija") for k, text in enumerate(NOTES)),
        (100, messages.Capture("bed_dp"), "jan"),
        (215, messages.Acknowledge(), "jan"),
        (250, history.hopper.tare),
    ]
    return history.run(420, script, silent=range(200, 230)).rest(60).run(120)


@pytest.fixture
def export(cfbmon):
    """Gives the rows as dictionaries, and what was said about them."""

    def run(history, *flags):
        status, out, err = cfbmon("export", "-c", history.path, *flags)
        assert status == 0, err
        return list(csv.DictReader(io.StringIO(out))), err

    return run
