"""How each kind of geometry is shown: slices, surfaces, or a plain grid of points."""

import numpy as np

from demand_bids.reports.views.base import View
from demand_bids.reports.views.grids import CiftiView, MeshView, ParcelView
from demand_bids.reports.views.slices import SliceView, lies_in_mni
from demand_bids.reports.views.surfaces import SurfaceView
from demand_bids.spaces.geometry import (
    CiftiGeometry,
    Geometry,
    SurfaceGeometry,
    VolumeGeometry,
)

MIN_BRAIN_VOXELS = 1000


def choose_view(geometry: Geometry, space: str | None, reference: np.ndarray | None = None) -> View:
    """The best view of these points. ``reference`` is a mean image over the whole grid."""
    if isinstance(geometry, CiftiGeometry):
        return CiftiView(geometry)
    if isinstance(geometry, SurfaceGeometry):
        return SurfaceView(geometry) if SurfaceView.can_show(geometry) else MeshView(geometry)
    assert isinstance(geometry, VolumeGeometry)
    standard = geometry.is_standard(space) and lies_in_mni(geometry)
    solid = geometry.n_points >= MIN_BRAIN_VOXELS and min(geometry.mask.shape) > 2
    return SliceView(geometry, standard, reference) if standard or solid else ParcelView(geometry)
