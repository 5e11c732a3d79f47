"""What is exported replays to what the live run gave."""

import csv

import numpy as np
import pytest

from agent.control import messages
from agent.store.reader import Span, StoreReader
from drivers.recording import Recording
from tests.agent.export.history import OTHERS, SCALE, History

NUMBERS = ("reading_kg", "mass_kg", "flow_kg_h", "flow_sd_kg_h", "total_kg")
FORMS = ([], ["--excel"])


def replayed(cfbmon, history, folder, exporting, replaying):
    assert cfbmon("export", "-c", history.path, "--out", folder / "x.csv", *exporting).status == 0
    status, _, err = cfbmon("replay", folder / "x.csv", "--out", folder, *replaying)
    assert status == 0, err
    with (folder / "estimates.csv").open() as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ("", []),
        ('method = "mann-whitney"\ndelay_s = 5', ["--method", "mann-whitney", "--delay", 5]),
    ],
)
def test_raw_readings_replay_to_the_stored_estimates(cfbmon, tmp_path, settings, flags):
    history = History(tmp_path, SCALE + settings)
    script = [(150, lambda: history.hopper.refill(3, 15)), (520, history.hopper.tare)]
    history.run(600, script, silent=range(300, 345), faulty=[1, 2, 90, *range(400, 420)])
    with StoreReader(history.database) as reader:
        live = list(reader.rows("estimates", "line1", [*NUMBERS, "stage", "quality"], Span()))
    assert len(live) == 600 - 45 - 23
    for form in FORMS:
        rows = replayed(
            cfbmon, history, tmp_path, ["--raw", *form], ["--scale", "reading_kg", *flags]
        )
        assert [(row["stage"], row["quality"]) for row in rows] == [row[-2:] for row in live]
        again = np.array([[float(row[name]) for name in NUMBERS] for row in rows])
        assert again == pytest.approx(np.array([row[1:-2] for row in live]), rel=1e-6, abs=1e-8)


@pytest.mark.parametrize("form", FORMS)
def test_waveforms_replay_to_the_stored_features(cfbmon, tmp_path, form):
    history = History(tmp_path, SCALE + OTHERS).run(50, [(25, messages.Capture("bed_dp"), "jan")])
    rows = replayed(cfbmon, history, tmp_path, ["--waveforms", *form], ["--pressure", "bed_dp"])
    recording = Recording(tmp_path / "x.csv")
    assert (recording.rate_hz, recording.find("bed_dp").unit) == (100, "Pa")
    with StoreReader(history.database) as reader:
        live = [sd for _, sd in reader.rows("pressure", "bed_dp", ["sd"], Span())]
    # A sample on a step's edge goes to the earlier step in a replay.
    assert [float(row["sd"]) for row in rows[5:45]] == pytest.approx(live[4:44], rel=0.05)


def test_waveforms_are_cut_at_the_range(stored, export):
    when = ("--from", "2026-03-01 12:01:30.255Z", "--to", "2026-03-01 12:01:32.255Z")
    rows, _ = export(stored, "--waveforms", *when)
    assert [float(row["time_s"]) for row in rows] == pytest.approx(np.arange(0.005, 2, 0.01))
