"""Recordings, read as people save them."""


class RecordingError(ValueError):
    """A recording cannot be read, or not with certainty. The message names cause and remedy."""
