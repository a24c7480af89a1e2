"""The methods that ``--method`` chooses from."""

from collections.abc import Sequence

import numpy as np

from demand_bids.decomposition.base import HierarchicalDecomposition, LeaveOut
from demand_bids.decomposition.estimator import DEMAND
from demand_bids.decomposition.peers.dbn import DeepBeliefNetwork
from demand_bids.decomposition.peers.dica import DeepICA
from demand_bids.decomposition.peers.dnmf import DeepSemiNMF
from demand_bids.decomposition.peers.sddl import SparseDeepDictionary
from demand_bids.settings import METHODS, ModelOptions

PEERS = {
    "dica": DeepICA,
    "sddl": SparseDeepDictionary,
    "dnmf": DeepSemiNMF,
    "dbn": DeepBeliefNetwork,
}


def make_estimator(
    method: str,
    *,
    ranks: Sequence[int] | None = None,
    activation: str = "sigmoid",
    solver: str = "cd",
    random_state: int | None = 0,
) -> HierarchicalDecomposition:
    """An unfitted estimator, which will have ``rank_evidence_`` whatever the method.

    For a peer, ``activation`` and ``solver`` only set up the DEMAND fit that chooses its ranks.
    """
    if method not in METHODS:
        raise ValueError(f"Expected a method among {', '.join(METHODS)}, got {method!r}.")
    demand = DEMAND(ranks, activation=activation, solver=solver, random_state=random_state)
    if method == "demand":
        return demand
    return PEERS[method](ranks, rank_chooser=demand, random_state=random_state)


def fit(
    data: np.ndarray,
    options: ModelOptions,
    runs: Sequence[int] | None = None,
    leave_out: LeaveOut | None = None,
    *,
    with_support: bool = False,
    pooled: bool = False,
) -> HierarchicalDecomposition:
    """Decompose time × point data, which may be ``runs`` of these lengths, end to end."""
    return make_estimator(
        options.method,
        ranks=options.ranks or None,
        activation=options.activation,
        solver=options.solver,
        random_state=options.random_seed,
    ).fit(data, runs=runs, leave_out=leave_out, with_support=with_support, pooled=pooled)


def layer_maps(model: HierarchicalDecomposition) -> list[np.ndarray]:
    return [layer.maps for layer in model.layers_]
