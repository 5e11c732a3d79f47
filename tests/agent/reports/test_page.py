import base64
import sys
from html.parser import HTMLParser

import numpy as np
import pytest

from agent.errors import AgentError
from agent.reports.page import Page
from agent.thinning import keep_peaks

MARKUP = '<script>alert("x")</script> & "$\\frac{$"'


class Parsed(HTMLParser):
    def __init__(self, page):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(page.html())

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.texts.append(data)


def test_text_stays_text_everywhere():
    page = Page(MARKUP, MARKUP)
    page.section(MARKUP)
    page.text(MARKUP)
    page.notice(MARKUP)
    page.facts([(MARKUP, MARKUP)])
    page.table([MARKUP], [[MARKUP]], MARKUP)
    parsed = Parsed(page)
    assert "script" not in dict(parsed.tags)
    assert parsed.texts.count(MARKUP) == 11


def test_a_figure_is_inlined_and_its_labels_are_not_mathtext():
    page = Page("Run")
    with page.figure(MARKUP, height_in=1) as figure:
        axes = figure.subplots()
        axes.set(title=MARKUP, xticks=[0], xticklabels=[MARKUP])
    image = dict(Parsed(page).tags)["img"]
    assert image["alt"] == MARKUP
    assert base64.b64decode(image["src"].removeprefix("data:image/png;base64,"))[1:4] == b"PNG"


def test_only_columns_of_numbers_are_set_to_the_right():
    page = Page("Run")
    page.table(["line", "burned"], [["a", "1,200.5 kg"], ["2", "–"]])
    styles = [attributes.get("class") for tag, attributes in Parsed(page).tags if tag == "td"]
    assert styles == [None, "number", None, "number"]


def test_without_matplotlib_the_error_names_the_remedy(monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    with pytest.raises(AgentError, match=r"pip install '\.\[report\]'"), Page("Run").figure("A"):
        pass


def test_the_file_is_utf_8(tmp_path):
    Page("Lämpö °C").write(tmp_path / "page.html")
    assert "<h1>Lämpö °C</h1>".encode() in (tmp_path / "page.html").read_bytes()


def test_thinning_keeps_single_peaks_dips_and_gaps():
    values = np.zeros(100_003)
    values[[777, 50_001, 60_002]] = 5, -5, np.nan
    kept = keep_peaks(values)
    assert {777, 50_001, 60_002, 100_002} <= set(kept)
    assert len(kept) <= 4500
