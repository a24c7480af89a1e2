"""Sparse deep dictionary learning."""

from collections.abc import Sequence

import numpy as np

from demand_bids.decomposition.base import Factors, RankError
from demand_bids.decomposition.estimator import DEMAND
from demand_bids.decomposition.peers.dica import spatial_ica
from demand_bids.decomposition.peers.peer import Peer, sample_voxels
from demand_bids.decomposition.start import skew_signs

MAX_ITERATIONS = 100
TOLERANCE = 1e-5
FINAL_SWEEPS = 20
# Deeper layers factorise codes that the first penalty has already cleared of noise.
DEEPER_PENALTY = 0.25


class SparseDeepDictionary(Peer):
    """Stacked dictionaries: each layer sparsely codes the maps of the layer above.

    A layer minimises ½‖Y − D H‖² + α‖H‖₁ over signed codes H and atoms D of unit length, from an
    ICA start. This is the objective of scikit-learn's ``DictionaryLearning``, which codes one voxel
    at a time; here all voxels are coded at once.

    Args:
        alpha: α in the first layer, in standard deviations of the data.
    """

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        alpha: float = 2.0,
        rank_chooser: DEMAND | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(ranks, rank_chooser=rank_chooser, random_state=random_state)
        self.alpha = alpha

    def _factorise(
        self, data: np.ndarray, ranks: tuple[int, ...], rng: np.random.Generator
    ) -> list[Factors]:
        if not self.alpha >= 0:
            raise ValueError(f"Expected an alpha of 0 or more, got {self.alpha!r}.")
        factors: list[Factors] = []
        for rank in ranks:
            target = factors[-1].maps if factors else data
            penalty = self.alpha * (DEEPER_PENALTY if factors else 1)
            sample = sample_voxels(target, rng)
            try:
                atoms = spatial_ica(sample, [rank], rng)[0].weights
            except RankError:
                if not factors:
                    raise
                # The penalty left too few maps above for an ICA.
                atoms = rng.standard_normal((len(sample), rank), dtype=np.float32)
            curve = _learn_atoms(sample, atoms, penalty)
            codes = np.zeros((rank, target.shape[1]), np.float32)
            lasso_sweeps(atoms, target, codes, penalty, FINAL_SWEEPS)
            if empty := int((~codes.any(axis=1)).sum()):
                self._warn(
                    f"{empty} of the {rank} maps of layer {len(factors) + 1} are empty, because "
                    "nothing in them passes the penalty. Choose a smaller rank."
                )
            signs = skew_signs(codes)
            factors.append(Factors(atoms * signs, codes * signs[:, None], curve))
        return factors


def lasso_sweeps(
    atoms: np.ndarray, target: np.ndarray, codes: np.ndarray, penalty: float, sweeps: int
) -> None:
    """Coordinate descent, in place, on the atom × voxel codes of row × voxel values."""
    gram, projected = atoms.T @ atoms, atoms.T @ target
    for _ in range(sweeps):
        for k, row in enumerate(codes):
            free = row + projected[k] - gram[k] @ codes
            row[:] = free - np.clip(free, -penalty, penalty)


def _learn_atoms(sample: np.ndarray, atoms: np.ndarray, penalty: float) -> np.ndarray:
    """Improve row × rank atoms in place, and return the loss curve."""
    atoms /= np.linalg.norm(atoms, axis=0)
    codes = np.zeros((atoms.shape[1], sample.shape[1]), np.float32)
    energy = np.square(sample).sum(dtype=np.float64)
    curve: list[float] = []
    for _ in range(MAX_ITERATIONS):
        lasso_sweeps(atoms, sample, codes, penalty, 2)
        crossed, gram = sample @ codes.T, codes @ codes.T
        for k in np.flatnonzero(np.diag(gram)):
            atom = crossed[:, k] - atoms @ gram[k] + atoms[:, k] * gram[k, k]
            atoms[:, k] = atom / np.linalg.norm(atom)
        misfit = energy - 2 * np.sum(atoms * crossed) + np.sum(atoms.T @ atoms * gram)
        curve.append(misfit / 2 + penalty * np.abs(codes).sum(dtype=np.float64))
        if len(curve) > 1 and curve[-2] - curve[-1] <= TOLERANCE * curve[-1]:
            break
    return np.array(curve)
