"""What the demo's map says is true."""

import pytest

from agent.control.client import Client
from agent.demo import show
from detectors.som.settings import TrainSettings
from detectors.som.training import train
from tests.tui.driving import LARGE, watching


@pytest.fixture
def config(tmp_path, monkeypatch):
    """Of a demo in whose last minute of history air has been leaking in."""
    monkeypatch.setattr(show, "SCRIPT", ())
    monkeypatch.setattr(show, "_USUAL_PORT", 0)
    forecasting = TrainSettings(target="oxygen.value", horizon_rows=5)
    monkeypatch.setattr(show, "train", lambda *table: train(*table, forecasting))
    monkeypatch.setitem(show._PAST, show._HISTORY_S - 70, ("furnace leak",))
    with show.running_demo(tmp_path, seed=0) as (_, config):
        yield config


async def test_a_leak_is_the_first_alarm_and_the_map_names_the_oxygen(config):
    client = Client(config.data_dir)
    raised = [event for event in client.journal() if event.kind == "alarm_raised"]
    assert [(e.detector, e.time_s > show._HISTORY_S - 70) for e in raised] == [("abnormal", True)]
    async with watching(client, LARGE) as user:
        await user.presses("5")
        await user.sees("Process abnormal", r"oxygen\S* +[\d.]+ +[\d.]+ +▲ HIGH", " ! ")
        await user.sees(r"forecast \d", "Forecast of oxygen.value.*\n(.*\n)*.*[⠁-⣿]{3}")
