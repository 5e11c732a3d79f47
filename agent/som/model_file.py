"""The model file: one JSON document with a version and a checksum. Loading it runs no code."""

import zlib
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from agent.drafts import whole_file
from agent.errors import InputError
from detectors.som.model import Model

FORMAT = "cfbmon-som"
VERSION = 2  # adds `monitor.hold`, which a reader of version 1 would silently ignore
_MAX_BYTES = 200 * 2**20  # the largest map that training allows is under a quarter of this
_REMEDY = "restore it from a copy, or make a new one with `cfbmon som train`"


class _Header(msgspec.Struct):
    """All that every version promises to keep."""

    format: str
    version: int


class _Document(_Header):
    crc32: int  # of the bytes of `model`
    model: msgspec.Raw


def save_model(model: Model, path: Path) -> None:
    """A power cut leaves the old file or the new one, never a part."""
    body = msgspec.json.encode(model, enc_hook=lambda array: array.tolist())
    document = _Document(FORMAT, VERSION, zlib.crc32(body), msgspec.Raw(body))
    with whole_file(Path(path)) as file:
        file.write(msgspec.json.encode(document) + b"\n")


def load_model(path: Path) -> Model:
    try:
        with Path(path).open("rb") as file:
            content = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(f"cannot read the model {path}: {error.strerror}") from error
    if FORMAT.encode() not in content[:100]:
        raise InputError(f"{path} is not a SOM model; make one with `cfbmon som train`")
    try:
        version = msgspec.json.decode(content, type=_Header).version
        if version > VERSION:
            raise InputError(
                f"{path} has model format {version}, and this cfbmon reads up to {VERSION}; "
                "upgrade cfbmon, or train the model again here"
            )
        document = msgspec.json.decode(content, type=_Document)
        if version < 1 or zlib.crc32(document.model) != document.crc32:
            raise ValueError("its checksum does not match")
        return msgspec.json.decode(document.model, type=Model, dec_hook=_to_array)
    except (msgspec.DecodeError, ValueError, RecursionError) as error:
        raise InputError(f"the model {path} is damaged ({error}); {_REMEDY}") from error


def _to_array(kind: type, numbers: Any) -> Any:
    array = np.array(numbers, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError("a number is missing")
    return array
