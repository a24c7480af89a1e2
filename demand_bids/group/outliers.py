"""Values far from the rest of a cohort."""

import numpy as np
from scipy.stats import median_abs_deviation

# Iglewicz and Hoaglin's limit for the modified z-score.
OUTLIER_Z = 3.5
MIN_COHORT = 5


def deviations(values: np.ndarray, smallest_spread: float) -> np.ndarray:
    """-1 for a low outlier, 1 for a high one and otherwise 0, NaN included.

    ``smallest_spread`` keeps a trivial difference from standing out in a very uniform cohort.
    """
    known = values[np.isfinite(values)]
    if len(known) < MIN_COHORT:
        return np.zeros(len(values), dtype=int)
    spread = max(float(median_abs_deviation(known, scale="normal")), smallest_spread)
    scores = np.nan_to_num((values - np.median(known)) / spread)
    return (np.sign(scores) * (np.abs(scores) > OUTLIER_Z)).astype(int)
