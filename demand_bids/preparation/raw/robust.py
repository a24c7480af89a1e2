"""Weights that keep a few badly fitting points from steering a least-squares fit."""

import numpy as np


def cauchy_weights(residual: np.ndarray, support: np.ndarray, *, width: float) -> np.ndarray:
    """One for a perfect fit, and a half at `width` times the mean absolute residual.

    `support` weighs the points in that mean.
    """
    scale = width * np.vdot(support, np.abs(residual)) / support.sum()
    return 1 / (1 + (residual / scale) ** 2) if scale > 0 else np.ones_like(residual)
