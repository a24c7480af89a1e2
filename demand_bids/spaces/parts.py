"""The parts of a geometry: blocks of voxels, and sheets of vertices on a mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from nibabel.affines import apply_affine

from demand_bids.spaces.meshes import Mesh


@dataclass(frozen=True, eq=False)
class Part(ABC):
    """Consecutive ``points`` of a geometry. ``name`` is brain, left cortex, right thalamus, …"""

    name: str
    points: slice

    @property
    def n_points(self) -> int:
        return self.points.stop - self.points.start

    @abstractmethod
    def coordinates(self) -> np.ndarray | None:
        """Point × 3 world coordinates in mm; None where the mesh is not at hand."""

    @abstractmethod
    def neighbours(self) -> np.ndarray | None:
        """Pair × 2 adjacent points, both ways round, numbered as in the whole geometry."""

    @abstractmethod
    def spin_positions(self) -> np.ndarray | None:
        """Point × 3 positions to rotate, mirrored on the right. A mesh's lie on the unit sphere."""

    def _as_if_left(self, positions: np.ndarray) -> np.ndarray:
        return positions * [-1, 1, 1] if self.name.startswith("right") else positions


@dataclass(frozen=True, eq=False)
class Voxels(Part):
    """``voxels`` is point × 3 indices, which ``affine`` takes to mm."""

    voxels: np.ndarray
    affine: np.ndarray

    def coordinates(self) -> np.ndarray:
        return apply_affine(self.affine, self.voxels)

    def neighbours(self) -> np.ndarray:
        voxels = self.voxels - self.voxels.min(axis=0)
        numbers = np.full(voxels.max(axis=0) + 2, -1)
        numbers[tuple(voxels.T)] = own = np.arange(self.points.start, self.points.stop)
        steps = np.eye(3, dtype=int)
        pairs = np.vstack([np.c_[own, numbers[tuple((voxels + step).T)]] for step in steps])
        pairs = pairs[pairs[:, 1] >= 0]
        return np.vstack([pairs, pairs[:, ::-1]])

    def spin_positions(self) -> np.ndarray:
        return self._as_if_left(self.coordinates())


@dataclass(frozen=True, eq=False)
class Vertices(Part):
    """``vertices`` holds each point's number on the ``mesh``, which is None if not at hand."""

    vertices: np.ndarray
    mesh: Mesh | None

    def vertex_points(self) -> np.ndarray:
        """For each vertex of the mesh, its point in the whole geometry, or -1."""
        assert self.mesh is not None
        numbers = np.full(len(self.mesh.midthickness), -1)
        numbers[self.vertices] = np.arange(self.points.start, self.points.stop)
        return numbers

    def coordinates(self) -> np.ndarray | None:
        return None if self.mesh is None else self.mesh.midthickness[self.vertices].astype(float)

    def neighbours(self) -> np.ndarray | None:
        if self.mesh is None:
            return None
        pairs = self.vertex_points()[self.mesh.edges.T]
        return pairs[(pairs >= 0).all(axis=1)]

    def spin_positions(self) -> np.ndarray | None:
        if self.mesh is None:
            return None
        positions = self.mesh.sphere[self.vertices].astype(float)
        return self._as_if_left(positions / np.linalg.norm(positions, axis=1, keepdims=True))
