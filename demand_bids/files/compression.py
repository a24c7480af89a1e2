"""Gzip streams."""

import gzip
from pathlib import Path


def verify_checksum(path: Path) -> None:
    """Read a .gz file to its end, where its checksum stands: nibabel stops short of it."""
    if path.suffix == ".gz":
        with gzip.open(path) as stream:
            while stream.read(2**23):
                pass
