import io

import numpy as np
import pytest
from PIL import Image

from demand_bids.reports.png import encode_png


@pytest.mark.parametrize(
    ("shape", "colours", "clear"),
    [((1, 1), 1, None), ((7, 13), 194, 63), ((300, 5), 256, 0), ((9, 40), 257, None)],
)
def test_pillow_reads_the_pixels_that_were_written(shape, colours, clear):
    rng = np.random.default_rng(0)
    palette = rng.integers(256, size=(colours, 3), dtype=np.uint8)
    indices = rng.integers(colours, size=shape)
    indices[0, 0] = clear or 0
    content = encode_png(indices, palette, clear)
    Image.open(io.BytesIO(content)).verify()
    pixels = np.asarray(Image.open(io.BytesIO(content)).convert("RGBA"))
    assert (pixels[..., :3] == palette[indices]).all()
    assert ((pixels[..., 3] == 0) == (indices == clear)).all()
