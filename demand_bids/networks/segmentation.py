"""The strongest network at each point, with a name and a colour for each."""

import colorsys
from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

# From Paul Tol's and Okabe and Ito's schemes for colour-blind readers; neighbours differ most.
COLOURS = {
    "SM": "#0072b2",
    "FP-L": "#e69f00",
    "DAN": "#117733",
    "VIS-2": "#aa4499",
    "AUD": "#56b4e9",
    "DMN": "#cc3311",
    "FP-R": "#ddcc77",
    "VIS-3": "#332288",
    "ECN": "#44aa99",
    "SN": "#ee99aa",
    "BC": "#999933",
    "VIS-1": "#882e72",
}
_GOLDEN = 0.618034


def winners(maps: np.ndarray) -> np.ndarray:
    """For each point, the strongest of the upright maps, from 1; 0 where none is positive."""
    return np.where(maps.max(axis=0) > 0, maps.argmax(axis=0) + 1, 0).astype(np.int16)


def label_table(template: np.ndarray, r: np.ndarray, names: Sequence[str]) -> pd.DataFrame:
    """Index, name and color of each map, given its template (-1 for none) and their correlation.

    A template's best map takes its colour and the others shades of it; unnamed maps are greyish.
    Without any template, every map has a colour of its own.
    """
    colours = [_nth_colour(row) for row in range(len(template))]
    builtin = COLOURS.keys() >= set(names)
    seen: Counter[int] = Counter()
    for row in np.argsort(-r, kind="stable") if names else ():
        position = template[row]
        if position < 0:
            colours[row] = _spread(seen[position], lightness=0.5, saturation=0.12)
        else:
            base = COLOURS[names[position]] if builtin else _nth_colour(position)
            colours[row] = _shade(base, seen[position])
        seen[position] += 1
    labels = [
        f"{names[position]} ({number})" if position >= 0 else f"network {number}"
        for number, position in enumerate(template, 1)
    ]
    return pd.DataFrame({"index": np.arange(len(labels)) + 1, "name": labels, "color": colours})


def _nth_colour(position: int) -> str:
    palette = list(COLOURS.values())
    return palette[position] if position < len(palette) else _spread(position, 0.35, 0.6)


def _spread(position: int, lightness: float, saturation: float) -> str:
    hue, lighter = position * _GOLDEN % 1, 0.1 * (position % 4)
    return _hex(colorsys.hls_to_rgb(hue, lightness + lighter, saturation))


def _shade(colour: str, step: int) -> str:
    if step == 0:
        return colour
    hue, light, saturation = colorsys.rgb_to_hls(*(c / 255 for c in bytes.fromhex(colour[1:])))
    light = 0.25 + (light - 0.25 + 0.55 * step * (1 - _GOLDEN)) % 0.55
    return _hex(colorsys.hls_to_rgb(hue, light, saturation))


def _hex(rgb: tuple[float, float, float]) -> str:
    return "#" + bytes(round(255 * part) for part in rgb).hex()
