"""What the forwarder keeps between runs. `format-1/` holds the files as a real run left them."""

import json
import shutil
from pathlib import Path

import pytest

from agent.errors import InputError
from agent.forward import mqtt, notify
from agent.forward.output import FORMAT_VERSION, SavedFile

KINDS = {"mqtt.json": mqtt.Saved, "notify.json": notify.Saved}


@pytest.mark.parametrize("name", KINDS)
def test_a_file_of_format_1_is_read_whole(tmp_path, name):
    fixture = Path(__file__).with_name("format-1") / name
    copy = SavedFile(tmp_path / "copy.json", KINDS[name])
    copy.value = SavedFile(Path(shutil.copy(fixture, tmp_path)), KINDS[name]).value
    copy.save()
    assert json.loads((tmp_path / "copy.json").read_text()) == json.loads(fixture.read_text())


def test_a_file_from_a_newer_version_is_refused_untouched(tmp_path):
    text = json.dumps({"format_version": FORMAT_VERSION + 1, "anything": []})
    (path := tmp_path / "mqtt.json").write_text(text)
    with pytest.raises(InputError, match=r"mqtt\.json is from a newer cfbmon"):
        SavedFile(path, mqtt.Saved)
    assert path.read_text() == text
