"""Volumes, as slices over the anatomy and as projections. The left is always on the left."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.orientations import io_orientation
from numpy.typing import ArrayLike
from PIL import Image

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import Scene, View, millimetres
from demand_bids.spaces.bundled import mni_image
from demand_bids.spaces.geometry import VolumeGeometry

MNI_BOX = np.array([[-77.0, -111.0, -72.0], [77.0, 78.0, 86.0]])
LONGEST_PIXELS = 188
MOST_CELLS = 96
THUMBNAIL_SCALE = 0.74
# The viewer's anatomy: millimetres between the template's samples, and its number of greys.
ANATOMY_MM, ANATOMY_GREYS = 2, 32
SAGITTAL, CORONAL, AXIAL = range(3)
_SIDES = ("PA", "LR", "LR")


def lies_in_mni(geometry: VolumeGeometry) -> bool:
    """Whether most points are where an MNI brain would be, whatever the file's name claims."""
    points = geometry.coordinates()
    return bool(((points >= MNI_BOX[0]) & (points <= MNI_BOX[1])).all(axis=1).mean() > 0.8)


@dataclass(frozen=True, eq=False)
class Slice(Tile):
    """A tile that knows which layer of cells it shows."""

    axis: int = AXIAL
    cell: int = 0


class SliceView(View):
    """The points on a lattice along the world's axes: the run's own voxels, unless oblique."""

    point, points = "voxel", "voxels"

    def __init__(
        self, geometry: VolumeGeometry, standard: bool, reference: np.ndarray | None = None
    ) -> None:
        self.standard = standard
        self._geometry, self._reference = geometry, reference
        self._coordinates = geometry.coordinates()
        self._centres, self._steps = self._lay_lattice()
        self._pixel = max(map(self._extent, range(3))) / LONGEST_PIXELS
        x, y, z = np.ix_(*self._centres)
        inverse = np.linalg.inv(geometry.affine)[:3]
        voxels = [np.rint(a * x + b * y + (c * z + d)).astype(np.int32) for a, b, c, d in inverse]
        within = ((v >= 0) & (v < n) for v, n in zip(voxels, geometry.mask.shape, strict=True))
        self._inside = np.logical_and.reduce(list(within))
        self._voxels = tuple(along[self._inside] for along in voxels)
        self._points = self._on_lattice(geometry.unmask(np.arange(1, geometry.n_points + 1))) - 1
        self._cells = np.nonzero(self._points >= 0)
        self._cell_points = self._points[self._cells]
        self._slices: dict[tuple[int, int, bool], Slice] = {}
        behind = "the mask" if reference is None else "the run's mean image"
        self.description = (
            f"Slices lie over {'the MNI template' if standard else behind}, with the left on the "
            "left. Small pictures project a whole map from the side and from above."
        )

    def _lay_lattice(self) -> tuple[list[np.ndarray], np.ndarray]:
        affine = self._geometry.affine
        steps = voxel_sizes(affine)[np.argsort(io_orientation(affine)[:, 0])]
        box = np.array([self._coordinates.min(axis=0), self._coordinates.max(axis=0)])
        box = MNI_BOX if self.standard else box + np.outer([-2, 2], steps)
        steps = steps * np.ceil((box[1] - box[0]).max() / MOST_CELLS / steps)
        anchor = self._coordinates[0]
        first, last = np.rint((box - anchor) / steps)
        return [
            anchor[axis] + steps[axis] * np.arange(first[axis], last[axis] + 1) for axis in range(3)
        ], steps

    def _extent(self, axis: int) -> float:
        return float(len(self._centres[axis]) * self._steps[axis])

    def _on_lattice(self, grid: np.ndarray) -> np.ndarray:
        values = np.zeros(self._inside.shape, dtype=grid.dtype)
        values[self._inside] = grid[self._voxels]
        return values

    def _size(self, axis: int, scale: float = 1) -> tuple[int, int]:
        wide, tall = (self._extent(other) / self._pixel for other in range(3) if other != axis)
        return max(1, round(wide * scale)), max(1, round(tall * scale))

    def mni_pixels(self, tissue: str, axis: int, cell: int) -> np.ndarray:
        """A bundled MNI image, from 0 to 1, at the pixels of a slice."""
        values, affine = mni_image(tissue)
        sizes = iter(self._size(axis))
        indices = []
        for other, centres in enumerate(self._centres):
            positions = centres[cell : cell + 1] if other == axis else centres[:1]
            if other != axis:
                count = next(sizes)
                offsets = (np.arange(count) + 0.5) / count * self._extent(other)
                positions = positions - self._steps[other] / 2 + offsets
            voxels = np.floor((positions - affine[other, 3]) / affine[other, other] + 0.5)
            indices.append(np.clip(voxels, 0, values.shape[other] - 1).astype(int))
        cut = np.moveaxis(values, axis, 0)[indices.pop(axis)[0]].T
        return cut.take(indices[1][::-1], axis=0).take(indices[0], axis=1) / np.float32(255)

    @cached_property
    def _mean_image(self) -> np.ndarray:
        """From 0 to 1 on the lattice; the mask where the run has no image to speak of."""
        geometry = self._geometry
        if self._reference is not None:
            reference = np.nan_to_num(self._reference.astype(np.float32))
            low, high = np.percentile(geometry.extract(reference), [5, 99])
            if low >= 0 and high > 0:
                return np.clip(self._on_lattice(reference) / high, 0, 1) ** 1.5
        return self._on_lattice(geometry.mask) * np.float32(0.6)

    def slice(self, axis: int, cell: int, *, own_image: bool = False) -> Slice:
        """One layer of cells, over the template if there is one and ``own_image`` is false."""
        key = (axis, cell, own_image)
        if key not in self._slices:
            size, points = self._size(axis), self._points.take(cell, axis)
            if self.standard and not own_image:
                grey = _dimmed(self.mni_pixels("t1", axis, cell))
            else:
                grey = _enlarge(self._mean_image.take(cell, axis), size) * (
                    0.85 if own_image else 0.7
                )

            def cut(smooth: bool) -> Callable[[np.ndarray], np.ndarray]:
                return lambda values: _enlarge(values.take(points) * (points >= 0), size, smooth)

            self._slices[key] = Slice(
                # Every other grey is enough for the eye, and compresses better.
                (grey * (WHITE / 2)).astype(np.uint8) * 2,
                cut(smooth=True),
                cut(smooth=False),
                f"{'xyz'[axis]} = {round(self._centres[axis][cell])}",
                _SIDES[axis],
                axis,
                cell,
            )
        return self._slices[key]

    def spread(self, axis: int, count: int, *, own_image: bool = False) -> list[Slice]:
        """Slices at even steps through the mask."""
        first, last = np.quantile(self._cells[axis], [0.01, 0.99])
        # A slice down the midline would show the fissure and little cortex.
        aside = 0.04 * (last - first) * (axis == SAGITTAL)
        chosen = np.rint(np.linspace(first, last, 2 * count + 1)[1::2] + aside).astype(int)
        return [self.slice(axis, cell, own_image=own_image) for cell in chosen]

    def overview(self) -> Layout:
        return Layout([[*self.spread(SAGITTAL, 1), *self.spread(AXIAL, 6)]], dark=True)

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        excess = np.abs(values[self._cell_points]) - REGION_LEVEL
        strong = np.flatnonzero(excess > 0) if excess.max() > 0 else np.arange(len(excess))
        (side,), (front,), tops = (
            self._richest(self._cells[axis][strong], excess[strong] ** 2, axis, count)
            for axis, count in enumerate((1, 1, 3))
        )
        main = [side, front, *sorted(tops, key=lambda tile: tile.cell)]
        return Layout([main], dark=True), Layout([[side, tops[0]]], dark=True)

    def _richest(
        self, cells: np.ndarray, strength: np.ndarray, axis: int, count: int
    ) -> list[Slice]:
        """The slices that hold most of a map, each some way from those before it."""
        totals = np.bincount(cells, strength, len(self._centres[axis]))
        # A map that fills fewer slices than are asked for is shown with its neighbours.
        totals = totals + 1e-9 / (1 + np.abs(np.arange(len(totals)) - totals.argmax()))
        chosen = []
        for _ in range(count):
            chosen.append(int(totals.argmax()))
            distance = (np.arange(len(totals)) - chosen[-1]) / (0.09 * len(totals))
            totals = totals * np.minimum(distance**2, 1) ** 2
        return [self.slice(axis, cell) for cell in chosen]

    def thumbnail(self) -> Layout:
        return self._projections

    @cached_property
    def _projections(self) -> Layout:
        return Layout([[self._projection(SAGITTAL), self._projection(AXIAL)]], dark=False)

    def _projection(self, axis: int) -> Tile:
        """The largest value along each ray, over a pale shadow of the brain."""
        size = self._size(axis, THUMBNAIL_SCALE)
        shape = tuple(len(centres) for other, centres in enumerate(self._centres) if other != axis)
        rays = np.ravel_multi_index([c for i, c in enumerate(self._cells) if i != axis], shape)

        def project(values: np.ndarray) -> np.ndarray:
            on_cells = values.take(self._cell_points).astype(np.float32, copy=False)
            high, low = np.zeros((2, shape[0] * shape[1]), dtype=np.float32)
            np.maximum.at(high, rays, on_cells)
            if on_cells.min(initial=0) < 0:
                np.minimum.at(low, rays, on_cells)
            return _enlarge(np.where(high >= -low, high, low).reshape(shape), size)

        depth = _enlarge((self._points >= 0).sum(axis=axis), size)
        shadow = np.minimum(depth, 1) * 0.17 - 0.09 * depth / max(depth.max(), 1)
        if self.standard:
            cell = np.quantile(self._cells[axis], 0.45 if axis == SAGITTAL else 0.6)
            anatomy = self.mni_pixels("t1", axis, int(cell))
            anatomy = np.asarray(Image.fromarray(anatomy).resize(size, Image.Resampling.BILINEAR))
            shadow = np.minimum(depth, 1) * 0.2 - 0.16 * anatomy**2
        grey = np.rint(WHITE * np.clip(1 - shadow, 0, 1)).astype(np.uint8)
        return Tile(grey, project, project, sides=_SIDES[axis] if axis == AXIAL else "")

    def scenes(self) -> list[Scene]:
        lattice = _grid([centres[0] for centres in self._centres], self._steps, self._points)
        anatomy, grid = _mni_anatomy() if self.standard else (0.7 * self._mean_image, lattice)
        greys = {"anatomy": (anatomy * ANATOMY_GREYS).astype(np.int8)}
        facts = {"lattice": lattice, "behind": grid, "white": ANATOMY_GREYS}
        return [Scene("slices", self._points, greys, facts)]

    def whereabouts(self, values: np.ndarray) -> str:
        return f"peak at {millimetres(self._coordinates[np.abs(values).argmax()])}"


