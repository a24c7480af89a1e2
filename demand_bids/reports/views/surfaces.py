"""fsaverage, as the lateral and medial sides of each inflated hemisphere."""

from functools import cache
from typing import NamedTuple

import nibabel as nib
import numpy as np
from PIL import Image, ImageDraw

from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import View, millimetres
from demand_bids.spaces.bundled import bundled_file
from demand_bids.spaces.fsaverage import FSAVERAGE5_VERTICES, load_mesh
from demand_bids.spaces.geometry import SurfaceGeometry

LARGE_PIXELS, SMALL_PIXELS = 216, 126


class _Raster(NamedTuple):
    """For the pixels that the mesh covers, three vertices and their weights (3 × pixel)."""

    grey: np.ndarray
    covered: np.ndarray
    vertices: np.ndarray
    weights: np.ndarray


class SurfaceView(View):
    """A finer mesh is shown at the vertices that it shares with fsaverage5."""

    point, points = "vertex", "vertices"
    description = "Maps lie on the inflated fsaverage5 surface; darker grey marks the sulci."

    def __init__(self, geometry: SurfaceGeometry) -> None:
        self._geometry = geometry
        self._coordinates = geometry.coordinates()
        points = geometry.unmask(np.arange(1, geometry.n_points + 1)) - 1
        self._points = dict(zip(("left", "right"), points.reshape(2, -1), strict=True))
        order = [("left", "lateral"), ("left", "medial"), ("right", "medial"), ("right", "lateral")]
        self._large = [self._tile(*sides, LARGE_PIXELS, captioned=True) for sides in order]
        self._small = [
            [self._tile(hemisphere, side, SMALL_PIXELS) for hemisphere in self._points]
            for side in ("lateral", "medial")
        ]

    @staticmethod
    def can_show(geometry: SurfaceGeometry) -> bool:
        return geometry.on_fsaverage and geometry.n_left >= FSAVERAGE5_VERTICES

    def _tile(self, hemisphere: str, side: str, width: int, *, captioned: bool = False) -> Tile:
        raster = _rasterise(hemisphere, side, width)
        points = self._points[hemisphere][raster.vertices]
        weights = raster.weights * (points >= 0)
        nearest = np.take_along_axis(points, raster.weights.argmax(axis=0)[None], 0)[0]

        def spread(pixels: np.ndarray) -> np.ndarray:
            field = np.zeros(raster.grey.shape, dtype=np.float32)
            field[raster.covered] = pixels
            return field

        letter = hemisphere[0].upper()
        return Tile(
            raster.grey,
            lambda values: spread((values[points] * weights).sum(axis=0)),
            lambda values: spread(values[nearest] * (nearest >= 0)),
            f"{letter} {side}" if captioned else letter * (side == "medial"),
        )

    def overview(self) -> Layout:
        return Layout([self._large], dark=False)

    def thumbnail(self) -> Layout:
        return Layout(self._small, dark=False)

    def whereabouts(self, values: np.ndarray) -> str:
        assert self._coordinates is not None
        peak = (np.abs(values) * np.isfinite(self._coordinates[:, 0])).argmax()
        return f"peak at {millimetres(self._coordinates[peak])}"


@cache
def _rasterise(hemisphere: str, side: str, width: int) -> _Raster:
    vertices, triangles = load_mesh("infl", hemisphere)
    # The eye is on the x axis: on the right for the right's lateral side and the left's medial.
    eye = 1 if (hemisphere == "right") == (side == "lateral") else -1
    flat = vertices[:, 1:] * [eye, -1]
    flat = (flat - flat.min(axis=0)) * (width - 8) / np.ptp(flat[:, 0]) + 4
    normals = np.cross(*(vertices[triangles[:, i]] - vertices[triangles[:, 0]] for i in (1, 2)))
    facing = eye * normals[:, 0] / np.linalg.norm(normals, axis=1)
    front = np.flatnonzero(facing > 0)
    front = front[np.argsort(eye * vertices[triangles[front], 0].sum(axis=1))]

    image = Image.new("I", (width, int(flat[:, 1].max()) + 5), -1)
    draw = ImageDraw.Draw(image)
    outlines = flat[triangles[front]].reshape(-1, 6).tolist()
    for number, corners in zip(front.tolist(), outlines, strict=True):
        draw.polygon(corners, fill=number)
    shown = np.asarray(image)
    covered = shown >= 0
    corners = triangles[shown[covered]].T
    pixels = np.argwhere(covered)[:, ::-1] + 0.5
    weights = 1 / (np.square(flat[corners] - pixels).sum(axis=2) + 0.25)
    weights = (weights / weights.sum(axis=0)).astype(np.float32)

    depth = nib.load(bundled_file(f"fsaverage5/sulc_{hemisphere}.gii.gz")).agg_data()
    sulcal = np.tanh(3 * (depth[corners] * weights).sum(axis=0))
    grey = np.full(shown.shape, WHITE, dtype=np.uint8)
    grey[covered] = WHITE * (0.8 - 0.07 * sulcal) * (0.68 + 0.32 * facing[shown[covered]])
    return _Raster(grey, covered, corners, weights)
