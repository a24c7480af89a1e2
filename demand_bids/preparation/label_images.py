"""Telling an image of labels from a map."""

import numpy as np

# Resampling and single precision leave whole numbers this far off.
_JITTER = 0.05
# A header's slope can leave them further off, but then each still has a whole number to itself.
_SCALING = 0.25


def as_labels(values: np.ndarray) -> np.ndarray | None:
    """The whole numbers that finite values stand for; None if they are a map."""
    labels = np.rint(values) if values.dtype.kind == "f" else values
    if not labels.any() or np.abs(labels).max() >= 2**31:
        return None
    off = np.abs(values - labels).max()
    if off > _SCALING or (off > _JITTER and len(np.unique(values)) > len(np.unique(labels))):
        return None
    return labels.astype(np.int32)
