"""Brain pictures, painted from arrays as palette PNGs: a few milliseconds each."""

import base64
import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.png import encode_png

# The palette: greys, then positive values, negative values and outlines.
GREYS, STEPS = 64, 64
WHITE = GREYS - 1
_POSITIVE, _NEGATIVE, _OUTLINE = GREYS, GREYS + STEPS, GREYS + 2 * STEPS
_CAPTION_HEIGHT = 16

# Each ramp changes steadily in lightness, so that it reads without colour vision.
HEAT_ON_DARK = ("#b81d13", "#f26a0f", "#ffc21a", "#fff9b0")
HEAT_ON_LIGHT = ("#fdc55c", "#f7862e", "#d9261c", "#73001f")
BLUE_ON_DARK = ("#1f5fb4", "#2fa5dd", "#b8f3ff")
BLUE_ON_LIGHT = ("#8fcbeb", "#2b83c6", "#08306b")
OUTLINES_ON_DARK = ("#4fd8ff", "#ffb000")
OUTLINES_ON_LIGHT = ("#0b5cad", "#b35c00")


@dataclass(frozen=True, eq=False)
class Tile:
    """One view of the points: a slice, a projection, or a side of a hemisphere.

    Attributes:
        base: height × width greys, from 0 to ``WHITE``.
        blend: from values over the points to height × width values, interpolated.
        pick: the same from the nearest point, for labels.
        sides: the letters at the left and the right edge.
    """

    base: np.ndarray
    blend: Callable[[np.ndarray], np.ndarray]
    pick: Callable[[np.ndarray], np.ndarray]
    caption: str = ""
    sides: str = ""


class Layout(NamedTuple):
    """Rows of tiles, on black or on white."""

    rows: Sequence[Sequence[Tile]]
    dark: bool


class Picture(NamedTuple):
    content: bytes
    width: int
    height: int
    dark: bool = False
    format: str = "png"

    @property
    def uri(self) -> str:
        return f"data:image/{self.format};base64,{base64.b64encode(self.content).decode()}"

    def pixels(self) -> np.ndarray:
        """Height × width × RGB."""
        return np.asarray(Image.open(io.BytesIO(self.content)).convert("RGB"))

    def smaller(self, share: float) -> "Picture":
        """The best JPEG of this picture that takes at most ``share`` of its bytes."""
        image = Image.open(io.BytesIO(self.content)).convert("RGB")
        for quality, reduction in ((80, 1), (60, 1), (40, 1), (70, 2), (40, 2), (40, 3)):
            buffer = io.BytesIO()
            image.reduce(reduction).save(buffer, "JPEG", quality=quality, subsampling=0)
            if buffer.tell() <= share * len(self.content):
                break
        jpeg = self._replace(content=buffer.getvalue(), format="jpeg")
        return min(self, jpeg, key=lambda picture: len(picture.content))


