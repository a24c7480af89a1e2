"""Reference networks that maps are named after, and the paper's twelve built from an atlas."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from demand_bids.spaces.bundled import seitzman_regions

SIGMA_MM = 9.0
POLE_Y_MM = -86.0
LATERAL_X_MM = 22.0
# A lone region peaks at 1. Below this the points hold only the template's tails.
MIN_PEAK = 0.5

FULL_NAMES = {
    "VIS-1": "medial visual",
    "VIS-2": "occipital pole",
    "VIS-3": "lateral visual",
    "DMN": "default mode",
    "BC": "brainstem and cerebellum",
    "SM": "sensorimotor",
    "AUD": "auditory",
    "ECN": "executive control",
    "FP-L": "left frontoparietal",
    "FP-R": "right frontoparietal",
    "DAN": "dorsal attention",
    "SN": "salience",
}


@dataclass(frozen=True, eq=False)
class Templates:
    """``maps`` is template × point, float32, each within ±1; one outside the mask is all 0."""

    names: tuple[str, ...]
    maps: np.ndarray

    @classmethod
    def from_mapping(cls, maps: Mapping[str, np.ndarray]) -> Self | None:
        """From names to maps over the points, as ``Record.templates`` gives; None if empty."""
        if not maps:
            return None
        stacked = np.array(list(maps.values()), dtype=np.float32)
        peaks = np.abs(stacked).max(axis=1, keepdims=True)
        return cls(tuple(maps), np.divide(stacked, peaks, out=stacked, where=peaks > 0))


def builtin_templates(coordinates: np.ndarray, *, cortex_only: bool = False) -> Templates:
    """The twelve templates at point × 3 MNI coordinates in mm; 0 where these are NaN.

    ``cortex_only`` leaves out BC, whose tails would otherwise name the cortex above the cerebellum.
    """
    axes = np.ascontiguousarray(np.nan_to_num(coordinates, nan=1e4).T, dtype=np.float32)
    maps = {}
    for name, centres in _template_regions().items():
        if cortex_only and name == "BC":
            continue
        total = np.zeros(axes.shape[1], dtype=np.float32)
        for centre in centres.astype(np.float32):
            squared = np.square(axes - centre[:, None]).sum(axis=0) / np.float32(SIGMA_MM**2)
            near = np.flatnonzero(squared < 16)
            total[near] += np.exp(-squared[near] / 2)
        maps[name] = total * (total.max() >= MIN_PEAK)
    templates = Templates.from_mapping(maps)
    assert templates is not None
    return templates


def _template_regions() -> dict[str, np.ndarray]:
    """The centres (n × 3) of each template's regions. All but BC's lie in the cortex."""
    centres, networks, structures = seitzman_regions()
    x, y = centres[:, 0], centres[:, 1]

    def cortical(network: str) -> np.ndarray:
        return np.char.startswith(networks, network) & np.char.startswith(structures, "cortex")

    pole, lateral = y <= POLE_Y_MM, np.abs(x) >= LATERAL_X_MM
    members = {
        "VIS-1": cortical("Visual") & ~pole & ~lateral,
        "VIS-2": cortical("Visual") & pole,
        "VIS-3": cortical("Visual") & ~pole & lateral,
        "DMN": cortical("DefaultMode"),
        "BC": structures == "cerebellum",
        "SM": cortical("Somatomotor"),
        "AUD": cortical("Auditory"),
        "ECN": cortical("Salience"),
        "FP-L": cortical("FrontoParietal") & (x < 0),
        "FP-R": cortical("FrontoParietal") & (x > 0),
        "DAN": cortical("DorsalAttention"),
        "SN": cortical("CinguloOpercular"),
    }
    return {name: centres[chosen] for name, chosen in members.items()}
