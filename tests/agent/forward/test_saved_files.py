"""What the forwarder keeps between runs. `format-N/` holds the files as a real run left them."""

import json
import shutil
from pathlib import Path

import pytest

from agent.errors import InputError
from agent.forward import mqtt, notify
from agent.forward.output import FORMAT_VERSION, SavedFile

KINDS = {"mqtt.json": mqtt.Saved, "notify.json": notify.Saved}


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
@pytest.mark.parametrize("name", KINDS)
def test_a_file_of_each_format_is_read_whole(tmp_path, name, version):
    fixture = Path(__file__).with_name(f"format-{version}") / name
    copy = SavedFile(tmp_path / "copy.json", KINDS[name])
    copy.value = SavedFile(Path(shutil.copy(fixture, tmp_path)), KINDS[name]).value
    copy.save()
    expected = json.loads(fixture.read_text())["value"]
    if expected.pop("had_receiver", None):  # each topic then waits as that flag made all wait
        expected["subscribed"] = {}
    assert json.loads((tmp_path / "copy.json").read_text())["value"] == expected


def test_a_file_from_a_newer_version_is_refused_untouched(tmp_path):
    text = json.dumps({"format_version": FORMAT_VERSION + 1, "anything": []})
    (path := tmp_path / "mqtt.json").write_text(text)
    with pytest.raises(InputError, match=r"mqtt\.json is from a newer cfbmon"):
        SavedFile(path, mqtt.Saved)
    assert path.read_text() == text
