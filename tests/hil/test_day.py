"""A test day in small, from the shell, as docs/operating/test-day.md has it."""

import csv
import io
import re
import shutil

import pytest

from agent.moments import local_time
from tests.agent.reports.test_run_page import rows_of
from tests.hil.conftest import FLOWS_KG_H
from tests.support import eventually

LOW = "[alarms.hopper_low]\non_delay_s = 0\n"


def test_two_periods_a_reload_a_restart_a_backup_and_a_report_from_the_copy(
    plant, cfbmon, tmp_path_factory
):
    def do(*words):
        status, out, err = cfbmon(*words, "-c", plant.config)
        assert status == 0, err
        return out

    def check():
        return cfbmon("status", "--check", "-c", plant.config)[:2]

    def burn_for(seconds):
        eventually(lambda: plant.qualities() == [1, 1], 90)
        start_s = plant.client.status().now_s
        eventually(lambda: plant.client.status().now_s > start_s + seconds, 60)

    plant.configure(step_s=0.5, top='name = "pilot1"')
    agent = plant.start()
    eventually(lambda: check() == (0, "OK: all is well\n"), 90)
    do("period", "start", "100", "%", "load")
    do("note", "took", "ash", "sample")
    burn_for(5)

    assert "100 % load ended" in do("period", "start", "low hopper")
    burn_for(2)  # so that the first period's end is weighed, well before the restart
    plant.config.write_text(plant.config.read_text() + "\nslip of the pen")
    assert re.search("differs .*at line", do("status"))
    do("backup", "--out", plant.folder / "midday.db")
    plant.configure(step_s=0.5, top=f'name = "pilot1"\n{LOW}', scale="low_kg = 900")
    assert re.search("differs .*low_kg = 900", do("status"))
    do("reload")
    eventually(lambda: "line2: Hopper low" in check()[1])
    assert (check()[0], "differs" in do("status")) == (1, False)
    assert do("ack", "hopper_low").count("acknowledged") == 2

    plant.stop(agent)
    assert check()[0] == 2
    agent = plant.start()
    burn_for(3)
    assert "running  low hopper" in do("status")
    do("period", "stop")
    start_s, end_s = plant.client.periods()[0].span
    do("period", "mark", "slip", "--from", local_time(start_s)[11:], "--to", local_time(end_s)[11:])
    assert "slip: " in do("period", "list")
    do("period", "remove", "slip")

    copy = tmp_path_factory.mktemp("laptop") / "day1.db"
    do("backup", "--out", copy)
    plant.stop(agent)
    shutil.rmtree(plant.folder / "data")
    plant.config.unlink()
    stored = copy.read_bytes()

    periods = list(csv.DictReader(io.StringIO(cfbmon("period", "list", "--db", copy, "--csv").out)))
    assert [(p["name"], p["running"]) for p in periods] == [
        ("100 % load", "0"),
        ("low hopper", "0"),
    ]
    for period in periods:
        for line, true_kg_h in zip(("line1", "line2"), FLOWS_KG_H, strict=True):
            flow_kg_h, sd_kg_h = (float(period[f"{line}.flow{x}_kg_h"]) for x in ("", "_sd"))
            assert flow_kg_h == pytest.approx(true_kg_h, abs=3 * sd_kg_h + 0.02 * true_kg_h)
    assert float(periods[0]["line1.flow_sd_kg_h"]) < 0.05 * FLOWS_KG_H[0]

    assert cfbmon("report", "--db", copy, "-o", copy.with_suffix(".html")).status == 0
    page, rows = copy.with_suffix(".html").read_text(), rows_of(copy.with_suffix(".html"))
    first, second = (next(row for row in rows if row[0] == p["name"]) for p in periods)
    assert ("Hopper low" in first[-2], "Hopper low on line1" in second[-2]) == (False, True)
    for words in ("pilot1; ", "took ash sample", "low hopper: the agent was not", "low_kg = 900"):
        assert words in page
    assert (copy.read_bytes(), len(list(copy.parent.iterdir()))) == (stored, 2)
