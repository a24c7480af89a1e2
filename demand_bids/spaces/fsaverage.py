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

    A finer mesh starts with the vertices of the one before. Its others are put in the middle of
    that one's edges, so it has the true neighbours, and the shape of fsaverage5.
    """
    if order < 5:
        triangles, vertices = coarse_mesh(order)
        return triangles, lambda values: values[vertices]
    if order == 5:
        return load_mesh("sphere", "left")[1], lambda values: values
    triangles, resample = density(order - 1)
    quarters, ends = _quarter(triangles)

    def refine(values: np.ndarray) -> np.ndarray:
        coarser = resample(values)
        return np.concatenate([coarser, coarser[ends].mean(axis=1)])

    # Here a triangle's first quarter takes its place, and the others go to the end.
    return np.vstack([quarters[:, 0], quarters[:, 1:].reshape(-1, 3)]), refine


@cache
def coarse_mesh(order: int) -> tuple[np.ndarray, np.ndarray]:
    """The triangles of fsaverage3 or fsaverage4, and each vertex's number on fsaverage5.

    FreeSurfer's coarse meshes have the first vertices of fsaverage5, in another order: they are
    cut from another numbering of the icosahedron, and a triangle's quarters stay together.
    """
    sphere = load_mesh("sphere", "left")[0]
    triangles, vertices = np.array(_FACES), np.array(_CORNERS)
    for _ in range(order):
        quarters, ends = _quarter(triangles)
        candidates = KDTree(sphere[: len(vertices) + len(ends)])
        nearest = candidates.query(sphere[vertices[ends]].mean(axis=1))[1]
        triangles, vertices = quarters.reshape(-1, 3), np.concatenate([vertices, nearest])
    return triangles, vertices


def _quarter(triangles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Cut each triangle in four, as FreeSurfer does: triangle × 4 × 3, and new vertex × 2 ends.

    The middles of the sides are numbered in the order in which they are met.
    """
    n_vertices = int(triangles.max()) + 1
    ends = np.sort(triangles[:, [0, 2, 1, 2, 0, 1]].reshape(-1, 2), axis=1).astype(np.int64)
    _, met, side = np.unique(ends @ [n_vertices, 1], return_index=True, return_inverse=True)
    middles = n_vertices + np.argsort(np.argsort(met))[side]
    (a, b, c), (ac, bc, ab) = triangles.T, middles.reshape(-1, 3).T
    quarters = np.array([[a, ab, ac], [ac, bc, c], [ab, bc, ac], [ab, b, bc]])
    return quarters.transpose(2, 0, 1), ends[np.sort(met)]
