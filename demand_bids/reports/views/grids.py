"""Points whose place in the brain is unknown, as cells in the order of the file."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import View
from demand_bids.reports.views.slices import SliceView, lies_in_mni
from demand_bids.spaces.geometry import CiftiGeometry, SurfaceGeometry, VolumeGeometry

LARGE, SMALL = (840, 130), (250, 120)
MIN_VOXEL_SHARE = 0.05
_GAP = 6


class GridView(View):
    """``blocks`` maps a caption to its points. They fill columns from the top left."""

    anatomical = False

    def __init__(self, blocks: dict[str, np.ndarray]) -> None:
        self._blocks = {caption: points for caption, points in blocks.items() if len(points)}

    def _tiles(self, width: int, height: int, *, dark: bool = False) -> list[Tile]:
        total = sum(map(len, self._blocks.values()))
        cell = min(max(1, int(np.sqrt(width * height / total))), height // 4)
        rows = height // cell
        # With more points than pixels, every so many points are shown.
        stride = max(1, round(total / (width * height)))
        return [
            _tile(points[::stride], rows, cell, caption, dark)
            for caption, points in self._blocks.items()
        ]

    @cached_property
    def _layouts(self) -> tuple[Layout, Layout]:
        small = [replace(tile, caption="") for tile in self._tiles(*SMALL)]
        return Layout([self._tiles(*LARGE)], dark=False), Layout([small], dark=False)

    def overview(self) -> Layout:
        return self._layouts[0]

    def thumbnail(self) -> Layout:
        return self._layouts[1]

    def whereabouts(self, values: np.ndarray) -> str:
        return _largest_shares(values, self._blocks)


class ParcelView(GridView):
    """A small image whose voxels stand for parcels."""

    point, points = "voxel", "voxels"
    description = (
        "The image is too small to be a brain, so each voxel is drawn as a cell. Cells fill "
        "columns from the top left, in the order of the file; they show no anatomy."
    )

    def __init__(self, geometry: VolumeGeometry) -> None:
        self._voxels = np.unravel_index(geometry.cells, geometry.mask.shape, order="F")
        super().__init__({"": np.argsort(geometry.cells)})

    def whereabouts(self, values: np.ndarray) -> str:
        strongest = np.argsort(-np.abs(values), kind="stable")[:3]
        places = [", ".join(str(axis[point]) for axis in self._voxels) for point in strongest]
        return "strongest at voxels " + " ".join(f"({place})" for place in places)


class MeshView(GridView):
    """A pair of hemispheres on a mesh that is not at hand."""

    point, points = "vertex", "vertices"
    description = (
        "This mesh's shape is not at hand, so vertices are drawn in the order of the file, "
        "which shows no anatomy. Open the GIFTI files on their surface to see the maps."
    )

    def __init__(self, geometry: SurfaceGeometry) -> None:
        left = geometry.cells < geometry.n_left
        super().__init__(
            {"left cortex": np.flatnonzero(left), "right cortex": np.flatnonzero(~left)}
        )


class CiftiView(GridView):
    """Grayordinates; the voxels among them are also shown on slices."""

    point, points = "grayordinate", "grayordinates"
    description = (
        "A CIFTI file holds no mesh, so grayordinates are drawn in the order of the file, which "
        "shows no anatomy. Open the dscalar files in Connectome Workbench to see the cortex."
    )

    def __init__(self, geometry: CiftiGeometry) -> None:
        models = geometry.brain_models
        names, is_voxel = models.name[geometry.cells], models.volume_mask[geometry.cells]
        self._structures = {
            _structure(name): np.flatnonzero(names == name) for name in dict.fromkeys(names)
        }
        surfaces = {name: p for name, p in self._structures.items() if not is_voxel[p[0]]}
        self._voxel_points = np.flatnonzero(is_voxel)
        super().__init__({**surfaces, "voxels": self._voxel_points})
        self._slices = None
        if is_voxel.any():
            numbers = np.zeros(models.volume_shape, dtype=int)
            numbers[tuple(models.voxel[geometry.cells[is_voxel]].T)] = self._voxel_points + 1
            volume = VolumeGeometry(numbers > 0, models.affine)
            self._voxel_points = volume.extract(numbers) - 1
            self._slices = SliceView(volume, standard=lies_in_mni(volume))
            self.description += " Maps that reach into the voxels are also shown on slices."

    @cached_property
    def _dark_tiles(self) -> list[Tile]:
        return self._tiles(*LARGE, dark=True)

    @cached_property
    def _dark_thumbnails(self) -> list[Tile]:
        return [replace(tile, caption="") for tile in self._tiles(*SMALL, dark=True)]

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        chosen = self._voxel_points
        if self._slices is None:
            return super().detail(values)
        rows = [self._dark_tiles]
        strong = np.abs(values) > REGION_LEVEL
        if strong[chosen].sum() > MIN_VOXEL_SHARE * strong.sum():
            (slices,) = self._slices.detail(values[chosen])[0].rows
            rows.append([_on_subset(tile, chosen) for tile in slices])
        return Layout(rows, dark=True), Layout([self._dark_thumbnails], dark=True)

    def whereabouts(self, values: np.ndarray) -> str:
        return _largest_shares(values, self._structures)


def _on_subset(tile: Tile, points: np.ndarray) -> Tile:
    return replace(
        tile,
        blend=lambda values: tile.blend(values[points]),
        pick=lambda values: tile.pick(values[points]),
    )


def _structure(name: str) -> str:
    """From CIFTI_STRUCTURE_CORTEX_LEFT to left cortex."""
    words = name.removeprefix("CIFTI_STRUCTURE_").lower().split("_")
    return " ".join(words[-1:] + words[:-1] if words[-1] in ("left", "right") else words)


def _largest_shares(values: np.ndarray, blocks: dict[str, np.ndarray]) -> str:
    weights = np.abs(values) * (np.abs(values) > REGION_LEVEL)
    shares = {name: weights[p].sum() / max(weights.sum(), 1e-12) for name, p in blocks.items()}
    largest = sorted(shares, key=lambda name: -shares[name])[:3]
    return ", ".join(f"{shares[name]:.0%} in {name}" for name in largest if shares[name] >= 0.05)


def _tile(points: np.ndarray, rows: int, cell: int, caption: str, dark: bool) -> Tile:
    cells = np.pad(points, (0, -len(points) % rows), constant_values=-1).reshape(-1, rows).T
    pixels = cells.repeat(cell, axis=0).repeat(cell, axis=1)
    if cell >= 6:
        pixels[::cell] = pixels[:, ::cell] = -1
    pixels = np.pad(pixels, _GAP // 2, constant_values=-1)
    filled = pixels >= 0
    base = np.where(filled, 12, 0) if dark else np.where(filled, WHITE - 6, WHITE)

    def show(values: np.ndarray) -> np.ndarray:
        return values[pixels] * filled

    return Tile(base.astype(np.uint8), show, show, caption)
