"""Where the columns of a time × point matrix lie: voxels, vertices or grayordinates.

A geometry is a grid and a mask on it. Everything after loading works through this interface,
which is why volumes and surfaces share one path through the workflows. What depends on anatomy
(smoothing, naming, the null and the pictures) asks for its ``parts()``.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, ClassVar, Self

import numpy as np
from nibabel.affines import apply_affine
from nibabel.orientations import apply_orientation, io_orientation
from scipy import sparse

from demand_bids.spaces.cifti import structure_name
from demand_bids.spaces.meshes import HEMISPHERES, find_mesh
from demand_bids.spaces.parts import Part, Vertices, Voxels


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
    def is_standard(self, space: str | None) -> bool:
        """Whether, in this BIDS space, the coordinates are those of an adult MNI brain."""

    def parts(self) -> tuple[Part, ...]:
        """Blocks of voxels and sheets of vertices that hold every point once, in order.

        There are none where the points are neither voxels nor vertices.
        """
        return self._parts

    @cached_property
    def _parts(self) -> tuple[Part, ...]:
        return tuple(part for part in self._divide() if part.n_points)

    def _divide(self) -> Iterable[Part]:
        return ()

    def coordinates(self) -> np.ndarray | None:
        """Point × 3 world coordinates in mm; None if some part's are unknown."""
        return _joined([part.coordinates() for part in self.parts()])

    def mesh_name(self) -> str | None:
        """The standard mesh that the vertices lie on, such as fsLR 32k, if there is one."""
        sheets = [part for part in self.parts() if isinstance(part, Vertices)]
        return next((part.mesh.name for part in sheets if part.mesh), None)

    def on_cortex(self) -> np.ndarray:
        """For each point, whether it is a vertex of the cortical surface."""
        cortex = np.zeros(self.n_points, dtype=bool)
        for part in self.parts():
            cortex[part.points] = isinstance(part, Vertices) and part.name.endswith("cortex")
        return cortex

    def neighbours(self) -> sparse.csr_array | None:
        """Point × point, true where two share a mesh's edge or a voxel's face, within one part.

        None where that is unknown for some part.
        """
        pairs = _joined([part.neighbours() for part in self.parts()])
        if pairs is None:
            return None
        shape = (self.n_points, self.n_points)
        return sparse.csr_array((np.ones(len(pairs), dtype=bool), tuple(pairs.T)), shape)

    def spin_positions(self) -> list[np.ndarray] | None:
        """Positions (point × 3) of consecutive blocks of points that can each be rotated.

        Blocks on the right of the brain are mirrored, so that one rotation turns both sides alike.
        """
        blocks = [part.spin_positions() for part in self.parts()]
        known = [block for block in blocks if block is not None]
        return known if known and len(known) == len(blocks) else None


def _joined(blocks: list[np.ndarray | None]) -> np.ndarray | None:
    known = [block for block in blocks if block is not None]
    return np.vstack(known) if known and len(known) == len(blocks) else None


def is_adult_mni(space: str | None) -> bool:
    name = (space or "").lower()
    return name.startswith(("mni", "icbm", "ixi549")) and not any(
        young in name for young in ("infant", "pediatric")
    )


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

    def _voxels(self) -> np.ndarray:
        return np.column_stack(np.unravel_index(self.cells, self.mask.shape, order="F"))

    def _divide(self) -> Iterator[Part]:
        yield Voxels("brain", slice(0, self.n_points), self._voxels(), self.affine)

    def coordinates(self) -> np.ndarray:
        return apply_affine(self.affine, self._voxels())

    def is_standard(self, space: str | None) -> bool:
        return is_adult_mni(space)


@dataclass(frozen=True, eq=False)
class SurfaceGeometry(Geometry):
    """Vertices of the left hemisphere, then the right. ``space`` is the mesh's BIDS name."""

    n_left: int
    space: str | None
    format: ClassVar[str] = "gifti"

    def same_grid(self, other: Geometry) -> bool:
        return (
            isinstance(other, SurfaceGeometry)
            and self.n_left == other.n_left
            and self.mask.size == other.mask.size
        )

    def _divide(self) -> Iterator[Part]:
        # The hemispheres of a standard mesh have as many vertices as each other.
        space = self.space if self.mask.size == 2 * self.n_left else None
        start = 0
        for side, mask in zip(HEMISPHERES, np.split(self.mask, [self.n_left]), strict=True):
            vertices, mesh = np.flatnonzero(mask), find_mesh(space, len(mask), side)
            yield Vertices(f"{side} cortex", slice(start, start + len(vertices)), vertices, mesh)
            start += len(vertices)

    def is_standard(self, space: str | None) -> bool:
        return self.coordinates() is not None


@dataclass(frozen=True, eq=False)
class CiftiGeometry(Geometry):
    """Grayordinates, in the order of ``brain_models`` (a nibabel ``BrainModelAxis``).

    ``space`` is the BIDS name. Where there is none, or only the voxels', the mesh is fsLR.
    """

    brain_models: Any
    space: str | None = None
    format: ClassVar[str] = "cifti"

    def same_grid(self, other: Geometry) -> bool:
        if not isinstance(other, CiftiGeometry):
            return False
        # Comparing every grayordinate is slow, and files that are alike share one object.
        return self.brain_models is other.brain_models or self.brain_models == other.brain_models

    def _divide(self) -> Iterator[Part]:
        models = self.brain_models
        space = "fsLR" if self.space is None or is_adult_mni(self.space) else self.space
        changes = np.flatnonzero(models.name[1:] != models.name[:-1]) + 1
        for first, end in pairwise([0, *changes, len(models)]):
            points = slice(*map(int, np.searchsorted(self.cells, [first, end])))
            structure, cells = models.name[first], self.cells[points]
            name = structure_name(structure)
            if structure not in models.nvertices:
                yield Voxels(name, points, models.voxel[cells], models.affine)
                continue
            mesh = None
            if name in ("left cortex", "right cortex"):
                mesh = find_mesh(space, models.nvertices[structure], name.split()[0])
            yield Vertices(name, points, models.vertex[cells], mesh)

    def is_standard(self, space: str | None) -> bool:
        """Voxels beside a standard mesh are taken to lie in MNI space, as the HCP's do."""
        placed = self.on_cortex().any() or is_adult_mni(space)
        return bool(placed) and self.coordinates() is not None
