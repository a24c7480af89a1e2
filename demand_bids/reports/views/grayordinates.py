"""CIFTI: the cortex as any surface is shown, above slices through the subcortical voxels."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import Scene, View, millimetres
from demand_bids.reports.views.grids import largest_shares
from demand_bids.reports.views.slices import AXIAL, CORONAL, SAGITTAL, Slice, SliceView, lies_in_mni
from demand_bids.spaces.geometry import CiftiGeometry, VolumeGeometry
from demand_bids.spaces.parts import Voxels


class CiftiView(View):
    """``cortex`` shows the vertices, and is None where there are only voxels."""

    point, points = "grayordinate", "grayordinates"

    def __init__(self, geometry: CiftiGeometry, cortex: View | None) -> None:
        self._geometry, self._cortex = geometry, cortex
        blocks = [part for part in geometry.parts() if isinstance(part, Voxels)]
        self._voxels = _Subcortex(blocks, geometry.brain_models.volume_shape) if blocks else None
        self.anatomical = cortex is None or cortex.anatomical
        sentences = [cortex.description] if cortex else []
        if blocks:
            sentences.append(
                "A map that reaches into the subcortical voxels is also shown on slices, with the "
                "left on the left; darker grey marks the structures that the file holds."
            )
        self.description = " ".join(sentences)

    def overview(self) -> Layout:
        rows = [*self._cortex.overview().rows] if self._cortex else []
        return Layout([*rows, self._voxels.spread] if self._voxels else rows, dark=False)

    def thumbnail(self) -> Layout:
        rows = [*self._cortex.thumbnail().rows] if self._cortex else []
        return Layout([*rows, self._voxels.projections] if self._voxels else rows, dark=False)

    def detail(self, values: np.ndarray) -> tuple[Layout, Layout]:
        rows = [*self._cortex.overview().rows] if self._cortex else []
        if self._voxels and (self._voxels.reached_by(values) or not rows):
            rows.append(self._voxels.richest(values))
        return Layout(rows, dark=False), self.thumbnail()

    def scenes(self) -> list[Scene]:
        return [scene for part in (self._cortex, self._voxels) if part for scene in part.scenes()]

    def whereabouts(self, values: np.ndarray) -> str:
        shares = largest_shares(values, {part.name: part.points for part in self._geometry.parts()})
        if (coordinates := self._geometry.coordinates()) is None:
            return shares
        peak = f"peak at {millimetres(coordinates[np.abs(values).argmax()])}"
        return f"{peak}; {shares}" if shares else peak


class _Subcortex:
    """Pale tiles of the voxels, which take values over all of the geometry's points."""

    def __init__(self, blocks: list[Voxels], shape: tuple[int, ...]) -> None:
        numbers = np.zeros(shape, dtype=int)
        for block in blocks:
            numbers[tuple(block.voxels.T)] = np.r_[block.points] + 1
        volume = VolumeGeometry(numbers > 0, blocks[0].affine)
        self._points = volume.extract(numbers) - 1
        self._view = SliceView(volume, standard=lies_in_mni(volume))
        self._tiles: dict[Tile, Tile] = {}

    def scenes(self) -> list[Scene]:
        return [scene.of(self._points) for scene in self._view.scenes()]

    def reached_by(self, values: np.ndarray) -> bool:
        return bool((np.abs(values[self._points]) > REGION_LEVEL).any())

    @cached_property
    def spread(self) -> list[Tile]:
        counts = {SAGITTAL: 1, CORONAL: 1, AXIAL: 3}
        return [self._pale(s) for axis, n in counts.items() for s in self._view.spread(axis, n)]

    def richest(self, values: np.ndarray) -> list[Tile]:
        (slices,) = self._view.detail(values[self._points])[0].rows
        return [self._pale(tile) for tile in slices if isinstance(tile, Slice)]

    @cached_property
    def projections(self) -> list[Tile]:
        return [self._on_all_points(tile) for tile in self._view.thumbnail().rows[0]]

    def _pale(self, tile: Slice) -> Tile:
        if tile not in self._tiles:
            shadow = 0.2 * tile.pick(np.ones(len(self._points), dtype=np.float32))
            if self._view.standard:
                anatomy = self._view.mni_pixels("t1", tile.axis, tile.cell)
                shadow += 0.4 * np.minimum(anatomy / 0.3, 1) * (1.05 - anatomy)
            grey = np.rint(WHITE * (1 - shadow)).astype(np.uint8)
            self._tiles[tile] = replace(self._on_all_points(tile), base=grey)
        return self._tiles[tile]

    def _on_all_points(self, tile: Tile) -> Tile:
        return Tile(
            tile.base,
            lambda values: tile.blend(values[self._points]),
            lambda values: tile.pick(values[self._points]),
            tile.caption,
            tile.sides,
        )
