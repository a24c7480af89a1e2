"""Which volumes are kept, and when too few are."""

import numpy as np

from demand_bids.errors import RunExcluded

MIN_DEGREES_OF_FREEDOM = 15
ENOUGH_SECONDS = 300


def keep_volumes(
    n_volumes: int, n_non_steady: int, displacement: np.ndarray | None, threshold: float
) -> np.ndarray:
    """Flags the steady volumes whose framewise displacement is at most ``threshold`` (0: any)."""
    kept = np.arange(n_volumes) >= n_non_steady
    if threshold and displacement is not None:
        kept &= displacement <= threshold
    return kept


def require_enough(kept: np.ndarray, n_non_steady: int, repetition_time: float) -> None:
    """Exclude a run that censoring has cut to less than half and to less than five minutes."""
    n_kept, n_steady = int(kept.sum()), len(kept) - n_non_steady
    if 2 * n_kept < n_steady and n_kept * repetition_time < ENOUGH_SECONDS:
        raise RunExcluded(
            f"Too few volumes: censoring leaves {n_kept} of {n_steady}, which is "
            f"less than half and less than {ENOUGH_SECONDS // 60} minutes. A higher "
            "--fd-threshold keeps more."
        )
    if n_kept <= MIN_DEGREES_OF_FREEDOM:
        raise RunExcluded(
            f"Too few volumes: {n_kept} of {len(kept)} are left after dropping non-steady and "
            f"censored ones, and more than {MIN_DEGREES_OF_FREEDOM} are needed."
        )


def split_in_two(kept: np.ndarray) -> tuple[slice, slice]:
    """The spans of the first and the second half of the kept volumes."""
    volumes = np.flatnonzero(kept)
    middle = len(volumes) // 2
    return slice(volumes[0], volumes[middle - 1] + 1), slice(volumes[middle], volumes[-1] + 1)
