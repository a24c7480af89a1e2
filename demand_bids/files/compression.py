"""Gzip streams."""

import gzip
from pathlib import Path


def inflated_size(path: Path) -> int:
    """A file's bytes, once inflated. That verifies its checksum, which nibabel stops short of."""
    if path.suffix != ".gz":
        return path.stat().st_size
    with gzip.open(path) as stream:
        return sum(map(len, iter(lambda: stream.read(2**23), b"")))
