"""A PLC is programmed from this page, so its codes must be those that are served."""

from pathlib import Path

from detectors.massflow.base import Reason


def test_the_page_has_the_code_of_each_reason():
    page = (Path(__file__).parents[1] / "docs/operating/plc.md").read_text()
    assert [r for code, r in enumerate(Reason) if r and f" {code} {r}" not in page] == []
