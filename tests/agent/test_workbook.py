import tempfile
from contextlib import suppress

import pytest

from agent.export.sheet import Sheet
from agent.export.workbook import write_workbook


@pytest.mark.parametrize("fails", [False, True])
def test_a_workbook_is_spooled_beside_itself_and_leaves_nothing(tmp_path, fails):
    usual, spooled = tempfile.gettempdir(), []

    def rows():
        yield from ((float(n), 1.5) for n in range(1000))
        spooled.extend(path.stat().st_size for path in tmp_path.glob("*/openpyxl.*"))
        if fails:
            raise KeyboardInterrupt

    with (tmp_path / "run.xlsx").open("wb") as file, suppress(KeyboardInterrupt):
        write_workbook(Sheet(header=["flow"], rows=rows(), origin_unix_s=0.0), file)
    assert sum(spooled) > 50_000
    assert ([path.name for path in tmp_path.iterdir()], tempfile.gettempdir()) == (
        ["run.xlsx"],
        usual,
    )
