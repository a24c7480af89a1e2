"""Gzip streams through ISA-L, which is several times as fast as zlib both ways."""

from pathlib import Path
from typing import IO, cast

from isal import igzip, isal_zlib

# What a damaged stream raises, beside OSError and EOFError.
InflateError = cast(type[Exception], isal_zlib.error)
_GZIP_FORMAT, _ZLIB_FORMAT = 31, 15
_OPENING_BYTES = 16


def open_inflated(path: Path) -> IO[bytes]:
    """The file's content, whether or not it is a ``.gz``."""
    return cast(IO[bytes], igzip.open(path) if path.suffix == ".gz" else path.open("rb"))


def inflated_size(path: Path) -> int:
    """A file's bytes, once inflated. That verifies its checksum, which nibabel stops short of."""
    if path.suffix != ".gz":
        return path.stat().st_size
    with open_inflated(path) as stream:
        return sum(map(len, iter(lambda: stream.read(2**23), b"")))


def gzipped(content: bytes) -> bytes:
    """A gzip file without a time stamp: the same content gives the same bytes."""
    return _compressed(content, _GZIP_FORMAT)


def deflated(content: bytes) -> bytes:
    """The same as a zlib stream, which is what a PNG holds."""
    return _compressed(content, _ZLIB_FORMAT)


def _compressed(content: bytes, wrapping: int) -> bytes:
    stream, view = isal_zlib.compressobj(1, wbits=wrapping), memoryview(content)
    # What ISA-L makes of a long opening depends, once in thousands of calls, on where its state
    # lies in memory. A short one that is flushed by itself avoids that.
    opening = stream.compress(view[:_OPENING_BYTES]) + stream.flush(isal_zlib.Z_SYNC_FLUSH)
    return b"".join([opening, stream.compress(view[_OPENING_BYTES:]), stream.flush()])
