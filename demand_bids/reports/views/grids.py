"""Points whose place in the brain is unknown, as cells in the order of the file."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import Scene, View
from demand_bids.spaces.geometry import Geometry, VolumeGeometry
from demand_bids.spaces.parts import Vertices

LARGE, SMALL = (840, 130), (250, 120)
_GAP = 6


class GridView(View):
    """``blocks`` maps a caption to its points. They fill columns from the top left."""

    anatomical = False

    def __init__(self, blocks: dict[str, np.ndarray]) -> None:
        self._blocks = {caption: points for caption, points in blocks.items() if len(points)}

    def _tiles(self, width: int, height: int) -> list[Tile]:
        total = sum(map(len, self._blocks.values()))
        cell = min(max(1, int(np.sqrt(width * height / total))), height // 4)
        rows = height // cell
        # With more points than pixels, every so many points are shown.
        stride = max(1, round(total / (width * height)))
        return [
            _tile(points[::stride], rows, cell, caption) for caption, points in self._blocks.items()
        ]

    @cached_property
    def _layouts(self) -> tuple[Layout, Layout]:
        small = [replace(tile, caption="") for tile in self._tiles(*SMALL)]
        return Layout([self._tiles(*LARGE)], dark=False), Layout([small], dark=False)

    def overview(self) -> Layout:
        return self._layouts[0]

    def thumbnail(self) -> Layout:
        return self._layouts[1]

    def scenes(self) -> list[Scene]:
        return [Scene("bars", points, {}, {"name": name}) for name, points in self._blocks.items()]

    def whereabouts(self, values: np.ndarray) -> str:
        return largest_shares(values, self._blocks)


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
        self.labels = [str(tuple(voxel)) for voxel in np.transpose(self._voxels).tolist()]

    def whereabouts(self, values: np.ndarray) -> str:
        strongest = np.argsort(-np.abs(values), kind="stable")[:3]
        places = [", ".join(str(axis[point]) for axis in self._voxels) for point in strongest]
        return "strongest at voxels " + " ".join(f"({place})" for place in places)


class MeshView(GridView):
    """Vertices on a mesh that is not at hand."""

    point, points = "vertex", "vertices"
    description = (
        "This mesh's shape is not at hand, so vertices are drawn in the order of the file, which "
        "shows no anatomy. Open the files on their surface, for instance in Connectome Workbench."
    )

    def __init__(self, geometry: Geometry) -> None:
        sheets = [part for part in geometry.parts() if isinstance(part, Vertices)]
        super().__init__({part.name: np.r_[part.points] for part in sheets})


def largest_shares(values: np.ndarray, blocks: Mapping[str, np.ndarray | slice]) -> str:
    """Which of the named sets of points hold most of a map's region, as a phrase."""
    weights = np.abs(values) * (np.abs(values) > REGION_LEVEL)
    shares = {name: weights[p].sum() / max(weights.sum(), 1e-12) for name, p in blocks.items()}
    largest = sorted(shares, key=lambda name: -shares[name])[:3]
    return ", ".join(f"{shares[name]:.0%} in {name}" for name in largest if shares[name] >= 0.05)


def _tile(points: np.ndarray, rows: int, cell: int, caption: str) -> Tile:
    cells = np.pad(points, (0, -len(points) % rows), constant_values=-1).reshape(-1, rows).T
    pixels = cells.repeat(cell, axis=0).repeat(cell, axis=1)
    if cell >= 6:
        pixels[::cell] = pixels[:, ::cell] = -1
    pixels = np.pad(pixels, _GAP // 2, constant_values=-1)
    filled = pixels >= 0
    base = np.where(filled, WHITE - 6, WHITE)

    def show(values: np.ndarray) -> np.ndarray:
        return values[pixels] * filled

    return Tile(base.astype(np.uint8), show, show, caption)
