"""PNG files through ISA-L, in a fifth of Pillow's time and slightly smaller."""

import struct
import zlib

import numpy as np

from demand_bids.files.compression import deflated

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_TRUE_COLOUR, _INDEXED = 2, 3


def encode_png(indices: np.ndarray, palette: np.ndarray, clear: int | None = None) -> bytes:
    """Height × width positions in a palette of colour × RGB bytes.

    In a palette of up to 256 colours, the one at the position ``clear`` is transparent.
    """
    (height, width), indexed = indices.shape, len(palette) <= 256
    # Each row starts with its filter: none.
    rows = np.zeros((height, 1 + width * (1 if indexed else 3)), dtype=np.uint8)
    rows[:, 1:] = indices if indexed else palette[indices].reshape(height, -1)
    kind = _INDEXED if indexed else _TRUE_COLOUR
    chunks = [(b"IHDR", struct.pack(">2I5B", width, height, 8, kind, 0, 0, 0))]
    if indexed:
        chunks.append((b"PLTE", palette.tobytes()))
        chunks += [] if clear is None else [(b"tRNS", b"\xff" * clear + b"\0")]
    chunks += [(b"IDAT", deflated(rows.tobytes())), (b"IEND", b"")]
    return _SIGNATURE + b"".join(_chunk(*chunk) for chunk in chunks)


def _chunk(name: bytes, content: bytes) -> bytes:
    checked = name + content
    return struct.pack(">I", len(content)) + checked + struct.pack(">I", zlib.crc32(checked))
