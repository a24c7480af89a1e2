"""DEMAND: a sparse, bounded factorisation in layers."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import linalg, sparse

from demand_bids.decomposition.base import Factors, HierarchicalDecomposition


class DEMAND(HierarchicalDecomposition):
    """Coordinate descent from a skew-rotated start."""

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        activation: str = "sigmoid",
        solver: str = "cd",
        random_state: int | None = 0,
    ) -> None:
        self.ranks = ranks
        self.activation = activation
        self.solver = solver
        self.random_state = random_state

    def _decompose(self, data: np.ndarray, ranks: tuple[int, ...] | None) -> list[Factors]:
        values, basis = np.linalg.eigh((data @ data.T).astype(np.float64))
        values, basis = np.maximum(values[::-1], 0), basis[:, ::-1].astype(np.float32)
        singular = np.sqrt(values)
        start = min(48, int(np.searchsorted(np.cumsum(values), 0.99 * values.sum()) + 1) // 2)
        penalty = float(2 * singular[start] / np.sqrt(data.shape[1]))
        rank = ranks[0] if ranks else int((singular > 1.25 * singular[start]).sum())
        self.background_ = sparse.csr_array(data.shape, dtype=np.float32)
        self.backpropagation_: dict[str, Any] = {"loss_curve": [], "steps_kept": 0, "moved": []}
        self.rank_evidence_ = [_evidence(1, rank, singular[:60], 1.25 * singular[start])]
        if not rank:
            self._warn("No network stands out from the noise.")
            return []
        basis = basis[:, : max(start, rank)]
        weights, maps, curve = _fit(basis.T @ data, rank, penalty)
        factors = [Factors(basis @ weights, maps, curve)]
        courses = weights
        while True:
            spectrum = np.linalg.eigvalsh(courses.T @ courses)[::-1]
            depth = len(factors)
            rank = [*ranks, 0][depth] if ranks else int((spectrum > 1.3).sum())
            rank = rank if ranks or rank > 1 else 0
            self.rank_evidence_.append(_evidence(depth + 1, rank, spectrum, 1.3))
            if not rank:
                return factors
            triangle = np.linalg.qr(courses)[1]
            weights, maps, curve = _fit(triangle @ maps, rank, penalty / 2)
            weights = np.linalg.lstsq(triangle, weights)[0]
            factors.append(Factors(weights, maps, curve))
            courses = courses @ weights


def _evidence(layer: int, rank: int, spectrum: np.ndarray, threshold: float) -> dict[str, Any]:
    return {
        "layer": layer,
        "rank": rank,
        "rule": "spectrum",
        "reason": f"{int((spectrum > threshold).sum())} values lie above the threshold.",
        "spectrum": spectrum.tolist(),
        "spectrum_threshold": float(threshold),
        **{key: [] for key in ("qr_diagonal", "wr", "wd", "wc")},
        **dict.fromkeys(("gap_threshold", "coupling", "coupling_null")),
    }


def _fit(data: np.ndarray, rank: int, penalty: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sample = np.ascontiguousarray(data[:, :: max(1, data.shape[1] // 8000)])
    centred = sample - sample.mean(axis=1, keepdims=True)
    left, singular, right = np.linalg.svd(centred, full_matrices=False)
    white, rotation = right[:rank] * sample.shape[1] ** 0.5, np.eye(rank, dtype=np.float32)
    for _ in range(40):
        positive = np.maximum(rotation @ white, 0)
        step = positive**2 @ white.T - 2 * positive.sum(axis=1)[:, None] * rotation
        rotation = linalg.polar(step)[0]
    rotation *= np.where(((rotation @ white) ** 3).sum(axis=1) < 0, -1, 1)[:, None]
    weights = (left[:, :rank] * singular[:rank]) @ rotation.T
    weights /= np.linalg.norm(weights, axis=0)
    maps, curve = np.zeros((rank, sample.shape[1]), np.float32), []
    for _ in range(40):
        _sweep(weights.T @ weights, weights.T @ sample - penalty, maps)
        crossed, gram = sample @ maps.T, maps @ maps.T
        for k in np.flatnonzero(np.diag(gram)):
            column = crossed[:, k] - weights @ gram[k] + weights[:, k] * gram[k, k]
            weights[:, k] = column / np.linalg.norm(column)
        curve.append(((sample - weights @ maps) ** 2).sum() / 2 + penalty * maps.sum())
    maps, target = np.zeros((rank, data.shape[1]), np.float32), weights.T @ data - penalty
    for _ in range(10):
        _sweep(weights.T @ weights, target, maps)
    return weights, maps, np.array(curve)


def _sweep(gram: np.ndarray, target: np.ndarray, maps: np.ndarray) -> None:
    for k in range(len(maps)):
        maps[k] = np.maximum(maps[k] + target[k] - gram[k] @ maps, 0)
