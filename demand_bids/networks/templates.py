"""Reference networks that maps are named after, and the built-in ones, made from an atlas."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.spatial.distance import cdist

from demand_bids.spaces.bundled import seitzman_regions

SIGMA_MM = 9.0
REACH_MM = 4 * SIGMA_MM
# A pair of mirrored regions peaks at 1. Below this the points hold only a template's tails.
MIN_PEAK = 0.25
# Where every template is weaker than this, a point is mostly nobody's.
UNCLAIMED_LEVEL = 0.2
_CHUNK_POINTS = 512

PAPER_NAMES = {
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
FULL_NAMES = {
    **PAPER_NAMES,
    "FP": "bilateral frontoparietal",
    "LANG": "language",
    "LIM": "limbic",
    "THAL": "thalamus",
    "STR": "striatum",
}


class Territories(NamedTuple):
    """How the points are shared out between systems, such as the three visual templates.

    Attributes:
        system: each template's system.
        whole: system × point, from 0 to 1, and summing to at most 1 at each point.
        pieces: piece × point, the parts of a territory that often make a map of their own.
        owner: each piece's system.
        akin: pairs of systems that overlap by design, so that a name needs no margin between them.
    """

    system: np.ndarray
    whole: np.ndarray
    pieces: np.ndarray
    owner: np.ndarray
    akin: tuple[tuple[int, int], ...] = ()


@dataclass(frozen=True, eq=False)
class Templates:
    """``maps`` is template × point, float32, each within ±1; one outside the mask is all 0."""

    names: tuple[str, ...]
    maps: np.ndarray
    territories: Territories

    @classmethod
    def from_mapping(cls, maps: Mapping[str, np.ndarray]) -> Self | None:
        """From names to maps over the points, each a system of its own; None if empty."""
        if not maps:
            return None
        scaled = _to_peak(np.array(list(maps.values()), dtype=np.float32))
        systems = np.arange(len(scaled))
        territories = Territories(systems, _share_out(scaled), scaled[:0], systems[:0])
        return cls(tuple(maps), scaled, territories)

    def resampled(self, sample: Callable[[np.ndarray], np.ndarray]) -> Self:
        """On other points. ``sample`` takes n × point values there, as by picking or averaging."""
        whole, pieces = self.territories.whole, self.territories.pieces
        pieces = sample(pieces) if len(pieces) else sample(whole[:1])[:0]
        territories = self.territories._replace(whole=sample(whole), pieces=pieces)
        return type(self)(self.names, _to_peak(sample(self.maps).astype(np.float32)), territories)


def _to_peak(maps: np.ndarray) -> np.ndarray:
    peaks = np.abs(maps).max(axis=1, keepdims=True)
    return np.divide(maps, peaks, out=np.zeros_like(maps), where=peaks > 0)


def _share_out(strengths: np.ndarray) -> np.ndarray:
    claims = np.square(np.maximum(strengths, 0))
    claims /= claims.sum(axis=0) + np.float32(UNCLAIMED_LEVEL**2)
    return claims


def builtin_templates(coordinates: np.ndarray, on_cortex: np.ndarray | None = None) -> Templates:
    """The templates of ``FULL_NAMES`` at point × 3 MNI coordinates in mm; 0 where these are NaN.

    Where ``on_cortex`` flags vertices, cortical regions reach only those and other regions only
    the rest: the cerebellum's tails must not name the cortex above it. With nothing but vertices,
    the templates that have no cortex are left out.
    """
    members, pieces = _template_regions()
    if on_cortex is not None and on_cortex.all():
        members = {name: chosen for name, chosen in members.items() if (chosen & _cortical()).any()}
    sums = _sum_regions([*members.values(), *pieces.values()], coordinates, on_cortex)
    maps = dict(zip(members, sums, strict=False))
    maps["FP-L"] *= coordinates[:, 0] < 0
    maps["FP-R"] *= coordinates[:, 0] > 0
    for values in maps.values():
        values *= values.max() >= MIN_PEAK
    parts = dict(zip(pieces, sums[len(members) :], strict=True))
    parts |= {side: maps[side] for side in ("FP-L", "FP-R")}
    stacked = _to_peak(np.array(list(maps.values())))
    return Templates(tuple(maps), stacked, _territories(maps, parts))


def _territories(maps: Mapping[str, np.ndarray], parts: Mapping[str, np.ndarray]) -> Territories:
    """A name's system is what comes before its hyphen."""
    systems = list(dict.fromkeys(name.partition("-")[0] for name in maps))
    system, owner = (
        np.array([systems.index(name.partition("-")[0]) for name in names])
        for names in (maps, parts)
    )
    stacked = np.array(list(maps.values()))
    strengths = np.array(
        [maps.get(name, stacked[system == row].sum(axis=0)) for row, name in enumerate(systems)]
    )
    whole = _share_out(strengths)
    pieces = whole[owner] * np.array(list(parts.values())) / np.maximum(strengths[owner], 1e-6)
    return Territories(system, whole, pieces, owner, ((systems.index("SN"), systems.index("ECN")),))


