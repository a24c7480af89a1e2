"""Two orders of fsaverage3 and fsaverage4 are in use, and a file does not say which it has."""

import numpy as np

from demand_bids.spaces.fsaverage import coarse_mesh
from demand_bids.spaces.geometry import Geometry
from demand_bids.spaces.parts import Vertices

_ORDERS = {"fsaverage3": 3, "fsaverage4": 4}
_MOST_VOLUMES = 200
# Far above the chance difference of two means over thousands of pairs.
_CLEAR_MARGIN = 0.05


def order_warnings(values: np.ndarray, geometry: Geometry) -> list[str]:
    """Warn if demeaned volume × point values are smoother in fsaverage5's order than in ours."""
    name = geometry.mesh_name()
    if name not in _ORDERS:
        return []
    on_fsaverage5, ours, other = coarse_mesh(_ORDERS[name])[1], [], []
    for part in geometry.parts():
        if isinstance(part, Vertices) and part.mesh:
            ours.append(part.vertex_points()[part.mesh.edges])
            other.append(part.vertex_points()[on_fsaverage5[part.mesh.edges]])
    late = values[-_MOST_VOLUMES:]
    unit = late / np.maximum(np.linalg.norm(late, axis=0), 1e-30)

    def correlation(edges: list[np.ndarray]) -> float:
        pairs = np.hstack(edges)
        first, second = pairs[:, (pairs >= 0).all(axis=0)]
        return float(np.vdot(unit[:, first], unit[:, second])) / max(len(first), 1)

    if correlation(other) < correlation(ours) + _CLEAR_MARGIN:
        return []
    return [
        f"The vertices seem to be in the order of fsaverage5, not of FreeSurfer's {name}, so "
        "smoothing, names and pictures are wrong. Use fsaverage5, or resample with mri_surf2surf."
    ]
