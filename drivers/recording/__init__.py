"""Recordings, read as people save them. docs/recordings.md gives the rules."""

from drivers.recording.encoding import decode_text
from drivers.recording.model import Chunk, Column, ReadOptions, RecordingError
from drivers.recording.recording import Recording

__all__ = ["Chunk", "Column", "ReadOptions", "Recording", "RecordingError", "decode_text"]
