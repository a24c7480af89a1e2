"""The cortex, as the lateral and medial sides of each inflated hemisphere."""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw

from demand_bids.reports.pictures import WHITE, Layout, Tile
from demand_bids.reports.views.base import Scene, View, millimetres
from demand_bids.spaces.geometry import Geometry
from demand_bids.spaces.meshes import Mesh
from demand_bids.spaces.parts import Vertices

LARGE_PIXELS, SMALL_PIXELS = 216, 126
STEPS_PER_MM = 8
_SIDES = ("lateral", "medial")


class _Raster(NamedTuple):
    """For the pixels that the mesh covers, three vertices and their weights (3 × pixel)."""

    grey: np.ndarray
    covered: np.ndarray
    vertices: np.ndarray
    weights: np.ndarray


class SurfaceView(View):
    """Vertices on their mesh. A hemisphere without any point is left out."""

    point, points = "vertex", "vertices"

    def __init__(self, geometry: Geometry, zoom: int = 1) -> None:
        self._geometry = geometry
        self._sheets = sheets = [part for part in geometry.parts() if isinstance(part, Vertices)]
        self._large = [
            self._tile(part, side, zoom * LARGE_PIXELS, captioned=True)
            for part in sheets
            for side in (_SIDES if part.name.startswith("left") else _SIDES[::-1])
        ]
        self._small = [[self._tile(part, side, SMALL_PIXELS) for part in sheets] for side in _SIDES]
        self.description = (
            f"Maps lie on the inflated {geometry.mesh_name()} surface; darker grey marks the sulci."
        )

    def _tile(self, part: Vertices, side: str, width: int, *, captioned: bool = False) -> Tile:
        hemisphere = part.name.split()[0]
        # The eye is on the x axis: on the right for the right's lateral side and the left's medial.
        eye = 1 if (hemisphere == "right") == (side == "lateral") else -1
        raster = _rasterise(part.mesh, eye, width)
        points = part.vertex_points()[raster.vertices]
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

    def scenes(self) -> list[Scene]:
        return [_scene(part) for part in self._sheets]

    def whereabouts(self, values: np.ndarray) -> str:
        return f"peak at {millimetres(self._coordinates[np.abs(values).argmax()])}"

    @cached_property
    def _coordinates(self) -> np.ndarray:
        coordinates = self._geometry.coordinates()
        assert coordinates is not None
        return coordinates


def _scene(part: Vertices) -> Scene:
    assert part.mesh is not None
    triangles = part.mesh.drawn_triangles
    drawn = slice(triangles.max() + 1)
    arrays = {
        "triangles": triangles.T,
        "positions": np.rint(part.mesh.inflated[drawn].T * STEPS_PER_MM),
        "greys": np.rint(100 * _shade(part.mesh.sulci[drawn])),
    }
    return Scene("surface", part.vertex_points()[drawn], arrays, {"side": part.name.split()[0]})


def _shade(sulci: np.ndarray) -> np.ndarray:
    """From 0 for black to 1 for white."""
    return 0.8 - 0.07 * np.tanh(3 * sulci)


@cache
def _rasterise(mesh: Mesh, eye: int, width: int) -> _Raster:
    triangles = mesh.drawn_triangles
    vertices = mesh.inflated[: triangles.max() + 1]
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
    # Barycentric: a corner weighs as much as the triangle between the pixel and the other two.
    a, b = (np.roll(flat[corners], turn, axis=0) - pixels for turn in (-1, 1))
    weights = np.abs(a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]) + 1e-6
    weights = (weights / weights.sum(axis=0)).astype(np.float32)

    around = np.bincount(triangles.ravel(), facing.repeat(3)) / np.bincount(triangles.ravel())
    light = (np.maximum(around, 0)[corners] * weights).sum(axis=0)
    shade = _shade((mesh.sulci[corners] * weights).sum(axis=0))
    grey = np.full(shown.shape, WHITE, dtype=np.uint8)
    grey[covered] = WHITE * shade * (0.68 + 0.32 * light)
    return _Raster(grey, covered, corners, weights)
