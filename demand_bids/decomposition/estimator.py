"""DEMAND: a sparse, bounded factorisation in layers."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.backpropagation import Stack, backpropagate
from demand_bids.decomposition.base import Factors, HierarchicalDecomposition
from demand_bids.decomposition.criteria import qr_criteria
from demand_bids.decomposition.depth import core_courses, find_families, next_rank
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.extension import extend
from demand_bids.decomposition.projection import project_layers
from demand_bids.decomposition.merging import fit_overcomplete, merge_down
from demand_bids.decomposition.objective import Fit, Objective, column_lengths, unit_columns
from demand_bids.decomposition.rank import first_rank
from demand_bids.decomposition.reduction import Reduction, reduce_data
from demand_bids.decomposition.solvers import SOLVERS, Solution, solve
from demand_bids.decomposition.sparsity import choose_relaxation
from demand_bids.decomposition.start import family_cones, family_start, random_start

# The map penalty μ, in standard deviations of the noise.
FIRST_PENALTY = 2.25
DEEPER_PENALTY = 0.25
CHOICES = {
    "activation": tuple(ACTIVATIONS),
    "solver": tuple(SOLVERS),
    "start": ("skew", "random"),
    "rank_rule": ("auto", "paper"),
}


class DEMAND(HierarchicalDecomposition):
    """Find a hierarchy of networks in a time × voxel matrix I.

    Layer k has time courses A_k = X_1 … X_k (time × rank, columns of unit length) and maps
    H_k = N(Y_k) (rank × voxel). In units of the noise, it minimises

        ½‖T_k − A_k H_k‖² + μ_k ‖H_k‖₁

    where T_1 = I − S, S is a sparse background of spikes, and T_k = A_{k−1} H_{k−1} below that.

    Args:
        ranks: the number of maps in each layer, decreasing, like ``(25, 6)``. None chooses the
            ranks and the depth from the data.
        activation: N. "sigmoid" and "relu" give non-negative maps, "tanh" and "identity" signed.
        solver: "cd" (block coordinate descent) or "adam" (the paper's alternating Adam).
        penalty: a factor on every μ, which otherwise follows the noise. 0 removes the penalty.
        start: "skew" (from the data, and the same for every seed) or "random" (the paper's).
        rank_rule: "auto", or "paper" for the largest position among WR, WD and WC.
        background: whether to separate S.
        backpropagation: whether to refine all layers together at the end.
        max_layers: a limit on the automatic depth.
        max_iter: a limit on the solver's iterations in each layer.
        tol: the solver stops when an iteration gains less than this share of the whole gain.
        random_state: seeds the random start and the null of the coupling test.

    Attributes:
        layers_: a ``Layer`` for each level, finest first. Empty if the data holds no network.
        ranks_: the number of maps in each layer.
        rank_evidence_: a dict for each decision on a rank, the decision to stop included.
        background_: S, a sparse time × voxel array in the data's units.
        backpropagation_: ``loss_curve``, ``steps_kept``, and how far each layer's X ``moved``
            relative to its size; None if it did not run.
        mean_: each voxel's mean, which is removed before the fit.
        warnings_: the sentences that the fit also issued as ``DecompositionWarning``.
    """

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        activation: str = "sigmoid",
        solver: str = "cd",
        penalty: float = 1.0,
        start: str = "skew",
        rank_rule: str = "auto",
        background: bool = True,
        backpropagation: bool = True,
        max_layers: int | None = None,
        max_iter: int = 500,
        tol: float = 1e-4,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.ranks = ranks
        self.activation = activation
        self.solver = solver
        self.penalty = penalty
        self.start = start
        self.rank_rule = rank_rule
        self.background = background
        self.backpropagation = backpropagation
        self.max_layers = max_layers
        self.max_iter = max_iter
        self.tol = tol
        self.random_state = random_state

    def _decompose(self, data: np.ndarray, ranks: tuple[int, ...] | None) -> list[Factors]:
        self._check_options(ranks)
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        self.rank_evidence_: list[dict[str, Any]] = []
        self.background_ = sparse.csr_array(data.shape, dtype=np.float32)
        self.backpropagation_: dict[str, Any] | None = None

        reduction = reduce_data(data, ranks[0] if ranks else None, despike=self.background)
        reduction, objective, start = self._search(reduction, ranks)
        if start is None:
            self._warn("No network stands out from the noise, so there are no maps.")
            return []
        objectives, solutions = [objective], [self._solve(objective, start, 1, rng)]
        fit = solutions[0].fit
        weights, courses = [fit.courses], reduction.decoder @ fit.courses
        # Deeper layers are measured in time, in a unit that keeps the size of the first maps.
        decoder = reduction.decoder / np.median(column_lengths(courses))
        courses, cores = decoder @ fit.courses, decoder @ core_courses(objective.target, fit.maps)
        while rank := self._next_rank(len(weights) + 1, cores, fit.maps, ranks, rng):
            # Inside the span of the courses above, a layer costs only rank × voxels.
            triangle = np.linalg.qr(courses, mode="r")
            cores = unit_columns(cores)
            members = np.eye(rank, dtype=np.float32)[find_families(cores.T @ cores, rank)]
            objective = Objective(
                triangle @ fit.maps,
                DEEPER_PENALTY * self.penalty,
                objective.activation,
                family_cones(triangle, members),
            )
            objectives.append(objective)
            solutions.append(self._solve(objective, family_start(objective), len(weights) + 1, rng))
            fit = solutions[-1].fit
            weights.append(np.linalg.lstsq(triangle, fit.courses, rcond=1e-4)[0])
            courses, cores = courses @ weights[-1], cores @ members

        if self.backpropagation:
            stack = Stack(objectives, decoder)
            factors = stack.factors(weights, [solution.fit.maps for solution in solutions])
            factors, self.backpropagation_ = backpropagate(stack, factors)
            weights = factors[::2]
        relaxation = choose_relaxation(reduction, objectives[0], solutions[0].fit)
        self._relax = relaxation.share
        projections = project_layers(reduction, objectives, weights, relaxation)
        maps, self.background_ = extend(data, reduction, projections, background=self.background)
        return [
            Factors(p.weights, m, s.loss_curve) for p, m, s in zip(projections, maps, solutions)
        ]

    def _search(self, reduction, ranks):
        activation = ACTIVATIONS[self.activation]
        fewest = ranks[0] if ranks else 1
        size = min(max(reduction.noise_rank, 3 * fewest // 2), len(reduction.encoder))
        reduction, objective, fit = fit_overcomplete(
            reduction, size, fewest, FIRST_PENALTY * self.penalty, activation
        )
        path = merge_down(objective, fit)
        decision = first_rank(reduction, objective, fit, path)
        if ranks:
            decision = replace(decision, rank=ranks[0], rule="given", reason="The rank was given.")
        elif self.rank_rule == "paper":
            criteria = qr_criteria(fit.maps.T)
            decision = Decision(1, criteria.paper_rank(), "paper", "The paper's rule.", criteria)
        self.rank_evidence_.append(decision.as_json())
        if not decision.rank:
            return reduction, objective, None
        courses = path.courses[decision.rank]
        return reduction, objective, Fit(courses, solve_maps(objective, courses, sweeps=3))

    def _solve(self, objective, start, layer, rng):
        if self.start == "random":
            objective = replace(objective, cones=None)
            start = random_start(objective, len(start.maps), rng)
        solution = solve(objective, start, self.solver, self.max_iter, self.tol)
        if not solution.converged:
            self._warn(f"Layer {layer} had not converged after {self.max_iter} iterations.")
        return solution

    def _next_rank(self, layer, cores, maps, ranks, rng):
        decision = next_rank(layer, cores, rng)
        if ranks:
            rank = [*ranks, 0][layer - 1]
            decision = replace(decision, rank=rank, rule="given", reason="The ranks were given.")
        elif self.max_layers and layer > self.max_layers:
            decision = replace(decision, rank=0, rule="limit", reason="max_layers was reached.")
        self.rank_evidence_.append(decision.as_json())
        return decision.rank

    def _check_options(self, ranks: tuple[int, ...] | None) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"Expected {name} to be one of {choices}, got {value!r}.")
