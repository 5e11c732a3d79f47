"""Any change in what the loop makes of a stored run shows as a change of `stored_run.txt`.

If the change is meant, renew that file, and read its diff:

    .venv/bin/python -m tests.agent.rerun.test_stored_run

`stored_run.db` is a simulated run that only gives the inputs, so it stays as it is.
"""

import difflib
import math
import re
import sqlite3
import tempfile
from contextlib import closing
from pathlib import Path

from agent.rerun import replay_store

STORE, EXPECTED = (Path(__file__).with_name(f"stored_run.{kind}") for kind in ("db", "txt"))
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]\d+)?)")
LINES = """SELECT run, time_s, channel, format('%-7s %-11s %-9s flow %.3f ± %.3f  total %.4f',
        quality, reason, stage, flow_kg_h, flow_sd_kg_h, total_kg) FROM estimates
    UNION ALL SELECT run, detected_s, channel, trim(detector || ' ' || kind) FROM events
    ORDER BY 1, 2, 3, 4"""


def results(folder):
    with closing(sqlite3.connect(replay_store(STORE, folder).path)) as db:
        return ["{} {:6.2f} {:10} {}".format(*row) for row in db.execute(LINES)]


def alike(one, other):
    """Another processor may round a number's last digit the other way."""
    parts, others = NUMBER.split(one), NUMBER.split(other)
    return parts[::2] == others[::2] and all(
        math.isclose(float(a), float(b), rel_tol=1e-4, abs_tol=1.5 / 10 ** len(a.split(".")[1]))
        for a, b in zip(parts[1::2], others[1::2], strict=True)
    )


def test_the_stored_run_gives_the_results_that_it_gave(tmp_path):
    expected, lines = EXPECTED.read_text(encoding="utf-8").splitlines(), results(tmp_path)
    same = len(lines) == len(expected) and all(map(alike, expected, lines, strict=True))
    diff = list(difflib.unified_diff(expected, lines, "expected", "now", n=1, lineterm=""))
    assert same, "\n".join([*diff[:40], __doc__])


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        EXPECTED.write_text("\n".join([*results(Path(name)), ""]), encoding="utf-8")
