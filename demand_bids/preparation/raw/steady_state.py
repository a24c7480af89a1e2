"""Count the volumes acquired before the magnetisation settled."""

import numpy as np

OPENING_VOLUMES = 50
OUTLIER_Z = 3.5
# In a very quiet run, a departure below this share of the signal is not worth a volume.
SMALLEST_DEPARTURE = 0.002
MAD_TO_SD = 1.4826


def count_non_steady(global_signal: np.ndarray) -> int:
    """The number of leading volumes whose mean intensity is an outlier among the first fifty."""
    opening = np.asarray(global_signal, dtype=np.float64)[:OPENING_VOLUMES]
    finite = np.isfinite(opening)
    if not finite.any():
        return 0
    level = np.median(opening[finite])
    departure = np.abs(opening - level)
    spread = MAD_TO_SD * np.median(departure[finite])
    steady = departure <= max(OUTLIER_Z * spread, SMALLEST_DEPARTURE * abs(level))
    return int(np.argmax(steady))
