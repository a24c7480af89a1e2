"""Small CIFTI runs on the real fsLR mesh."""

import nibabel as nib
import numpy as np
from nibabel.affines import from_matvec

from demand_bids.spaces.meshes import find_mesh

AFFINE = from_matvec(np.diag([-2.0, 2, 2]), [90, -126, -72])


def patches():
    """Brain models of 400 points: some left visual and motor cortex, and both thalami."""
    axis, cortex = nib.cifti2.BrainModelAxis, find_mesh("fsLR", 32_492, "left").midthickness
    places = [(-6, -80, 8), (-38, -22, 56)]
    near = [np.linalg.norm(cortex - place, axis=1).argsort()[:100] for place in places]
    models = axis.from_surface(np.concatenate([np.sort(v) for v in near]), 32_492, "cortex_left")
    for side, x in (("right", 40), ("left", 45)):
        mask = np.zeros((91, 109, 91), dtype=bool)
        mask[x : x + 5, 52:57, 38:42] = True
        models += axis.from_mask(mask, f"thalamus_{side}", AFFINE)
    return models


def patch_series(seed):
    """60 volumes, with one network in each of the four patches."""
    rng = np.random.default_rng(seed)
    maps = np.arange(400) // 100 == np.arange(4)[:, None]
    return np.rint(8 * rng.normal(size=(60, 4)) @ maps + 4 * rng.normal(size=(60, 400)))