def _grid(origin: ArrayLike, steps: ArrayLike, cells: np.ndarray) -> dict[str, list[float]]:
    """In mm: the centre of the first of these cells, and the steps to the next."""
    rounded = np.round(np.array([origin, steps], dtype=float), 4).tolist()
    return {"origin": rounded[0], "steps": rounded[1], "shape": list(cells.shape)}


@cache
def _mni_anatomy() -> tuple[np.ndarray, dict[str, list[float]]]:
    values, affine = mni_image("t1")
    positions = (np.arange(low, high + 1, ANATOMY_MM) for low, high in MNI_BOX.T)
    voxels = [
        np.rint((along - affine[axis, 3]) / affine[axis, axis]).astype(int)
        for axis, along in enumerate(positions)
    ]
    anatomy = _dimmed(values[np.ix_(*voxels)] / np.float32(255))
    return anatomy, _grid(MNI_BOX[0], [ANATOMY_MM] * 3, anatomy)


def _dimmed(template: np.ndarray) -> np.ndarray:
    """So that colours stand out from it."""
    return 0.8 * template * np.sqrt(template)


def _upright(plane: np.ndarray) -> np.ndarray:
    """From the lattice's order to rows of pixels, with the second axis pointing up."""
    return np.ascontiguousarray(plane.T[::-1], dtype=np.float32)


def _enlarge(plane: np.ndarray, size: tuple[int, int], smooth: bool = True) -> np.ndarray:
    """A plane of the lattice as upright pixels; ``size`` is their width and height."""
    upright = _upright(plane)
    down, across = _stretch(len(upright), size[1], smooth), _stretch(len(plane), size[0], smooth)
    return down @ upright @ across.T


@cache
def _stretch(cells: int, pixels: int, smooth: bool) -> np.ndarray:
    """Pixel × cell weights of linear interpolation, or else of the nearest cell."""
    positions = np.clip((np.arange(pixels) + 0.5) * cells / pixels - 0.5, 0, cells - 1)
    distances = (positions if smooth else np.rint(positions))[:, None] - np.arange(cells)
    return np.maximum(1 - np.abs(distances), 0).astype(np.float32)