def ramps(dark: bool) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The colours of positive and of negative values, from weak to strong."""
    return (HEAT_ON_DARK, BLUE_ON_DARK) if dark else (HEAT_ON_LIGHT, BLUE_ON_LIGHT)


def paint(
    layout: Layout,
    values: np.ndarray,
    *,
    level: float = REGION_LEVEL,
    outline: np.ndarray | None = None,
    smooth: bool = True,
    lossy: bool = False,
) -> Picture:
    """Colour the points whose |value| lies above ``level``, saturating at 1; negative ones blue.

    ``outline`` is drawn where it crosses ``REGION_LEVEL``. Values that end abruptly are better not
    drawn ``smooth``, which would fade them out. A ``lossy`` picture is a JPEG, and a third smaller.
    """

    def pixels(tile: Tile) -> np.ndarray:
        field = (tile.blend if smooth else tile.pick)(values)
        painted = _coloured(tile.base.copy(), field, level)
        if outline is not None:
            painted[_border(tile.blend(outline) > REGION_LEVEL)] = _OUTLINE
        return painted

    return _encode(_compose(layout, pixels), _palette(layout.dark), layout.dark, lossy=lossy)


def stain(layout: Layout, values: np.ndarray) -> Picture:
    """Only the colour of ``paint``, to lay over a picture of no map, which many maps can share."""
    blank = 0 if layout.dark else WHITE

    def pixels(tile: Tile) -> np.ndarray:
        return _coloured(np.full_like(tile.base, blank), tile.blend(values), REGION_LEVEL)

    return _encode(_compose(layout, pixels), _palette(layout.dark), layout.dark, clear=blank)


def _coloured(pixels: np.ndarray, field: np.ndarray, level: float) -> np.ndarray:
    shown = np.abs(field) > level
    strong = field[shown]
    steps = np.minimum((np.abs(strong) - level) * (STEPS / (1 - level)), STEPS - 1)
    pixels[shown] = steps + np.where(strong > 0, _POSITIVE, _NEGATIVE)
    return pixels


def paint_outlines(layout: Layout, *regions: Callable[[Tile], np.ndarray]) -> Picture:
    """Outline up to two regions, each given as a function from a tile to its boolean pixels."""

    def pixels(tile: Tile) -> np.ndarray:
        painted = tile.base.copy()
        for number, region in enumerate(regions):
            painted[_border(region(tile))] = _OUTLINE + number
        return painted

    return _encode(_compose(layout, pixels), _palette(layout.dark), layout.dark)


def paint_labels(layout: Layout, labels: np.ndarray, colours: Sequence[str]) -> Picture:
    """Colour each point by its label, from 1; 0 shows the anatomy."""

    def pixels(tile: Tile) -> np.ndarray:
        picked = tile.pick(labels).astype(np.int32)
        return np.where(picked > 0, picked + WHITE, tile.base)

    palette = np.vstack([_palette(layout.dark)[:GREYS], *map(_rgb, colours)])
    return _encode(_compose(layout, pixels, many=len(palette) > 256), palette, layout.dark)


def paint_matrix(values: np.ndarray, stops: Sequence[str], missing: str = "#ffffff") -> Picture:
    """One pixel for each value from 0 to 1, or NaN, of a matrix."""
    steps = np.where(np.isnan(values), STEPS, np.clip(values * STEPS, 0, STEPS - 1))
    return _encode(steps.astype(np.uint8), np.vstack([_ramp(stops), _rgb(missing)]), dark=False)


def paint_categories(indices: np.ndarray, colours: Sequence[str]) -> Picture:
    """One pixel for each entry of a matrix of positions in ``colours``."""
    return _encode(indices.astype(np.intp), np.array([_rgb(c) for c in colours]), dark=False)


def _border(region: np.ndarray) -> np.ndarray:
    inner = region.copy()
    inner[1:] &= region[:-1]
    inner[:-1] &= region[1:]
    inner[:, 1:] &= region[:, :-1]
    inner[:, :-1] &= region[:, 1:]
    return region & ~inner


def _compose(
    layout: Layout, pixels: Callable[[Tile], np.ndarray], many: bool = False
) -> np.ndarray:
    """Positions in a palette, which has ``many`` colours if they do not fit into a byte."""
    tiles = [tile for row in layout.rows for tile in row]
    band = _CAPTION_HEIGHT if any(tile.caption or tile.sides for tile in tiles) else 0
    heights = [max(len(tile.base) for tile in row) + band for row in layout.rows]
    widths = [sum(tile.base.shape[1] for tile in row) for row in layout.rows]
    canvas = np.full(
        (sum(heights), max(widths)),
        0 if layout.dark else WHITE,
        dtype=np.int32 if many else np.uint8,
    )
    bottom = 0
    for row, height, width in zip(layout.rows, heights, widths, strict=True):
        left, bottom = (max(widths) - width) // 2, bottom + height
        for tile in row:
            tall, wide = tile.base.shape
            top = bottom - height + (height - band - tall) // 2
            canvas[top : top + tall, left : left + wide] = pixels(tile)
            if band:
                ink = _caption(tile.caption, tile.sides, wide)
                canvas[bottom - band : bottom, left : left + wide] = (
                    ink if layout.dark else WHITE - ink
                )
            left += wide
    return canvas


@lru_cache(maxsize=1024)
def _caption(text: str, sides: str, width: int) -> np.ndarray:
    band = np.zeros((_CAPTION_HEIGHT, width), dtype=np.uint8)
    for word, position in ((text, 0.5), *zip(sides, (0.1, 0.9), strict=False)):
        ink = _word(word)
        if ink.shape[1] <= width:
            left = round((width - ink.shape[1]) * position)
            band[:, left : left + ink.shape[1]] = ink
    return band


@cache
def _word(text: str) -> np.ndarray:
    image = Image.new("L", (int(_font().getlength(text)) + 2, _CAPTION_HEIGHT))
    ImageDraw.Draw(image).text((1, 0), text, fill=WHITE - 6, font=_font())
    return np.asarray(image)


@cache
def _font() -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(12)


def _encode(
    indices: np.ndarray,
    palette: np.ndarray,
    dark: bool,
    *,
    lossy: bool = False,
    clear: int | None = None,
) -> Picture:
    height, width = indices.shape
    if not lossy:
        return Picture(encode_png(indices, palette, clear), width, height, dark)
    image, buffer = Image.fromarray(indices), io.BytesIO()
    image.putpalette(palette.tobytes())
    image.convert("RGB").save(buffer, "JPEG", quality=80, subsampling=0)
    return Picture(buffer.getvalue(), width, height, dark, "jpeg")


def _rgb(colour: str) -> np.ndarray:
    return np.frombuffer(bytes.fromhex(colour[1:]), dtype=np.uint8)


def _ramp(stops: Sequence[str], steps: int = STEPS) -> np.ndarray:
    positions = np.linspace(0, len(stops) - 1, steps)
    channels = np.array([_rgb(stop) for stop in stops]).T
    mixed = [np.interp(positions, range(len(stops)), channel) for channel in channels]
    return np.rint(mixed).T.astype(np.uint8)


@cache
def _palette(dark: bool) -> np.ndarray:
    outlines = OUTLINES_ON_DARK if dark else OUTLINES_ON_LIGHT
    greys = _ramp(("#000000", "#ffffff"), GREYS)
    return np.vstack([greys, *map(_ramp, ramps(dark)), *map(_rgb, outlines)])