def _sum_regions(
    selections: Sequence[np.ndarray], coordinates: np.ndarray, on_cortex: np.ndarray | None
) -> np.ndarray:
    """Selection × point sums of Gaussians. Each region counts half, and its mirror image half."""
    centres = seitzman_regions()[0]
    centres = np.vstack([centres, centres * [-1, 1, 1]])
    weights, cortical = np.tile(selections, 2).astype(np.float32) / 2, np.tile(_cortical(), 2)
    points = np.nan_to_num(coordinates, nan=1e4)
    sums = np.zeros((len(weights), len(points)), dtype=np.float32)
    for start in range(0, len(points), _CHUNK_POINTS):
        chunk = slice(start, start + _CHUNK_POINTS)
        nearest = centres.clip(points[chunk].min(axis=0), points[chunk].max(axis=0))
        reaching = np.linalg.norm(centres - nearest, axis=1) <= REACH_MM
        squared = cdist(centres[reaching], points[chunk], "sqeuclidean")
        near = squared < REACH_MM**2
        if on_cortex is not None and on_cortex.any():
            near &= cortical[reaching, None] == on_cortex[chunk]
        exponents = np.minimum(squared, REACH_MM**2, dtype=np.float32) / (-2 * SIGMA_MM**2)
        sums[:, chunk] = weights[:, reaching] @ (np.exp(exponents, out=exponents) * near)
    return sums


def _cortical() -> np.ndarray:
    return np.char.startswith(seitzman_regions()[2], "cortex")


def _template_regions() -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """Which of the atlas's regions make each template, and each piece. docs/naming.md says why."""
    centres, networks, structures = seitzman_regions()
    side, y, z = np.abs(centres[:, 0]), centres[:, 1], centres[:, 2]

    def cortical(network: str) -> np.ndarray:
        return np.char.startswith(networks, network) & _cortical()

    pole, lateral = y <= -86, side >= 22
    behind_the_strip = cortical("SomatomotorDorsal") & (y < np.where(side > 40, -26, -50))
    medial_sulcus = cortical("FrontoParietal") & (side < 35) & (y < -45)
    frontal_junction = cortical("FrontoParietal") & (side > 40) & (y > 0) & (y < 12) & (z > 25)
    cingulate = cortical("DefaultMode") & (side < 15) & (abs(y - 38) < 8) & (abs(z - 15) < 15)
    orbital, temporal_pole = (y > 35) & (z < -8) & (side < 20), (y > 0) & (z < -25)
    ventral = (cortical("DefaultMode") & (orbital | temporal_pole)) | (
        cortical("unassigned") & (z <= -20)
    )
    limbic = np.isin(networks, ["Reward", "MedialTemporalLobe"]) & (structures != "basalGanglia")
    members = {
        "VIS-1": cortical("Visual") & ~pole & ~lateral,
        "VIS-2": (cortical("Visual") | cortical("unassigned")) & pole,
        "VIS-3": cortical("Visual") & ~pole & lateral,
        "DMN": cortical("DefaultMode"),
        "BC": structures == "cerebellum",
        "SM": cortical("Somatomotor") & ~behind_the_strip,
        "AUD": cortical("Auditory"),
        "ECN": cortical("Salience") | cingulate,
        "FP-L": cortical("FrontoParietal"),
        "FP-R": cortical("FrontoParietal"),
        "DAN": cortical("DorsalAttention") | behind_the_strip | medial_sulcus | frontal_junction,
        "SN": cortical("CinguloOpercular") | cortical("Salience"),
        "FP": cortical("FrontoParietal"),
        "LANG": cortical("VentralAttention"),
        "LIM": limbic | ventral,
        "THAL": structures == "thalamus",
        "STR": structures == "basalGanglia",
    }
    pieces = {
        "SM-lateral": cortical("SomatomotorLateral"),
        "DMN-posterior": members["DMN"] & (y < -35),
        "DMN-anterior": members["DMN"] & (y > 10),
    }
    return members, pieces
