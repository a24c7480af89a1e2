"""The maps on which guided fits are scored: dual regression with no pull towards the group.

A map that is pulled resembles the group's most where the data says least, so noise would score
best, and a person's lasting noise level would pass for a trait.
"""

from collections.abc import Sequence

import numpy as np

from demand_bids.derivatives.reduction import MAX_COMPONENTS
from demand_bids.group.dual_regression import scaled_inverse, spatial_filters
from demand_bids.group.overlap import Covered

# The least noise that is assumed, as a share of a point's variance.
_NOISE_FLOOR = 0.01


def unshrunk_maps(layers: Sequence[np.ndarray], loadings: Covered, n_volumes: int) -> list[Covered]:
    """A run's version of each layer's rank × point maps, from the loadings of its z-scores.

    The values are in standard errors, where a point's noise is what the first layer leaves. In
    z-scores, the peaks of a clean run would be flattened more than those of a noisy one.
    """
    data, results = loadings.values, list[Covered]()
    freedom = len(data) if len(data) < MAX_COMPONENTS else n_volumes
    for maps in layers:
        filters = spatial_filters(maps, loadings.points)
        courses = data @ filters.T
        lengths = np.linalg.norm(courses, axis=0)
        lengths[lengths == 0] = 1
        courses /= lengths
        inverse, products = scaled_inverse(courses.T @ courses), courses.T @ data
        if not results:
            explained = np.einsum("kv,kv->v", inverse @ products, products)
            left = np.maximum(n_volumes - explained, _NOISE_FLOOR * n_volumes)
            errors = np.sqrt(left / max(freedom - len(maps), 1))
            stored_noise = np.einsum("cv,cv->v", data, data) - explained
            stored_noise *= len(data) / max(len(data) - len(maps), 1)
        # A point's own noise is in the courses, which would hand back the guide from any data.
        filters *= stored_noise
        products -= filters / lengths[:, None]
        products /= errors
        inverse /= np.sqrt(np.diag(inverse)).clip(1e-6)[:, None]
        results.append(Covered(inverse @ products, loadings.points))
    return results


def above_noise(maps: Covered) -> Covered:
    """Less one standard error, or a map's correlations would be those of its empty background."""
    return Covered(maps.values - maps.values.clip(-1, 1), maps.points)


def data_quality(loadings: Covered, n_volumes: int, rank: int) -> np.ndarray:
    """The logarithms of a run's noise-to-signal ratio and of its number of volumes.

    A map's error variance is in proportion to the first over the second, so they count alike.
    The signal is that of the leading ``rank`` components.
    """
    leading = loadings.values[:rank]
    share = np.vdot(leading, leading) / (n_volumes * max(int(loadings.points.sum()), 1))
    share = np.clip(share, 1e-4, 1 - 1e-4)
    return np.log([(1 - share) / share, n_volumes])
