"""How each kind of geometry is shown: slices, surfaces, or a plain grid of points."""

import numpy as np

from demand_bids.reports.views.base import View
from demand_bids.reports.views.grayordinates import CiftiView
from demand_bids.reports.views.grids import MeshView, ParcelView
from demand_bids.reports.views.parcels import AtlasView, BarView
from demand_bids.reports.views.slices import SliceView, lies_in_mni
from demand_bids.reports.views.surfaces import SurfaceView
from demand_bids.spaces.geometry import (
    CiftiGeometry,
    Geometry,
    VolumeGeometry,
)
from demand_bids.spaces.parcels import ParcelGeometry
from demand_bids.spaces.parts import Vertices

MIN_BRAIN_VOXELS = 1000


def choose_view(
    geometry: Geometry, space: str | None, reference: np.ndarray | None = None, zoom: int = 1
) -> View:
    """The best view of these points. ``reference`` is a mean image over the whole grid.

    ``zoom`` multiplies the pixels across a surface; slices already show all that there is.
    """
    if isinstance(geometry, ParcelGeometry):
        if geometry.atlas is None:
            return BarView(geometry)
        return AtlasView(
            geometry, choose_view(geometry.dense, geometry.atlas.space or "MNI", zoom=zoom)
        )
    if isinstance(geometry, CiftiGeometry):
        return CiftiView(geometry, _vertex_view(geometry, zoom))
    if surface := _vertex_view(geometry, zoom):
        return surface
    assert isinstance(geometry, VolumeGeometry)
    standard = geometry.is_standard(space) and lies_in_mni(geometry)
    solid = geometry.n_points >= MIN_BRAIN_VOXELS and min(geometry.mask.shape) > 2
    return SliceView(geometry, standard, reference) if standard or solid else ParcelView(geometry)


def _vertex_view(geometry: Geometry, zoom: int) -> View | None:
    meshes = [part.mesh for part in geometry.parts() if isinstance(part, Vertices)]
    if not meshes:
        return None
    return SurfaceView(geometry, zoom) if all(meshes) else MeshView(geometry)
