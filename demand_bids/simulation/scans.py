"""Simulated scans, and altered copies of real ones, whose true geometry is known."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from nilearn import datasets
from scipy import ndimage
from scipy.spatial.transform import Rotation

Shape = tuple[int, ...]
Triple = tuple[float, ...] | np.ndarray
# Intensities of grey matter, white matter and fluid.
CONTRASTS = {
    "bold": (1.0, 0.8, 1.3),
    "weak": (1.0, 0.95, 1.05),
    "t1": (0.75, 1.0, 0.3),
    "flat": (1.0, 1.0, 1.0),
}


@dataclass(frozen=True)
class Scan:
    """An image (x × y × z, or with time) and its voxel-to-millimetre matrix."""

    data: np.ndarray
    affine: np.ndarray

    def centre(self) -> np.ndarray:
        return apply_affine(self.affine, (np.array(self.data.shape[:3]) - 1) / 2)

    def with_header_moved(self, matrix: np.ndarray) -> Scan:
        return replace(self, affine=matrix @ self.affine)

    def cropped(self, slices: slice) -> Scan:
        image = nib.Nifti1Image(self.data, self.affine).slicer[:, :, slices]
        return Scan(np.asarray(image.dataobj), image.affine)

    def stored_as(self, axis_codes: str) -> Scan:
        change = nib.orientations.ornt_transform(
            nib.io_orientation(self.affine), nib.orientations.axcodes2ornt(axis_codes)
        )
        image = nib.Nifti1Image(self.data, self.affine).as_reoriented(change)
        return Scan(np.asarray(image.dataobj), image.affine)

    def rescanned(
        self,
        shape: Shape,
        affine: np.ndarray,
        head_motion: np.ndarray | None = None,
        order: int = 1,
    ) -> Scan:
        """A 3D scan seen on another grid, after the head has moved by a 4 × 4 matrix."""
        undo = np.eye(4) if head_motion is None else np.linalg.inv(head_motion)
        matrix = np.linalg.inv(self.affine) @ undo @ affine
        data = ndimage.affine_transform(
            self.data, matrix, output_shape=shape, order=order, mode="grid-constant"
        )
        return Scan(data, affine)

    def with_bias(self, strength: float) -> Scan:
        """Brighter at the back, top and right by a factor of exp(strength) every 100 mm."""
        points = apply_affine(self.affine, np.moveaxis(np.indices(self.data.shape), 0, -1))
        field = np.exp(strength * (points - self.centre()) @ [0.36, -0.8, 0.48] / 100)
        return replace(self, data=self.data * field)

    def as_run(self, n_volumes: int, noise: float = 0.02, seed: int = 0) -> Scan:
        """Repeat a 3D scan with Rician noise, given as a share of the bright voxels' level."""
        rng = np.random.default_rng(seed)
        data = self.data.reshape(*self.data.shape[:3], -1)
        spread = noise * np.median(data[data > data.mean()])
        real, imaginary = spread * rng.standard_normal((2, *data.shape[:3], n_volumes))
        return replace(self, data=np.hypot(data + real, imaginary).astype(np.float32))


def rigid(
    shift: Triple = (0, 0, 0), degrees: Triple = (0, 0, 0), centre: Triple = (0, 0, 0)
) -> np.ndarray:
    """Turn about x, then y, then z through `centre`, and then shift."""
    rotation = Rotation.from_euler("xyz", degrees, degrees=True).as_matrix()
    return from_matvec(rotation, np.add(centre, shift) - rotation @ centre)


def grid(
    shape: Shape, voxel_mm: Triple | float, centre: Triple = (0, -18, 10)
) -> tuple[Shape, np.ndarray]:
    """The shape and affine of an axial field of view."""
    sizes = np.broadcast_to(voxel_mm, 3).astype(float)
    return shape, from_matvec(np.diag(sizes), centre - sizes * (np.array(shape) - 1) / 2)


