"""The fsaverage5 meshes that nilearn ships."""

from functools import cache

import nibabel as nib
import numpy as np

from demand_bids.spaces.bundled import bundled_file

FSAVERAGE5_VERTICES = 10_242


@cache
def load_mesh(surface: str, hemisphere: str) -> tuple[np.ndarray, np.ndarray]:
    """Vertices (10,242 × 3, mm) and triangles (n × 3).

    ``surface`` is white, pial, infl or sphere, and ``hemisphere`` is left or right.
    """
    path = bundled_file(f"fsaverage5/{surface}_{hemisphere}.gii.gz")
    vertices, triangles = nib.load(path).agg_data(("pointset", "triangle"))
    return vertices, triangles
