"""Recordings, read as people save them. docs/reference/recordings.md gives the rules."""

from typing import TYPE_CHECKING

from drivers.recording.encoding import decode_text
from drivers.recording.model import Chunk, Column, ReadOptions, RecordingError

if TYPE_CHECKING:
    from drivers.recording.recording import Recording
else:

    def __getattr__(name):
        # The running agent needs only `decode_text`, so the reader is loaded on first use.
        if name != "Recording":
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        from drivers.recording.recording import Recording

        return Recording


__all__ = ["Chunk", "Column", "ReadOptions", "Recording", "RecordingError", "decode_text"]
