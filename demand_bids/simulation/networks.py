"""Thirty brain-like networks, each a few foci in grey matter, and how people differ in them.

The foci are model-labelled: rounded MNI positions of well-known regions. They come from no atlas,
so the naming templates have no part in them.
"""

from typing import NamedTuple

import numpy as np

from demand_bids.simulation.brain import Brain

Focus = tuple[float, float, float, float]  # x, y, z and radius, in mm


class Network(NamedTuple):
    """``place`` orders networks from visual to limbic; neighbours in it share a meta-network."""

    name: str
    place: int
    foci: tuple[Focus, ...]
    bilateral: bool = True


# A simulation of n networks takes the first n. The first twelve are the canonical ones.
CATALOGUE = (
    Network("medial visual", 0, ((8, -74, 8, 17), (14, -60, 2, 13))),
    Network(
        "default mode", 24, ((3, -52, 28, 15), (3, 52, -2, 15), (47, -66, 32, 13), (20, 34, 46, 9))
    ),
    Network("sensorimotor", 7, ((38, -22, 58, 18), (4, -16, 56, 14))),
    Network(
        "left frontoparietal",
        20,
        ((-44, 22, 30, 19), (-44, -54, 46, 18), (-42, 46, 0, 14), (-58, -48, -12, 12)),
        bilateral=False,
    ),
    Network("lateral visual", 2, ((42, -76, 0, 17), (30, -84, 16, 13))),
    Network("auditory", 10, ((56, -20, 8, 17), (44, -30, 14, 12))),
    Network(
        "right frontoparietal",
        21,
        ((44, 24, 32, 19), (47, -52, 46, 18), (38, 52, 2, 14), (62, -42, -12, 12)),
        bilateral=False,
    ),
    Network("dorsal attention", 16, ((24, -62, 56, 16), (38, -42, 48, 12), (28, -4, 56, 12))),
    Network("occipital pole", 1, ((18, -96, -4, 18),)),
    Network("executive", 18, ((4, 28, 30, 15), (30, 48, 24, 14), (36, 22, -4, 10))),
    Network("cerebellum", 13, ((28, -54, -33, 16), (6, -62, -26, 15))),
    Network("cingulo-opercular", 11, ((42, 4, 4, 15), (4, 4, 46, 13), (60, -30, 30, 11))),
    Network("precuneus", 25, ((6, -62, 42, 17), (2, -32, 30, 11))),
    Network("face motor", 8, ((58, -8, 30, 18),)),
    Network("ventral visual", 3, ((30, -48, -10, 15), (26, -72, -8, 14))),
    Network("language", 22, ((56, -42, 4, 15), (50, 26, 0, 14))),
    Network("basal ganglia", 14, ((24, 4, 0, 15), (12, 12, 8, 13))),
    Network("dorsal prefrontal", 26, ((8, 52, 34, 16), (14, 36, 52, 13))),
    Network("foot motor", 6, ((6, -36, 68, 17), (20, -38, 70, 12))),
    Network("dorsal visual", 4, ((18, -88, 32, 18),)),
    Network("medial temporal", 28, ((26, -22, -18, 15), (24, -4, -22, 13))),
    Network("posterior cerebellum", 19, ((28, -80, -38, 18),)),
    Network("orbitofrontal", 29, ((6, 32, -20, 15), (28, 40, -14, 13))),
    Network("thalamus", 15, ((10, -18, 6, 16), (4, -28, -12, 12))),
    Network("anterior temporal", 27, ((58, -10, -20, 15), (46, 10, -32, 14))),
    Network("temporoparietal", 12, ((58, -46, 28, 16), (10, -36, 44, 11))),
    Network("premotor", 17, ((44, 8, 44, 15), (54, -58, -8, 13))),
    Network("retrosplenial", 5, ((12, -54, 16, 14), (38, -78, 32, 13))),
    Network("frontal pole", 23, ((22, 62, 4, 18),)),
    Network("inferior cerebellum", 9, ((18, -54, -52, 18),)),
)

PART_HOST = 1  # the default mode

SHIFT_SD_MM = 2.5
SIZE_LOG_SD = 0.08
STRENGTH_LOG_SD = 0.15


def typical_foci(n_networks: int) -> list[np.ndarray]:
    """For each network, focus × (x, y, z, radius, strength)."""
    networks = []
    for network in CATALOGUE[:n_networks]:
        foci = np.array([(*focus, 1) for focus in network.foci], dtype=float)
        networks.append(np.vstack([foci, foci * [-1, 1, 1, 1, 1]]) if network.bilateral else foci)
    return networks


def vary_foci(
    networks: list[np.ndarray], amount: float, rng: np.random.Generator
) -> list[np.ndarray]:
    """Move, resize and reweight every focus on its own; ``amount`` 0 changes nothing."""
    varied = []
    for foci in networks:
        change = amount * rng.standard_normal(foci.shape)
        factors = np.exp(change[:, 3:] * [SIZE_LOG_SD, STRENGTH_LOG_SD])
        varied.append(np.hstack([foci[:, :3] + SHIFT_SD_MM * change[:, :3], foci[:, 3:] * factors]))
    return varied


def first_focus(foci: np.ndarray) -> np.ndarray:
    """The first focus of a bilateral network, on both sides."""
    return foci[:: len(foci) // 2]


def draw_maps(networks: list[np.ndarray], brain: Brain) -> np.ndarray:
    """Network × voxel maps with a peak of 1: rounded plateaus, confined to grey matter."""
    maps = np.zeros((len(networks), len(brain.grey)), dtype=np.float32)
    axes = np.ascontiguousarray(brain.coordinates.T)
    for row, foci in zip(maps, networks, strict=True):
        for focus in foci.astype(np.float32):
            squared = np.square(axes - focus[:3, None]).sum(axis=0) / focus[3] ** 2
            near = squared < 5
            row[near] = np.maximum(row[near], focus[4] * 2 ** -(squared[near] ** 1.5))
    maps *= brain.grey
    return maps / maps.max(axis=1, keepdims=True)


def assign_parents(n_networks: int, n_meta: int) -> np.ndarray:
    """Each network's meta-network, from 0, in families of nearly equal size; -1 without any."""
    if not n_meta:
        return np.full(n_networks, -1)
    position = np.argsort(np.argsort([network.place for network in CATALOGUE[:n_networks]]))
    return position * n_meta // n_networks
