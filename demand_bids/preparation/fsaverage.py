"""The fsaverage5 meshes that nilearn ships."""

from functools import cache

import nibabel as nib
import numpy as np

FSAVERAGE5_VERTICES = 10_242


@cache
def load_mesh(surface: str, hemisphere: str) -> tuple[np.ndarray, np.ndarray]:
    """Vertices (10,242 × 3, mm) and triangles (n × 3).

    ``surface`` is white, pial, infl or sphere, and ``hemisphere`` is left or right.
    """
    # nilearn takes seconds to import, and volume runs never get here.
    from nilearn.datasets import fetch_surf_fsaverage

    path = fetch_surf_fsaverage("fsaverage5")[f"{surface}_{hemisphere}"]
    vertices, triangles = nib.load(path).agg_data(("pointset", "triangle"))
    return vertices, triangles
