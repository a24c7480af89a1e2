"""Correlating two sets of maps and pairing them one to one."""

import numpy as np
from scipy.optimize import linear_sum_assignment


def unit_rows(maps: np.ndarray) -> np.ndarray:
    """Centre each row of a map × point array and scale it to length 1. A flat row becomes 0."""
    centred = np.array(maps, dtype=np.float32)
    centred -= centred.mean(axis=1, keepdims=True, dtype=np.float64).astype(np.float32)
    lengths = np.linalg.norm(centred, axis=1, keepdims=True)
    return np.divide(centred, lengths, out=np.zeros_like(centred), where=lengths > 0)


def correlate(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Pearson correlations (m × n) between m × point and n × point maps; 0 for a flat map."""
    return np.clip(unit_rows(first) @ unit_rows(second).T, -1, 1).astype(np.float64)


def assign(correlations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pair rows with columns so that the summed correlation is largest.

    Returns, for each row, its partner's column (-1 without one) and their correlation (then 0).
    """
    rows, columns = linear_sum_assignment(correlations, maximize=True)
    partners = np.full(len(correlations), -1)
    scores = np.zeros(len(correlations))
    partners[rows], scores[rows] = columns, correlations[rows, columns]
    return partners, scores


def matched_mean(correlations: np.ndarray) -> float:
    """Mean correlation of the best pairing, where a spare map on either side scores 0."""
    size = max(correlations.shape)
    return float(assign(correlations)[1].sum() / size) if size else 0.0


def agreement(first: np.ndarray, second: np.ndarray) -> float:
    """How alike two independent sets of maps (each map × point) are; symmetric."""
    return matched_mean(correlate(first, second))


def recovery(truth: np.ndarray, found: np.ndarray) -> float:
    """Mean correlation of each true map with its one-to-one partner; a missed map scores 0."""
    return float(assign(correlate(truth, found))[1].mean())
