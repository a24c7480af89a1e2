"""Volumes that carry no data, because another tool has censored them in place."""

import numpy as np

_SAMPLE = 2000
# A real volume differs from the run's mean, and from its neighbours', by more than this share of
# what is usual. In band-passed runs of real people the least was 0.002.
_STILL = 0.001


def find_blank(values: np.ndarray) -> np.ndarray:
    """Flags rows of volume × point values that are empty or flat, or were made from other rows."""
    sample = values[:, :: max(1, values.shape[1] // _SAMPLE) | 1].astype(np.float64)
    sample[~np.isfinite(sample)] = 0
    filled = np.count_nonzero(sample, axis=1)
    flat = np.array([len(np.unique(row[row != 0])) < 2 for row in sample])
    blank = flat | (2 * filled < filled.max())
    if blank.all():
        return ~blank
    blank |= _is_filler(sample)
    with np.errstate(over="ignore", invalid="ignore"):
        mean_filled = _is_still(sample - sample[~blank].mean(axis=0))
        blank[1:-1] |= _is_still(np.diff(sample, 2, axis=0)) & ~blank[:-2] & ~blank[2:]
    return blank | mean_filled


def _is_filler(rows: np.ndarray) -> np.ndarray:
    """Repeats of the row before, and of one image that stands in many places."""
    seen: dict[bytes, int] = {}
    firsts = np.array([seen.setdefault(row.tobytes(), index) for index, row in enumerate(rows)])
    copies = np.bincount(firsts)[firsts]
    frequent = (copies > np.median(copies) + 1) & (firsts != np.arange(len(rows)))
    return frequent | (np.diff(firsts, prepend=-1) == 0)


def _is_still(differences: np.ndarray) -> np.ndarray:
    energy = np.square(differences).sum(axis=1)
    return energy < _STILL * np.median(energy) if len(energy) else energy > 0


def fill_with_mean(values: np.ndarray, blank: np.ndarray) -> None:
    """In place, so that the blank rows of volume × point values disturb no later step."""
    if blank.any() and not blank.all():
        with np.errstate(invalid="ignore", over="ignore"):
            values[blank] = values.mean(axis=0, where=~blank[:, None], dtype=np.float64)


def fill_with_neighbours(values: np.ndarray, blank: np.ndarray) -> None:
    """In place. A raw head moves, so only a volume near in time can stand in for a blank one."""
    real = np.flatnonzero(~blank)
    for volume in np.flatnonzero(blank) if len(real) else ():
        values[volume] = values[real[np.abs(real - volume).argmin()]]
