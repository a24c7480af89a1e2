"""Parcels as points, and the atlas that says where they lie."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec, voxel_sizes
from scipy import sparse

from demand_bids.spaces.geometry import CiftiGeometry, Geometry, VolumeGeometry

# Fine enough to draw and to average a template on, and about 40 kB to store with each result.
VOXEL_MM = 3.0
_STRUCTURE = "CIFTI_STRUCTURE_"


@dataclass(frozen=True, eq=False)
class Atlas:
    """The number of the parcel, or 0, at each voxel of ``volume`` and each vertex of ``sheets``.

    ``sheets`` go by their CIFTI structure. ``space`` is a BIDS name; None is taken for MNI or fsLR.
    """

    volume: np.ndarray
    affine: np.ndarray
    sheets: Mapping[str, np.ndarray]
    space: str | None

    @cached_property
    def numbers(self) -> np.ndarray:
        """Those that occur, in rising order."""
        everywhere = np.concatenate([self.volume[self.volume > 0], *self.sheets.values()])
        return np.unique(everywhere[everywhere > 0])

    def renumbered(self, order: np.ndarray) -> Atlas:
        """The parcels that ``order`` lists, which are all of them, counted from 1 in that order."""
        ranks = np.argsort(order)

        def renumber(old: np.ndarray) -> np.ndarray:
            new = np.zeros(old.shape, np.min_scalar_type(len(order)))
            new[old > 0] = ranks[np.searchsorted(order, old[old > 0], sorter=ranks)] + 1
            return new

        sheets = {name: renumber(sheet) for name, sheet in self.sheets.items()}
        return replace(self, volume=renumber(self.volume), sheets=sheets)

    def coarsened(self) -> Atlas:
        """On voxels of at least ``VOXEL_MM``. A parcel that falls between them gets the nearest."""
        if self.sheets:
            # A CIFTI file has few voxels, and others are matched to it by their grid.
            return self
        steps = np.maximum(VOXEL_MM / voxel_sizes(self.affine), 1)
        axes = [np.arange(0, n - 0.5, s) for n, s in zip(self.volume.shape, steps, strict=True)]
        volume = self.volume[np.ix_(*(np.rint(axis).astype(int) for axis in axes))]
        for lost in np.setdiff1d(self.volume[self.volume > 0], volume):
            voxels = np.argwhere(self.volume == lost)
            nearest = np.rint(voxels[len(voxels) // 2] / steps).astype(int)
            volume[tuple(np.minimum(nearest, np.array(volume.shape) - 1))] = lost
        return replace(self, volume=volume, affine=self.affine @ from_matvec(np.diag(steps)))

    @cached_property
    def points(self) -> tuple[Geometry, np.ndarray]:
        """The voxels and vertices that lie in a parcel, and the number of the parcel at each."""
        inside = self.volume > 0
        if not self.sheets:
            voxels = VolumeGeometry(inside, self.affine)
            return voxels, voxels.extract(self.volume)
        axis = nib.cifti2.BrainModelAxis
        models = [axis.from_mask(sheet > 0, name) for name, sheet in self.sheets.items()]
        models += [axis.from_mask(inside, "other", self.affine)] if inside.any() else []
        numbers = np.concatenate([n[n > 0] for n in (*self.sheets.values(), self.volume)])
        whole = sum(models[1:], models[0])
        return CiftiGeometry(np.ones(len(whole), dtype=bool), whole, self.space), numbers

    def pack(self) -> dict[str, np.ndarray]:
        """Arrays to store."""
        space = np.array(self.space or "")
        return {"volume": self.volume, "affine": self.affine, "space": space, **self.sheets}

    @classmethod
    def unpack(cls, arrays: Mapping[str, np.ndarray]) -> Atlas:
        sheets = {name: arrays[name] for name in arrays if name.startswith(_STRUCTURE)}
        return cls(arrays["volume"], arrays["affine"], sheets, str(arrays["space"]) or None)


@dataclass(frozen=True, eq=False)
class ParcelGeometry(Geometry):
    """The columns of a parcel series. The ``atlas`` numbers them from 1, in the same order."""

    labels: tuple[str, ...]
    atlas: Atlas | None = None
    format: ClassVar[str] = "parcels"

    def same_grid(self, other: Geometry) -> bool:
        return isinstance(other, ParcelGeometry) and self.labels == other.labels

    @cached_property
    def _covered(self) -> tuple[Geometry, np.ndarray]:
        assert self.atlas is not None
        geometry, numbers = self.atlas.points
        owners = self.unmask(np.arange(1, self.n_points + 1))[numbers.astype(int) - 1] - 1
        return geometry.keep(owners >= 0), owners[owners >= 0]

    @property
    def dense(self) -> Geometry:
        """The voxels and vertices of the parcels in the mask. It needs an atlas."""
        return self._covered[0]

    @property
    def owners(self) -> np.ndarray:
        """For each point of ``dense``, its parcel: ``values[..., owners]`` paints a map."""
        return self._covered[1]

    def average(self, values: np.ndarray) -> np.ndarray:
        """From n × point of ``dense`` to n × parcel; 0 for a parcel that the atlas lacks."""
        owners = self.owners
        shares = 1 / np.bincount(owners)[owners]
        shape = (len(owners), self.n_points)
        return values @ sparse.csr_array((shares, (np.arange(len(owners)), owners)), shape)

    def coordinates(self) -> np.ndarray | None:
        """Each parcel's centre."""
        points = None if self.atlas is None else self.dense.coordinates()
        if points is None:
            return None
        centres = self.average(points.T).T
        centres[np.bincount(self.owners, minlength=self.n_points) == 0] = np.nan
        return centres

    def is_standard(self, space: str | None) -> bool:
        """The atlas decides: a parcel is the same place in whichever space it was averaged."""
        return self.atlas is not None and self.dense.is_standard(self.atlas.space or "MNI")

    def spin_positions(self) -> list[np.ndarray] | None:
        centres = self.coordinates()
        if centres is None:
            return None
        return [np.where(np.isnan(centres), np.nanmean(centres, axis=0), centres)]
