"""The fixtures were trained on simulated data. Every later release must score them the same."""

import csv
import json
import subprocess
import sys
import zlib
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

from agent.errors import InputError
from agent.som.model_file import VERSION, load_model, save_model

HERE = Path(__file__).parent
FIXTURE = HERE / "version_1.som"
CONTENT = FIXTURE.read_bytes()
MEASURED = ("error", "forecast", "certainty", "threshold")


def read_rows(path):
    with path.open(newline="") as file:
        return list(csv.DictReader(file))


def resealed(change):
    """The fixture with its content changed, and a checksum to match."""
    document = json.loads(CONTENT)
    change(document["model"])
    document["crc32"] = zlib.crc32(json.dumps(document["model"]).encode())
    return json.dumps(document).encode()


@pytest.mark.parametrize("version", range(1, VERSION + 1))
def test_a_model_of_each_version_still_gives_its_scores(cfbmon, tmp_path, version):
    model, out = HERE / f"version_{version}.som", tmp_path / "scores.csv"
    assert json.loads(model.read_bytes())["version"] == version
    rows = HERE / f"version_{version}_rows.csv"
    assert cfbmon("som", "score", model, rows, "--out", out).status == 0
    for found, expected in zip(
        read_rows(out), read_rows(HERE / f"version_{version}_scores.csv"), strict=True
    ):
        for name, cell in expected.items():
            if name in MEASURED and cell:
                assert float(found[name]) == pytest.approx(float(cell), rel=1e-5, abs=1e-3)
            else:
                assert found[name] == cell


def test_saving_loses_nothing(tmp_path):
    newest = HERE / f"version_{VERSION}.som"
    save_model(load_model(newest), tmp_path / "copy.som")
    assert json.loads((tmp_path / "copy.som").read_bytes()) == json.loads(newest.read_bytes())


def test_a_version_1_model_flags_each_row_by_itself():
    assert load_model(FIXTURE).monitor.hold.span_s == 0


def test_a_failed_save_leaves_the_old_model_and_nothing_else(tmp_path, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    path = tmp_path / "rig.som"
    path.write_bytes(b"old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match=r"No space.*rig\.som'"):
        save_model(load_model(FIXTURE), path)
    assert [(each.name, each.read_bytes()) for each in tmp_path.iterdir()] == [("rig.som", b"old")]


BAD_FILES = {
    "empty": (b"", "not a SOM model"),
    "a table": (b"time_s,a\n0,1\n", "not a SOM model"),
    "a pickle": (b"\x80\x04K\x01.", "not a SOM model"),
    "cut": (CONTENT[:-200], "damaged"),
    "edited": (CONTENT.replace(b'"fuel"', b'"fual"'), "checksum"),
    "newer": (b'{"format":"cfbmon-som","version":99,"maps":[]}', "upgrade cfbmon"),
    "no column": (resealed(lambda model: model["columns"].pop()), "damaged"),
    "no node": (resealed(lambda model: model["monitor"]["grid"]["codebook"].pop()), "cut"),
    "ragged": (resealed(lambda model: model["monitor"]["spread"][0].pop()), "damaged"),
    "null": (resealed(lambda model: model["scaling"].update(centre=[None] * 3)), "damaged"),
    "object": (resealed(lambda model: model["scaling"].update(centre={})), "damaged"),
    "vast": (resealed(lambda model: model["monitor"]["inputs"][0].update(lag=10**12)), "range"),
}


@pytest.mark.parametrize("kind", BAD_FILES)
def test_a_bad_file_is_a_clear_error(kind, tmp_path):
    content, words = BAD_FILES[kind]
    (tmp_path / "bad.som").write_bytes(content)
    with pytest.raises(InputError, match=words):
        load_model(tmp_path / "bad.som")


@given(st.integers(0, len(CONTENT) - 2), st.integers(0, 7))
def test_no_flipped_bit_goes_unnoticed(tmp_path_factory, place, bit):
    damaged = bytearray(CONTENT)
    damaged[place] ^= 1 << bit
    path = tmp_path_factory.getbasetemp() / "flipped.som"
    path.write_bytes(damaged)
    with pytest.raises(InputError):
        load_model(path)


def test_what_the_agent_imports_is_light():
    code = "import sys, agent.som.model_file, detectors.som.scoring, detectors.som.training\n"
    code += "sys.exit(bool({'scipy', 'matplotlib', 'typer'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], cwd=HERE.parents[2]).returncode == 0
