"""The strongest network at each point, with a name and a colour for each."""

import colorsys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

# From Paul Tol's and Okabe and Ito's schemes for colour-blind readers, in the order of the
# built-in templates, so that the visual networks are purples and the frontoparietal ones oranges.
PALETTE = (
    *("#882e72", "#aa4499", "#332288", "#cc3311", "#999933", "#0072b2"),
    *("#56b4e9", "#44aa99", "#e69f00", "#ddcc77", "#117733", "#ee99aa"),
)
UNNAMED = "#8c8c8c"
_GOLDEN = 0.618034


def winners(maps: np.ndarray) -> np.ndarray:
    """For each point, the strongest of the upright maps, from 1; 0 where none is positive."""
    return np.where(maps.max(axis=0) > 0, maps.argmax(axis=0) + 1, 0).astype(np.int16)


def template_colour(position: int) -> str:
    """The colour of the template at this position, from 0."""
    if position < len(PALETTE):
        return PALETTE[position]
    return _hex(colorsys.hls_to_rgb(position * _GOLDEN % 1, 0.35 + 0.1 * (position % 4), 0.6))


def label_table(template: np.ndarray, r: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """Index, name and color of each map, given its template (-1 for none) and their correlation.

    A template's best map takes its colour and the others shades of it; unnamed maps are grey.
    Without any template, every map has a colour of its own.
    """
    colours = [template_colour(row) for row in range(len(template))]
    if names:
        seen: Counter[int] = Counter()
        for row in np.argsort(-r, kind="stable"):
            base = template_colour(template[row]) if template[row] >= 0 else UNNAMED
            colours[row] = _shade(base, seen[template[row]])
            seen[template[row]] += 1
    labels = [
        f"{names[position]} ({number})" if position >= 0 else f"network {number}"
        for number, position in enumerate(template, 1)
    ]
    return pd.DataFrame({"index": np.arange(len(labels)) + 1, "name": labels, "color": colours})


def _shade(colour: str, step: int) -> str:
    if step == 0:
        return colour
    hue, light, saturation = colorsys.rgb_to_hls(*(c / 255 for c in bytes.fromhex(colour[1:])))
    light = 0.25 + (light - 0.25 + 0.55 * step * (1 - _GOLDEN)) % 0.55
    return _hex(colorsys.hls_to_rgb(hue, light, saturation))


def _hex(rgb: tuple[float, float, float]) -> str:
    return "#" + bytes(round(255 * part) for part in rgb).hex()
