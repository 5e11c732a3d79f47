"""The import rules of docs/architecture.md."""

import ast
import sys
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
        "agent.control.status_text",
    },
}
ALSO_IN_FOLDER = {
    "simulated": {"scipy"},
    "forward": {"aiohttp", "apprise", "paho", "prometheus_client", "textual_serve"},
}
IMPURE = {"asyncio", "io", "os", "pathlib", "socket", "sqlite3", "subprocess", "threading", "time"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


def permitted(name, path, package):
    root = name.partition(".")[0]
    if root in sys.stdlib_module_names:
        return not (package == "detectors" and root in IMPURE)
    allowed = ALLOWED[package] | ALSO_IN_FOLDER.get(path.parent.name, set())
    return any(f"{name}.".startswith(f"{prefix}.") for prefix in allowed)


@pytest.mark.parametrize("package", ALLOWED)
def test_a_package_imports_only_what_it_may(package):
    broken = [
        f"{path.relative_to(ROOT)} imports {name}"
        for path in (ROOT / package).rglob("*.py")
        for name in imports(path)
        if not permitted(name, path, package)
    ]
    assert broken == []
