"""A Gaussian of the distance along a mesh, weighted by area as in Connectome Workbench."""

import math
from collections.abc import Iterator
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from demand_bids.spaces.meshes import Mesh

REACH_IN_SIGMAS = 3
# A kernel of more vertices is made of several narrower ones, which take less memory.
_MOST_VERTICES = 150
_PATCH_VERTICES = 256


@lru_cache(maxsize=2)
def geodesic_kernel(mesh: Mesh, sigma: float) -> tuple[sparse.csr_array, int]:
    """Vertex × vertex weights, and how often to apply them for a Gaussian of ``sigma`` mm.

    Each column spreads its vertex's area, so that a surface integral is kept. Rows do not sum to 1.
    """
    areas = _vertex_areas(mesh)
    repeats = math.ceil(np.pi * (REACH_IN_SIGMAS * sigma) ** 2 / areas.mean() / _MOST_VERTICES)
    sigma /= math.sqrt(repeats)
    weights = _distances(mesh, REACH_IN_SIGMAS * sigma)
    weights.data = np.exp(np.square(weights.data / np.float32(sigma)) / -2)
    spread = areas / (weights @ areas)
    weights.data *= spread[weights.indices]
    return weights, repeats


def _vertex_areas(mesh: Mesh) -> np.ndarray:
    a, b, c = mesh.midthickness[mesh.triangles.T]
    thirds = np.linalg.norm(np.cross(b - a, c - a), axis=1) / 6
    return np.bincount(mesh.triangles.ravel(), thirds.repeat(3)).astype(np.float32)


def _distances(mesh: Mesh, reach: float) -> sparse.csr_array:
    """Vertex × vertex mm along the surface, for every pair within ``reach``; 0 is stored too."""
    paths, positions = _paths(mesh), mesh.midthickness
    tree = KDTree(positions)
    patches, blocks = list(_patches(positions, np.arange(len(positions)))), []
    for patch in patches:
        # No path is shorter than the straight line, so the search can stay in this ball.
        centre = positions[patch].mean(axis=0)
        radius = np.linalg.norm(positions[patch] - centre, axis=1).max() + reach
        near = np.array(tree.query_ball_point(centre, radius, return_sorted=True), dtype=np.int32)
        found = dijkstra(paths[near][:, near], indices=np.searchsorted(near, patch), limit=reach)
        within = np.isfinite(found)
        starts = np.cumsum([0, *within.sum(axis=1)], dtype=np.int32)
        content = (found[within].astype(np.float32), near[within.nonzero()[1]], starts)
        blocks.append(sparse.csr_array(content, shape=(len(patch), len(positions))))
    return sparse.vstack(blocks, format="csr")[np.argsort(np.concatenate(patches))]


def _patches(positions: np.ndarray, vertices: np.ndarray) -> Iterator[np.ndarray]:
    """Small compact sets of the vertices."""
    if len(vertices) <= _PATCH_VERTICES:
        yield vertices
        return
    own = positions[vertices]
    for half in np.array_split(vertices[own[:, np.ptp(own, axis=0).argmax()].argsort()], 2):
        yield from _patches(positions, half)


def _paths(mesh: Mesh) -> sparse.csr_array:
    """The lengths of the edges, and of the short cuts across two triangles laid flat.

    Along edges alone, distances would be up to 15% too long.
    """
    positions, (start, end) = mesh.midthickness.astype(float), mesh.edges.astype(np.int64)
    n_vertices, facing = len(positions), np.roll(mesh.triangles, -1, axis=1).ravel()
    # For each side of a triangle, the same side of the triangle beyond it.
    twin = np.empty(len(start), dtype=int)
    twin[np.argsort(start * n_vertices + end)] = np.argsort(end * n_vertices + start)
    side, arm = positions[end] - positions[start], positions[facing] - positions[start]
    length = np.linalg.norm(side, axis=1)
    along = (arm * side).sum(axis=1) / length
    height = np.linalg.norm(np.cross(arm, side), axis=1) / length
    shift, rise = length - along[twin] - along, height + height[twin]
    crossing = along + shift * height / rise
    cuts = (crossing > 0) & (crossing < length)
    lengths = np.concatenate([length, np.hypot(shift, rise)[cuts]])
    pairs = np.hstack([[start, end], [facing[cuts], facing[twin][cuts]]]).astype(np.int32)
    return sparse.csr_array((lengths, tuple(pairs)), shape=(n_vertices, n_vertices))
