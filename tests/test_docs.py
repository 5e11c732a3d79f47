"""The manual keeps up with the code."""

import dataclasses
import re
from pathlib import Path

import pytest

from agent.alarms.table import ALARMS
from agent.cli import COMMANDS
from agent.config import schema
from agent.config.sections import section_keys
from agent.registers import layout
from drivers.plc.server import ServerSettings
from drivers.settings import keys_of

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *ROOT.glob("docs/**/*.md"))}


def page(name):
    return PAGES[ROOT / f"docs/{name}.md"]


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_has_help_and_is_in_the_manual(cfbmon, command):
    try:
        status, out, _ = cfbmon(command, "--help")
    except SystemExit as done:
        status, out = done.code, f"cfbmon {command}"
    assert (status, f"cfbmon {command}" in out) == (0, True)
    assert any(f"cfbmon {command}" in text for text in PAGES.values())


def test_each_key_is_in_the_manual():
    sections = [*filter(dataclasses.is_dataclass, vars(schema).values()), ServerSettings]
    keys = {key for section in sections for key in keys_of(section)} | section_keys()
    # These are of the code, and not of the file.
    keys -= {"also", "advice", "at_once", "bit", "dependent", "form", "message", "origin"}
    text = "".join(PAGES.values())
    assert [key for key in keys if not re.search(rf"[`\[. ]{key}( =|[`\].])", text)] == []


def test_the_manual_has_each_register_and_alarm_as_it_is():
    rows = [f"| {f.offset} | {f.type} | `{f.name}` | {f.meaning} |" for f in layout.AGENT]
    fields = (field for block in layout.BLOCKS.values() for field in block)
    rows += [f"| +{f.offset} | {f.type} | `{f.name}` | {f.meaning} |" for f in fields]
    assert [row for row in rows if row not in page("reference/registers")] == []
    for name, kind in ALARMS.items():
        delays = f"{kind.on_delay_s:g}, {kind.off_delay_s:g}"
        assert f"| `{name}` | {kind.bit} | {kind.priority} | {delays} |" in page("reference/alarms")


def test_each_field_fault_has_a_test():
    tests = "".join(path.read_text() for path in ROOT.glob("tests/**/test_*.py"))
    numbers = re.findall(r"(?m)^\| (\d+) \|", page("operating/troubleshooting"))
    assert [n for n in numbers if f"def test_fault_{int(n):02}_" not in tests] == []
    assert len(numbers) == 20


@pytest.mark.parametrize("path", PAGES, ids=lambda path: path.name)
def test_links_and_benchmark_commands_lead_somewhere(path):
    for name, anchor in re.findall(r"\]\(([\w./-]*)#?([\w-]*)\)", PAGES[path]):
        target = (path.parent / name).resolve() if name else path
        headings = re.findall(r"(?m)^#+ (.*)", PAGES.get(target, ""))
        anchors = {
            re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
        }
        assert target.exists(), name
        assert anchor in {"", *anchors}, name
    for name in set(re.findall(r"-m benchmarks\.([a-z_]+)", PAGES[path])):
        assert (ROOT / f"benchmarks/{name}.py").exists()