DS000030_GRID = grid((64, 64, 34), (3, 3, 4))


@cache
def _tissues() -> tuple[np.ndarray, np.ndarray]:
    brain = datasets.load_mni152_brain_mask()
    inside = np.asarray(brain.dataobj, dtype=np.float32)
    maps = [
        np.asarray(load().dataobj, dtype=np.float32) * inside
        for load in (datasets.load_mni152_gm_template, datasets.load_mni152_wm_template)
    ]
    maps.append(np.clip(inside - sum(maps), 0, 1))
    thinned = [ndimage.uniform_filter(tissue, 3)[::2, ::2, ::2] for tissue in maps]
    return np.array(thinned), brain.affine @ np.diag([2, 2, 2, 1])


def template_head(contrast: str) -> Scan:
    """The MNI brain at 2 mm, without a skull, in one of `CONTRASTS`."""
    tissues, affine = _tissues()
    return Scan(1000 * np.tensordot(CONTRASTS[contrast], tissues, 1), affine)


def bend(points: np.ndarray, amplitude_mm: float) -> np.ndarray:
    """A smooth displacement of ... × 3 points, as between one person's brain and another's."""
    return points + amplitude_mm * np.sin(points[..., [1, 2, 0]] / [22, 19, 25] + [1, 2, 3])


def bent_head(contrast: str, amplitude_mm: float) -> Scan:
    """A head whose point p shows what the template has at `bend(p)`."""
    head = template_head(contrast)
    points = apply_affine(head.affine, np.moveaxis(np.indices(head.data.shape), 0, -1))
    voxels = apply_affine(np.linalg.inv(head.affine), bend(points, amplitude_mm))
    return replace(
        head, data=ndimage.map_coordinates(head.data, np.moveaxis(voxels, -1, 0), order=1)
    )


def phantom(radii_mm: Triple, power: float = 2) -> Scan:
    """A uniform ellipsoid, or for a high `power` a box, on the grid of ds000030."""
    shape, affine = DS000030_GRID
    empty = Scan(np.zeros(shape), affine)
    points = apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1)) - empty.centre()
    return Scan(1000.0 * ((np.abs(points / radii_mm) ** power).sum(axis=-1) < 1), affine)


def real_run(folder: Path, n_volumes: int | None = None) -> Scan:
    """The raw run of the test data."""
    image = nib.load(next((folder / "raw-bold").glob("*_bold.nii.gz")))
    return Scan(image.dataobj[..., :n_volumes].astype(np.float32), image.affine)


def planted_motion(n_volumes: int, limit: float = 3.0, seed: int = 0) -> np.ndarray:
    """Time × 6 jumps of up to `limit` mm and degrees: none at first, then the two extremes."""
    motion = np.random.default_rng(seed).uniform(-limit, limit, (n_volumes, 6))
    motion[:3] = np.array([[0], [limit], [-limit]])
    return motion


def moving_run(
    head: Scan, shape: Shape, affine: np.ndarray, motion: np.ndarray, order: int = 1
) -> Scan:
    """A noisy run of a head that turns about the centre of the field of view."""
    centre = Scan(np.empty(shape), affine).centre()
    volumes = [
        head.rescanned(shape, affine, rigid(row[:3], row[3:], centre), order).data for row in motion
    ]
    return Scan(np.stack(volumes, axis=-1), affine).as_run(len(motion))


def motion_errors(
    matrices: np.ndarray, motion: np.ndarray, centre: np.ndarray
) -> tuple[float, float]:
    """The largest error in mm and in degrees of time × 4 × 4 matrices, from the first volume."""
    relative = matrices @ np.linalg.inv(matrices[0])
    shifts = relative[:, :3, :3] @ centre + relative[:, :3, 3] - centre
    turns = Rotation.from_matrix(relative[:, :3, :3]).as_euler("xyz", degrees=True)
    return np.abs(shifts - motion[:, :3]).max(), np.abs(turns - motion[:, 3:]).max()
