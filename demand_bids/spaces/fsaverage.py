"""The fsaverage5 meshes that nilearn ships, and the other densities from them."""

from collections.abc import Callable
from functools import cache

import nibabel as nib
import numpy as np
from scipy.spatial import KDTree

from demand_bids.spaces.bundled import fsaverage5_file

# From the vertices of a hemisphere to the number in the mesh's name; fsaverage itself is 7.
ORDERS = {10 * 4**order + 2: order for order in range(3, 8)}

# The icosahedron as fsaverage3 and fsaverage4 number it, and its corners on fsaverage5.
_FACES = (
    *((0, 3, 4), (0, 4, 5), (0, 5, 1), (0, 1, 2), (0, 2, 3)),
    *((3, 2, 8), (3, 8, 9), (3, 9, 4), (4, 9, 10), (4, 10, 5)),
    *((5, 10, 6), (5, 6, 1), (1, 6, 7), (1, 7, 2), (2, 7, 8)),
    *((8, 11, 9), (9, 11, 10), (10, 11, 6), (6, 11, 7), (7, 11, 8)),
)
_CORNERS = (0, 2, 3, 4, 5, 1, 7, 8, 9, 10, 6, 11)


@cache
def load_mesh(surface: str, hemisphere: str) -> tuple[np.ndarray, np.ndarray]:
    """Vertices (10,242 × 3, mm) and triangles (n × 3).

    ``surface`` is white, pial, infl or sphere, and ``hemisphere`` is left or right.
    """
    path = fsaverage5_file(f"{surface}_{hemisphere}")
    vertices, triangles = nib.load(path).agg_data(("pointset", "triangle"))
    return vertices, triangles


def load_sulci(hemisphere: str) -> np.ndarray:
    """The sulcal depth of fsaverage5's vertices."""
    return nib.load(fsaverage5_file(f"sulc_{hemisphere}")).agg_data()


def density(order: int) -> tuple[np.ndarray, Callable[[np.ndarray], np.ndarray]]:
    """The triangles of this fsaverage, and a function that takes fsaverage5's vertex (× n) to it.

    Finer meshes start with the vertices of fsaverage5, and the others are NaN.
    """
    if order < 5:
        triangles, vertices = coarse_mesh(order)
        return triangles, lambda values: values[vertices]

    def pad(values: np.ndarray) -> np.ndarray:
        unknown = (10 * 4**order + 2 - len(values), *values.shape[1:])
        return np.concatenate([values, np.full(unknown, np.nan, dtype=values.dtype)])

    return load_mesh("sphere", "left")[1], pad


@cache
def coarse_mesh(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The triangles of fsaverage3 or fsaverage4, and each vertex's number on fsaverage5.

    FreeSurfer's coarse meshes have the first vertices of fsaverage5, in another order: each
    triangle in turn is cut in four, and the middles of its sides are numbered as they are met.
    """
    sphere = load_mesh("sphere", "left")[0]
    triangles, vertices = np.array(_FACES), np.array(_CORNERS)
    for _ in range(order):
        middles, ends = _number_middles(triangles[:, [[0, 2], [1, 2], [0, 1]]], len(vertices))
        (a, b, c), (ac, bc, ab) = triangles.T, middles.T
        quarters = np.array([[a, ab, ac], [ac, bc, c], [ab, bc, ac], [ab, b, bc]])
        triangles = quarters.transpose(2, 0, 1).reshape(-1, 3)
        candidates = sphere[: len(vertices) + len(ends)]
        nearest = KDTree(candidates).query(sphere[vertices[ends]].mean(axis=1))[1]
        vertices = np.concatenate([vertices, nearest])
    return triangles, vertices


def _number_middles(sides: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
    """Number triangle × 3 × 2 sides from ``first``, as they are met; and give each one's ends."""
    ends = np.sort(sides.reshape(-1, 2), axis=1).astype(np.int64)
    _, met, side = np.unique(ends @ [first, 1], return_index=True, return_inverse=True)
    numbers = first + np.argsort(np.argsort(met))
    return numbers[side].reshape(-1, 3), ends[np.sort(met)]
