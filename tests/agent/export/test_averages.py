import shutil
from collections import defaultdict

import numpy as np
import pytest

from agent.control import messages
from tests.agent.export.history import History, age_out


def test_averages_match_a_plain_reference(stored, export):
    periods = defaultdict(list)
    for row in export(stored, "--channel", "line1")[0]:
        periods[float(row["time_s"]) // 20 * 20].append(row)
    averages, _ = export(stored, "--channel", "line1", "--average", "20s")
    assert [float(row["time_s"]) for row in averages] == list(periods)
    for average, rows in zip(averages, periods.values(), strict=True):
        flows = [float(row["flow_kg_h"]) for row in rows if row["quality"] in ("good", "held")]
        assert int(average["count"]) == len(flows)
        assert float(average["flow_kg_h"] or 0) == pytest.approx(np.mean(flows or [0]))
        assert (average["flow_kg_h"] == "") == (not flows)
        assert average["total_kg"] == rows[-1]["total_kg"]


def test_a_silent_channel_is_empty_beside_the_others(stored, export):
    row = export(stored, "--average", "10s")[0][21]
    assert row["utc"] == "2026-03-01T12:03:30.000Z"
    assert (row["line1.flow_kg_h"], row["line1.total_kg"], row["line1.count"]) == ("", "", "0")
    assert row["oxygen.count"] == "10"


@pytest.fixture(scope="module")
def fresh_and_aged(tmp_path_factory):
    """The raw rows of the first run are gone, and those of the second up to mid-minute."""
    fresh = History(tmp_path_factory.mktemp("fresh"))
    fresh.run(590, [(150, messages.ResetTotal("line1"), "jan")]).rest(10).run(1500)
    aged = History(tmp_path_factory.mktemp("aged"))
    shutil.copy(fresh.database, aged.database)
    age_out(aged.database, keep_s=1000)
    return fresh, aged


@pytest.mark.parametrize("flags", [["--average", "5m"], ["--average", "120", "--raw"]])
def test_minute_averages_stand_in_for_aged_rows(fresh_and_aged, export, flags):
    (before, quiet), (after, said) = (export(history, *flags) for history in fresh_and_aged)
    assert "aged" not in quiet
    assert "made from the minute averages" in said
    assert [after[0]["source"], after[-1]["source"]] == ["minutes", "raw"]
    for old, new in zip(before, after, strict=True):
        for name in old.keys() - {"utc", "source"}:
            assert float(new[name]) == pytest.approx(float(old[name]), rel=1e-7)


def test_an_aged_minute_with_a_reset_has_no_last_total(fresh_and_aged, export):
    rows, _ = export(fresh_and_aged[1], "--average", "60s")
    assert [bool(row["total_kg"]) for row in rows[1:4]] == [True, False, True]


def test_aged_rows_are_never_silently_missing(fresh_and_aged, export, cfbmon):
    aged = fresh_and_aged[1]
    for flags in ([], ["--raw"], ["--channel", "line1"]):
        rows, said = export(aged, *flags)
        assert "have aged out and are missing here" in said
        assert 1100 <= float(rows[0]["time_s"]) <= 1141
    assert "aged" not in export(aged, "--raw", "--last", "900s")[1]
    for flags, words in (
        (["--to", "2026-03-01 12:05Z"], "--average 60s gives"),
        (["--average", "90s"], "whole minutes"),
    ):
        status, _, err = cfbmon("export", "-c", aged.path, *flags)
        assert (status, words in err) == (2, True)
