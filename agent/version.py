"""Which code this is."""

import functools
import hashlib
import importlib.metadata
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
    root, digest = Path(__file__).parents[1], hashlib.sha256()
    for path in sorted(path for name in _PACKAGES for path in (root / name).rglob("*.py")):
        if path.is_file():  # and no editor's dangling link
            digest.update(path.relative_to(root).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:12]
