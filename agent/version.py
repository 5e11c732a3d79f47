"""Which code this is."""

import functools
import importlib.metadata
import zlib
from pathlib import Path

_PACKAGES = ("agent", "detectors", "drivers")  # all that has a part in what is stored


@functools.cache
def version() -> str:
    try:
        return importlib.metadata.version("cfbmon")
    except importlib.metadata.PackageNotFoundError:  # run from its source, without installing
        return ""


@functools.cache
def build() -> str:
    """A digest of the source, which tells two builds of one version apart, with or without git."""
    root, digest = Path(__file__).parents[1], 0  # not by hashlib, whose OpenSSL takes 5 MiB
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("*.py")):
        if path.is_file():  # and no editor's dangling link
            name = path.relative_to(root).as_posix().encode()
            digest = zlib.crc32(name + b"\0" + path.read_bytes(), digest)
    return f"{digest:08x}"
