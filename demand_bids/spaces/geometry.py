"""Where the columns of a time × point matrix lie: voxels, vertices or grayordinates.

A geometry is a grid and a mask on it. Everything after loading works through this interface,
which is why volumes and surfaces share one path through the workflows.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
from nibabel.affines import apply_affine
from nibabel.orientations import apply_orientation, io_orientation

from demand_bids.spaces.fsaverage import FSAVERAGE5_VERTICES, load_mesh


@dataclass(frozen=True, eq=False)
class Geometry(ABC):
    """``mask`` is boolean over the whole grid; its true cells are the points."""

    mask: np.ndarray
    format: ClassVar[str]

    @cached_property
    def cells(self) -> np.ndarray:
        """Each point's index in the grid, flattened in Fortran order."""
        return np.flatnonzero(self.mask)

    @property
    def n_points(self) -> int:
        return len(self.cells)

    def extract(self, grid_values: np.ndarray) -> np.ndarray:
        """From grid (× n) to (n ×) point."""
        if grid_values.ndim == self.mask.ndim:
            return grid_values.ravel(order="F")[self.cells]
        frames = grid_values.reshape((self.mask.size, -1), order="F").T
        return frames.take(self.cells, axis=1)

    def unmask(self, values: np.ndarray) -> np.ndarray:
        """From (n ×) point to grid (× n), with 0 outside the mask."""
        flat = np.zeros((*values.shape[:-1], self.mask.size), dtype=values.dtype)
        flat[..., self.cells] = values
        return flat.T.reshape((*self.mask.shape, *values.shape[:-1]), order="F")

    def with_mask(self, mask: np.ndarray) -> Self:
        """The same grid under another mask."""
        return replace(self, mask=np.asarray(mask, dtype=bool))

    def keep(self, points: np.ndarray) -> Self:
        """Narrow the mask to the points flagged true; they keep their order."""
        return self.with_mask(self.unmask(points))

    def locate(self, other: Geometry) -> np.ndarray:
        """For each point of this geometry, the matching point of ``other``, or -1."""
        if not self.same_grid(other):
            raise ValueError("the vertices or grayordinates differ")
        return self.extract(other.unmask(np.arange(1, other.n_points + 1))) - 1

    @abstractmethod
    def same_grid(self, other: Geometry) -> bool:
        """Whether both masks lie on the same cells."""

    @abstractmethod
    def coordinates(self) -> np.ndarray | None:
        """Point × 3 world coordinates in mm, NaN where unknown; None if all are unknown."""

    @abstractmethod
    def is_standard(self, space: str | None) -> bool:
        """Whether, in this BIDS space, the coordinates are those of an adult MNI brain."""

    def spin_positions(self) -> list[np.ndarray] | None:
        """Positions (point × 3) of consecutive blocks of points that can each be rotated."""
        return None


@dataclass(frozen=True, eq=False)
class VolumeGeometry(Geometry):
    """Voxels of an x × y × z grid, ordered in RAS so that storage order cannot change a result."""

    affine: np.ndarray
    format: ClassVar[str] = "nifti"

    @cached_property
    def cells(self) -> np.ndarray:
        orientation = io_orientation(self.affine)
        numbers = np.arange(self.mask.size).reshape(self.mask.shape, order="F")
        return apply_orientation(numbers, orientation).T[
            apply_orientation(self.mask, orientation).T
        ]

    def same_grid(self, other: Geometry) -> bool:
        return (
            isinstance(other, VolumeGeometry)
            and self.mask.shape == other.mask.shape
            and np.allclose(self.affine, other.affine, atol=1e-3)
        )

    def locate(self, other: Geometry) -> np.ndarray:
        """The nearest voxel of ``other`` in world coordinates, or -1 outside its mask."""
        if self.same_grid(other) or not isinstance(other, VolumeGeometry):
            return super().locate(other)
        position = apply_affine(np.linalg.inv(other.affine), self.coordinates())
        voxels = np.floor(position + 0.5 + 1e-4).astype(int)
        inside = ((voxels >= 0) & (voxels < other.mask.shape)).all(axis=1)
        points = np.full(self.n_points, -1)
        points[inside] = other.unmask(np.arange(1, other.n_points + 1))[tuple(voxels[inside].T)] - 1
        return points

    def coordinates(self) -> np.ndarray:
        voxels = np.column_stack(np.unravel_index(self.cells, self.mask.shape, order="F"))
        return apply_affine(self.affine, voxels)

    def is_standard(self, space: str | None) -> bool:
        name = (space or "").lower()
        return name.startswith(("mni", "icbm", "ixi549")) and not any(
            young in name for young in ("infant", "pediatric")
        )

    def spin_positions(self) -> list[np.ndarray]:
        return [self.coordinates()]


@dataclass(frozen=True, eq=False)
class SurfaceGeometry(Geometry):
    """Vertices of the left hemisphere, then the right. ``space`` is the mesh's BIDS name."""

    n_left: int
    space: str | None
    format: ClassVar[str] = "gifti"

    @property
    def on_fsaverage(self) -> bool:
        """Finer fsaverage meshes start with the vertices of fsaverage5; coarser ones end early."""
        sizes = {10 * 4**order + 2 for order in range(3, 8)}
        named = (self.space or "").startswith("fsaverage") and self.space != "fsaverageSym"
        return named and self.n_left in sizes and self.mask.size == 2 * self.n_left

    def same_grid(self, other: Geometry) -> bool:
        return (
            isinstance(other, SurfaceGeometry)
            and self.n_left == other.n_left
            and self.mask.size == other.mask.size
        )

    def _positions(self, surface: str) -> np.ndarray:
        known = min(self.n_left, FSAVERAGE5_VERTICES)
        positions = np.full((2, self.n_left, 3), np.nan)
        for side, hemisphere in enumerate(("left", "right")):
            positions[side, :known] = load_mesh(surface, hemisphere)[0][:known]
        return positions.reshape(-1, 3)[self.cells]

    def coordinates(self) -> np.ndarray | None:
        """Midway between the white and the pial surface."""
        if not self.on_fsaverage:
            return None
        return (self._positions("white") + self._positions("pial")) / 2

    def is_standard(self, space: str | None) -> bool:
        return self.on_fsaverage

    def spin_positions(self) -> list[np.ndarray] | None:
        if not self.on_fsaverage or self.n_left > FSAVERAGE5_VERTICES:
            return None
        return np.split(self._positions("sphere"), [int(self.mask[: self.n_left].sum())])


@dataclass(frozen=True, eq=False)
class CiftiGeometry(Geometry):
    """Grayordinates, in the order of ``brain_models`` (a nibabel ``BrainModelAxis``)."""

    brain_models: Any
    format: ClassVar[str] = "cifti"

    def same_grid(self, other: Geometry) -> bool:
        return isinstance(other, CiftiGeometry) and self.brain_models == other.brain_models

    def coordinates(self) -> None:
        """A CIFTI file holds no mesh, and nilearn ships none for fsLR."""
        return None

    def is_standard(self, space: str | None) -> bool:
        return False
