"""The scores, against the definition worked through with SciPy's labelling of images."""

import numpy as np
from scipy import ndimage, stats

from demand_bids.group.statistics.smoothness import Neighbours
from demand_bids.group.statistics.tfce import HEIGHTS, Enhancer
from demand_bids.spaces.geometry import VolumeGeometry


def by_definition(z):
    scores = np.zeros(z.shape)
    for height in HEIGHTS:
        for above in (z > height, z < -height):
            labels = ndimage.label(above)[0]
            scores += above * np.sqrt(np.bincount(labels.ravel()))[labels] * height**2
    return scores


def test_scores_are_the_sums_over_heights():
    rng, freedom = np.random.default_rng(0), 40
    mask = rng.random((9, 8, 7)) < 0.9
    geometry = VolumeGeometry(mask, np.eye(4))
    z = ndimage.gaussian_filter(rng.normal(size=(4, *mask.shape)), 1, axes=(1, 2, 3)) * mask
    z *= np.reshape([2, 1, 0.1, 2], (4, 1, 1, 1)) / z.std()
    t = stats.t.isf(stats.norm.sf(np.abs(z)), freedom) * np.sign(z)
    correlations = np.float32([geometry.extract(each) for each in t / np.sqrt(t**2 + freedom)])
    expected = np.array([geometry.extract(by_definition(each)) for each in z])
    enhancer = Enhancer(Neighbours(geometry.neighbours()), (1, freedom))
    np.testing.assert_allclose(list(map(enhancer.scores, correlations)), expected, rtol=1e-6)
    np.testing.assert_allclose(enhancer.largest(correlations), expected.max(axis=1), rtol=1e-6)
