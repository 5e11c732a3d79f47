"""The examples of docs/reference/python.md, with a stored run and the real agent to talk to."""

import doctest
import shutil
from pathlib import Path

from tests.support import eventually

ROOT = Path(__file__).parents[2]


def test_the_examples_give_what_the_page_shows(plant, monkeypatch):
    monkeypatch.chdir(plant.folder)
    shutil.copy(ROOT / "tests/agent/store/format-2.db", "day1.db")
    plant.start()
    eventually(lambda: plant.qualities() == [1, 1], 90)
    page = ROOT / "docs/reference/python.md"
    failed, tried = doctest.testfile(str(page), module_relative=False, encoding="utf-8")
    assert (failed, tried) == (0, page.read_text(encoding="utf-8").count("\n>>> "))
