"""Arrays of whole numbers as compact text inside a page. scripts/arrays.js undoes it."""

import base64
import hashlib
import zlib
from typing import NamedTuple

import numpy as np


class Packed(NamedTuple):
    """Equal arrays have the same ``key``, so that a page holds each once."""

    key: str
    width: int
    text: str


def pack(array: np.ndarray) -> Packed:
    """In the fewest bytes for each value: steps between neighbours, byte by byte, deflated."""
    reach = max(int(array.max(initial=0)), -1 - int(array.min(initial=0)))
    flat = array.astype(np.min_scalar_type(-1 - reach).newbyteorder("<")).ravel()
    # A step may wrap around, and wraps back when the steps are summed.
    steps = np.diff(flat, prepend=flat.dtype.type(0))
    planes = steps.view(np.uint8).reshape(-1, flat.itemsize).T.tobytes()
    deflater = zlib.compressobj(1, strategy=zlib.Z_RLE)
    content = deflater.compress(planes) + deflater.flush()
    key = f"array-{flat.itemsize}-{hashlib.sha256(content).hexdigest()[:12]}"
    return Packed(key, flat.itemsize, base64.b64encode(content).decode())
