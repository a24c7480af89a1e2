"""Parcels: painted on their atlas's voxels and vertices, or as bars where there is no atlas."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import Scene, View
from demand_bids.spaces.parcels import ParcelGeometry

LARGE, SMALL = (840, 120), (250, 70)
_NAMED = 3


class AtlasView(View):
    """``dense`` is a view of the geometry's voxels and vertices."""

    point, points = "parcel", "parcels"

    def __init__(self, geometry: ParcelGeometry, dense: View) -> None:
        self._geometry, self._dense = geometry, dense
        self.anatomical, self.labels = dense.anatomical, _labels(geometry)
        self.description = f"Each parcel is filled with its value. {dense.description}"

    def _painted(self, layout: Layout) -> Layout:
        owners = self._geometry.owners

        def paint(tile: Tile) -> Tile:
            return replace(
                tile,
                blend=lambda values: tile.blend(values.take(owners)),
                pick=lambda values: tile.pick(values.take(owners)),
            )

        return layout._replace(rows=[[paint(tile) for tile in row] for row in layout.rows])

    def overview(self) -> Layout:
        return self._painted(self._dense.overview())

    def thumbnail(self) -> Layout:
        return self._painted(self._dense.thumbnail())

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        main, beside = self._dense.detail(values[self._geometry.owners])
        return self._painted(main), self._painted(beside)

    def scenes(self) -> list[Scene]:
        return [scene.of(self._geometry.owners) for scene in self._dense.scenes()]

    def whereabouts(self, values: np.ndarray) -> str:
        return _strongest(self.labels, values)


class BarView(View):
    """A bar chart over all parcels of the input, so that everyone's charts line up."""

    point, points = "parcel", "parcels"
    anatomical = False
    description = (
        "No atlas says where the parcels lie, so each is drawn as a bar, in the order of the "
        "input's columns. A bar's height is its share of the map's peak."
    )

    def __init__(self, geometry: ParcelGeometry) -> None:
        self._geometry, self.labels = geometry, _labels(geometry)
        caption = f"columns 1 to {len(geometry.labels)}"
        self._large = Layout([[self._bars(*LARGE, caption)]], dark=False)
        self._small = Layout([[self._bars(*SMALL)]], dark=False)

    def _bars(self, width: int, height: int, caption: str = "") -> Tile:
        count = len(self._geometry.labels)
        starts = np.arange(width) * count // width
        # Wide bars get a gap. Where parcels share a pixel, the largest shows.
        drawn = (np.diff(starts, prepend=-1) == 0) | (width < 4 * count)
        heights = np.linspace(1, 0, height, endpoint=False)[:, None] - 0.5 / height
        base = np.full((height, width), WHITE - 2, dtype=np.uint8)
        base[:: height // 4], base[-1] = WHITE - 8, WHITE // 2

        def bars(values: np.ndarray) -> np.ndarray:
            every = self._geometry.unmask(values.astype(np.float32))
            high, low = np.maximum.reduceat(every, starts), np.minimum.reduceat(every, starts)
            tops = np.where(high >= -low, high, low) * drawn
            # Weak bars take the palest colour, where a brain map would leave them out.
            colours = np.sign(tops) * np.maximum(np.abs(tops), 1.01 * REGION_LEVEL)
            return colours * (heights < np.abs(tops))

        def stripes(values: np.ndarray) -> np.ndarray:
            return np.tile(self._geometry.unmask(values)[starts] * drawn, (height, 1))

        return Tile(base, bars, stripes, caption)

    def overview(self) -> Layout:
        return self._large

    def thumbnail(self) -> Layout:
        return self._small

    def scenes(self) -> list[Scene]:
        points = self._geometry.unmask(np.arange(1, self._geometry.n_points + 1)) - 1
        return [Scene("bars", points, {}, {"name": ""})]

    def whereabouts(self, values: np.ndarray) -> str:
        return _strongest(self.labels, values)


def _labels(geometry: ParcelGeometry) -> list[str]:
    return [geometry.labels[cell] for cell in geometry.cells]


def _strongest(names: Sequence[str], values: np.ndarray) -> str:
    labels = [names[point] for point in np.argsort(-np.abs(values), kind="stable")[:_NAMED]]
    if all(label.isdigit() for label in labels):
        return f"strongest in parcels {', '.join(labels)}"
    # Names such as Schaefer's begin alike.
    starts = [0, *(end for end, letter in enumerate(labels[0], 1) if letter == "_")]
    shared = max(end for end in starts if len({label[:end] for label in labels}) == 1)
    shortened = ["…" * bool(shared) + label[shared:] for label in labels[1:]]
    return f"strongest in {', '.join([labels[0], *shortened])}"
