"""Low- to high-dimensional spatial ICA."""

from collections.abc import Sequence

import numpy as np
from sklearn.decomposition import fastica

from demand_bids.decomposition.base import Factors
from demand_bids.decomposition.peers.peer import (
    DensePeer,
    fit_weights,
    principal_axes,
    sample_voxels,
)
from demand_bids.decomposition.start import skew_signs

MAX_ITERATIONS = 200
TOLERANCE = 1e-4


class DeepICA(DensePeer):
    """FastICA of the data at each layer's rank, with voxels as the samples.

    Principal subspaces are nested, so a lower order's time courses are an exact mixture of a higher
    order's; that mixture is the layer's weights. The loss is the mean log cosh of the sources.
    """

    def _factorise(
        self, data: np.ndarray, ranks: tuple[int, ...], rng: np.random.Generator
    ) -> list[Factors]:
        found = spatial_ica(data, ranks, rng)
        return fit_weights(data, [each.maps for each in found], [each.loss_curve for each in found])


def spatial_ica(data: np.ndarray, orders: Sequence[int], rng: np.random.Generator) -> list[Factors]:
    """For each order, row × order courses and order × voxel maps with positive skew."""
    axes, singular = principal_axes(data, max(orders))
    sample = sample_voxels(data, rng)
    results = []
    for order in orders:
        whitening = (axes[:, :order] / singular[:order]).T * data.shape[1] ** 0.5
        unmixing, curve = _unmix(whitening @ sample, rng)
        maps = (unmixing @ whitening) @ data
        signs = skew_signs(maps)
        courses = np.linalg.pinv(unmixing @ whitening) * signs
        results.append(Factors(courses, maps * signs[:, None], curve))
    return results


def _unmix(scores: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The square matrix that makes the rows of order × voxel principal scores independent."""
    # In float32, a step with nearly Gaussian sources can collapse all of them into one.
    centred = scores - scores.mean(axis=1, keepdims=True, dtype=np.float64)
    variances, axes = np.linalg.eigh(centred @ centred.T / centred.shape[1])
    # A score that is the same in all voxels has no variance left to scale up.
    # Rounding decides the axes of nearly equal variances, so the whitening must be symmetric.
    whitening = (axes / np.sqrt(np.maximum(variances, 1e-4))) @ axes.T
    white = whitening @ centred
    rotation = np.linalg.qr(rng.standard_normal((len(white), len(white))))[0]
    curve = []

    def log_cosh(sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = np.abs(sources)
        curve.append(float(np.mean(size + np.log1p(np.exp(-2 * size)))) - np.log(2))
        slopes = np.tanh(sources)
        # The offset keeps the step invertible when a source is flat.
        return slopes, 1 + 1e-4 - np.einsum("kv,kv->k", slopes, slopes) / slopes.shape[1]

    # One step a call: scikit-learn then issues no warning, which a thread could not catch.
    for _ in range(MAX_ITERATIONS):
        previous = rotation
        rotation = fastica(
            white.T,
            whiten=False,
            fun=log_cosh,
            w_init=rotation,
            max_iter=1,
            tol=2.0,
            compute_sources=False,
        )[1]
        if 1 - np.abs(np.einsum("ij,ij->i", rotation, previous)).min() < TOLERANCE:
            break
    return (rotation @ whitening).astype(np.float32), np.array(curve)
