"""The import rules of docs/architecture.md."""

import ast
import re
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
AGENT_LIBRARIES = {
    "matplotlib",
    "msgspec",
    "numpy",
    "openpyxl",
    "scipy",
    "sqlite_utils",
    "tomli_w",
    "typer",
}
ALLOWED = {
    "detectors": {"detectors", "numpy", "scipy"},
    "drivers": {"drivers", "numpy", "openpyxl", "pymodbus", "serial"},
    "agent": {"agent", "detectors", "drivers", *AGENT_LIBRARIES},
    "tui": {
        *("tui", "msgspec", "numpy", "rich", "textual", "textual_hires_canvas", "textual_plot"),
        *("agent.control.client", "agent.control.messages", "agent.values", "agent.wording"),
        *("agent.control.archive", "agent.control.health", "agent.forward.state", "agent.moments"),
        *("agent.control.reasons", "agent.control.status_text", "agent.fields"),
    },
}
ALSO_IN_FOLDER = {
    "simulated": {"scipy"},
    "forward": {"aiohttp", "apprise", "paho", "prometheus_client", "textual_serve"},
}
IMPURE = {"asyncio", "io", "os", "pathlib", "socket", "sqlite3", "subprocess", "threading", "time"}
# Plain data that the other parts of the agent name. Each counts as a part of its own.
VOCABULARY = ("store.settings", "forward.settings", "forward.state")
VOCABULARY += ("control.messages", "control.address")


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def is_in(name, module):
    return f"{name}.".startswith(f"{module}.")


def permitted(name, path, package):
    root = name.partition(".")[0]
    if root in sys.stdlib_module_names:
        return not (package == "detectors" and root in IMPURE)
    allowed = ALLOWED[package] | ALSO_IN_FOLDER.get(path.parent.name, set())
    return any(is_in(name, prefix) for prefix in allowed)


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_what_it_may(package):
    broken = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in (ROOT / package).rglob("*.py")
        for name in imports(path)
        if not permitted(name, path, package)
    ]
    assert broken == []


def part_of(name):
    name = name.removeprefix("agent.")
    return next((own for own in VOCABULARY if name.startswith(own)), name.partition(".")[0])


def test_the_parts_of_the_agent_import_each_other_in_no_cycle():
    needs = {}
    for path in (ROOT / "agent").rglob("*.py"):
        part = part_of(".".join(path.relative_to(ROOT).with_suffix("").parts))
        others = {part_of(name) for name in imports(path) if name.startswith("agent.")}
        needs.setdefault(part, set()).update(others - {part})
    order = list(TopologicalSorter(needs).static_order())  # its error names the cycle
    assert order.index("store") < order.index("som") < order.index("config")


def test_the_files_of_the_ui_import_each_other_in_no_cycle():
    """Imports for types alone count too."""
    paths = (ROOT / "tui").rglob("*.py")
    modules = {".".join(path.relative_to(ROOT).with_suffix("").parts): path for path in paths}
    needs = {
        module: {other for name in imports(path) for other in modules if is_in(name, other)}
        for module, path in modules.items()
    }
    order = list(TopologicalSorter(needs).static_order())  # its error names the cycle
    assert order.index("tui.screens.page") < order.index("tui.orders") < order.index("tui.app")


@pytest.mark.parametrize(
    ("pattern", "homes"),
    [
        # Neither of these two packages may import the other.
        (r"^Floats =", ["detectors/results.py", "drivers/readings.py"]),
        (r"453\.?59", ["drivers/units.py"]),
    ],
)
def test_a_shared_definition_is_not_repeated(pattern, homes):
    paths = sorted(path for package in ALLOWED for path in (ROOT / package).rglob("*.py"))
    found = [path for path in paths if re.search(pattern, path.read_text(), re.MULTILINE)]
    assert found == [ROOT / home for home in homes]


def test_the_agent_runs_and_checks_its_devices_through_the_source_interface_alone():
    kinds = ("drivers.balance", "drivers.daq", "drivers.modbus.poller", "drivers.modbus.source")
    paths = [*(ROOT / "agent/live").glob("*.py"), *(ROOT / "agent/loop").glob("*.py")]
    assert [name for path in paths for name in imports(path) if name.startswith(kinds)] == []
