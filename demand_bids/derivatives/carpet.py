"""Small carpet plots, stored so that reports can be redrawn without the images."""

import numpy as np

from demand_bids.derivatives.schema import CARPET_STEPS

MAX_POINTS = 400


def carpet(values: np.ndarray, rows: np.ndarray, scaled_by: np.ndarray) -> np.ndarray:
    """Volume × point int8 z-scores of an even sample of the points.

    ``values`` holds the volumes flagged in ``rows``, and the others are 0. The mean and spread come
    from the volumes flagged in ``scaled_by``.
    """
    points = np.linspace(0, values.shape[1] - 1, min(MAX_POINTS, values.shape[1])).astype(int)
    sample = np.zeros((len(rows), len(points)))
    sample[rows] = values[:, points]
    spread = sample[scaled_by].std(axis=0)
    scores = (sample - sample[scaled_by].mean(axis=0)) / np.where(spread > 0, spread, 1)
    return np.clip(np.rint(scores * CARPET_STEPS * rows[:, None]), -127, 127).astype(np.int8)
