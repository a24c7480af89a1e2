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
    "FP": "#b86e00",
    "LANG": "#ee3377",
    "LIM": "#90c987",
    "THAL": "#6f4c9b",
    "STR": "#72190e",
}
_GOLDEN = 0.618034


def winners(maps: np.ndarray) -> np.ndarray:
    """For each point, the strongest of the upright maps, from 1; 0 where none is positive."""
    return np.where(maps.max(axis=0) > 0, maps.argmax(axis=0) + 1, 0).astype(np.int16)


def label_table(networks: pd.DataFrame, templates: Sequence[str]) -> pd.DataFrame:
    """Index, name and color of each map, from a layer's rows of the networks table.

    A name's best map takes its colour and the others shades of it; unnamed maps are greyish.
    Without any template or name, every map has a colour of its own.
    """
    names = [name if pd.notna(name) else None for name in networks["template"]]
    builtin = list(COLOURS) if COLOURS.keys() >= set(templates) else []
    known = list(dict.fromkeys([*builtin, *templates, *filter(None, names)]))
    colours = [_nth_colour(row) for row in range(len(names))]
    seen: Counter[str | None] = Counter()
    falling = np.argsort(-networks["r"].to_numpy(float), kind="stable")
    for row in falling if len(templates) or any(names) else ():
        name = names[row]
        if name is None:
            colours[row] = _spread(seen[name], lightness=0.5, saturation=0.12)
        else:
            colours[row] = _shade(_nth_colour(known.index(name)), seen[name])
        seen[name] += 1
    labels = [f"{name} ({k})" if name else f"network {k}" for k, name in enumerate(names, 1)]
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
