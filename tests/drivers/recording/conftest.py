from typing import NamedTuple

import numpy as np
import pytest

from drivers.recording import ReadOptions, Recording


class Read(NamedTuple):
    times: list
    values: list  # of the first column asked for, with None for a missing cell
    notes: str
    recording: Recording


@pytest.fixture
def opened(tmp_path):
    """Saves text or bytes, and opens the file."""

    def run(content, **options):
        path = tmp_path / "log.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return Recording(path, ReadOptions(**options))

    return run


@pytest.fixture
def read(opened):
    """Reads one column, by default the last numeric one, as a stream or as a table."""

    def run(content, column=None, table=False, **options):
        recording = opened(content, **options)
        numeric = [column for column in recording.columns if column.numeric]
        columns = [recording.find(column) if column else numeric[-1]]
        chunks = [recording.table(columns)] if table else list(recording.chunks(columns))
        times = np.concatenate([chunk.times_s for chunk in chunks])
        values = np.concatenate([chunk.values[:, 0] for chunk in chunks]).tolist()
        assert times[0] == 0
        assert (np.diff(times) >= 0).all()
        values = [None if np.isnan(value) else value for value in values]
        return Read(times.tolist(), values, "\n".join(recording.notes()), recording)

    return run


@pytest.fixture
def small_blocks(monkeypatch):
    """Makes a small file span many blocks."""
    monkeypatch.setattr("drivers.recording.files.source._BLOCK_BYTES", 97)
