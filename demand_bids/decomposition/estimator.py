"""DEMAND: a sparse, bounded factorisation in layers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import zip_longest
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from sklearn.utils import check_random_state

from demand_bids.decomposition.activations import ACTIVATIONS
from demand_bids.decomposition.backpropagation import JointLoss, backpropagate
from demand_bids.decomposition.base import Factors, HierarchicalDecomposition, Request
from demand_bids.decomposition.depth import Children, DeeperProblem, core_courses, next_rank
from demand_bids.decomposition.evidence import Decision, paper_decision
from demand_bids.decomposition.extension import extend
from demand_bids.decomposition.links import body_weights, peak_weights
from demand_bids.decomposition.objective import Fit, Objective, column_lengths, unit_columns
from demand_bids.decomposition.prewhitening import flat_cosines
from demand_bids.decomposition.projection import project_first, project_layers
from demand_bids.decomposition.relaxation import choose_relaxation
from demand_bids.decomposition.search import Search, search_networks
from demand_bids.decomposition.solvers import SOLVERS, Solution, solve
from demand_bids.decomposition.start import random_start
from demand_bids.decomposition.support import refit_support
from demand_bids.decomposition.whitening import Reduction, prewhiten, reduce_data

# The map penalty μ, in standard deviations of the noise.
FIRST_PENALTY = 2.25
DEEPER_PENALTY = 0.3
CHOICES = {
    "activation": tuple(ACTIVATIONS),
    "solver": tuple(SOLVERS),
    "start": ("skew", "random"),
    "rank_rule": ("auto", "paper"),
}


class _FirstLayer(NamedTuple):
    reduction: Reduction
    objective: Objective
    solution: Solution
    relaxation: float


class _DeeperLayer(NamedTuple):
    """``families`` are the parents of the layer above, and None if ``weights`` is free."""

    objective: Objective
    solution: Solution
    weights: np.ndarray
    families: np.ndarray | None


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
        random_state: seeds the random start, the null of the coupling test and the support.

    Attributes:
        layers_: a ``Layer`` for each level, finest first. Empty if the data holds no network.
        ranks_: the number of maps in each layer.
        components_: layer 1's maps, rank × voxel.
        rank_evidence_: a dict for each decision on a rank, the decision to stop included.
        background_: S, a sparse time × voxel array in the data's units.
        backpropagation_: ``loss_curve``, ``steps_kept``, and how far each layer's X ``moved``
            relative to its size; None if it did not run.
        mean_: each voxel's mean, which is removed before the fit.
        warnings_: the sentences that the fit also issued as ``DecompositionWarning``.

    Example:
        Six networks of 50 voxels each, in two clusters::

            rng = np.random.default_rng(0)
            courses = rng.normal(size=(200, 6)) + rng.normal(size=(200, 2)).repeat(3, axis=1)
            data = courses.repeat(50, axis=1) + rng.normal(size=(200, 300))
            model = DEMAND().fit(data)
            model.ranks_  # (6, 2)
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

    def _decompose(self, data: np.ndarray, request: Request) -> list[Factors]:
        self._check_options()
        rng = np.random.default_rng(check_random_state(self.random_state).randint(2**31))
        self.rank_evidence_: list[dict[str, Any]] = []
        self.background_ = sparse.csr_array(data.shape, dtype=np.float32)
        self.backpropagation_: dict[str, Any] | None = None
        if not (first := self._fit_first(data, request, rng)):
            return []
        reduction, relaxation = first.reduction, first.relaxation
        children, left_out = self._children(data, first, request)
        deeper = list(self._fit_deeper(children.only(~left_out), request.ranks, rng))

        objectives = [first.objective, *(each.objective for each in deeper)]
        solutions = [first.solution, *(each.solution for each in deeper)]
        weights = [first.solution.fit.courses, *(each.weights for each in deeper)]
        if self.backpropagation:
            joint, fitted = JointLoss(objectives, ~left_out), [each.fit.maps for each in solutions]
            weights, self.backpropagation_ = backpropagate(joint, weights, fitted)
        families = [each.families for each in deeper]
        layers = project_layers(reduction, objectives, weights, families, ~left_out, relaxation)
        all_maps, self.background_ = extend(data, reduction, layers, self.background)
        self._warn_of_empty(all_maps)

        chosen = [labels for labels in families if labels is not None]
        if chosen and request.with_support:
            supports = refit_support(reduction, first.objective, layers, chosen, ~left_out, rng)
        else:
            supports = [np.full(len(maps), np.nan) for maps in all_maps[: len(chosen)]]
        return [
            Factors(layer.weights, maps, solution.loss_curve, support, left_out)
            for layer, maps, solution, support in zip_longest(layers, all_maps, solutions, supports)
        ]

    def _fit_first(
        self, data: np.ndarray, request: Request, rng: np.random.Generator
    ) -> _FirstLayer | None:
        given = request.ranks[0] if request.ranks else None
        search = self._search(
            reduce_data(data, request.runs, given, despike=self.background), given, request.pooled
        )
        if not (rank := self._first_rank(search, given)):
            return None
        # The rules for the rank hold without prewhitening only, so it comes second.
        if relaxation := search.symptoms.relaxation(rank):
            reduction = prewhiten(search.reduction, rank, min(1.0, 2 * relaxation))
            del search
            penalty, activation = FIRST_PENALTY * float(self.penalty), ACTIVATIONS[self.activation]
            search = search_networks(reduction, rank, penalty, activation)
        solution = self._solve(1, search.objective, search.start(rank), rng)
        if relaxation:
            relaxation = choose_relaxation(search.reduction, search.objective, solution.fit.courses)
        return _FirstLayer(search.reduction, search.objective, solution, relaxation)

    def _children(
        self, data: np.ndarray, first: _FirstLayer, request: Request
    ) -> tuple[Children, np.ndarray]:
        """Layer 1 as the next layer sees it, and which of its maps are artefacts."""
        reduction, objective, (fit, *_), relaxation = first
        projection, final = project_first(reduction, objective, fit.courses, relaxation)
        cores = reduction.decoder @ core_courses(objective.target, fit.maps)
        if request.pooled:
            # These rows have no order in time, so prewhitening would only weight them at random.
            bodies = objective.target @ body_weights(final).T
        else:
            weights = peak_weights(final * reduction.noise) * reduction.noise
            bodies = reduction.flat_cosines(objective.target @ weights.T)
        children = Children(*fit, flat_cosines(cores, reduction.runs), bodies)
        left_out = np.zeros(len(final), bool)
        if request.leave_out:
            (maps,), _ = extend(data, reduction, [projection], self.background)
            maps *= column_lengths(projection.weights)[:, None]
            left_out = request.flags(maps, unit_columns(projection.weights))
        if request.ranks and (wanted := (*request.ranks, 0)[1]) > (left := np.sum(~left_out)):
            self._warn(
                f"Only {left} maps of layer 1 are not artefacts, too few for the {wanted} maps of "
                "layer 2, so the artefacts shape that layer too."
            )
            left_out = np.zeros(len(final), bool)
        return children, left_out

    def _fit_deeper(
        self, children: Children, ranks: tuple[int, ...] | None, rng: np.random.Generator
    ) -> Iterator[_DeeperLayer]:
        # A NumPy float64 would turn every array that it touches into float64.
        penalty, activation = DEEPER_PENALTY * float(self.penalty), ACTIVATIONS[self.activation]
        layer = 2
        while rank := self._next_rank(layer, children, ranks, rng):
            problem = DeeperProblem(children, rank, penalty, activation)
            solution = self._solve(layer, problem.objective, problem.start, rng)
            families = None if self.start == "random" else problem.families(solution.fit)
            yield _DeeperLayer(problem.objective, solution, problem.weights(solution.fit), families)
            children, layer = problem.children(solution.fit), layer + 1

    def _search(self, reduction: Reduction, given: int | None, pooled: bool) -> Search:
        activation, penalty = ACTIVATIONS[self.activation], float(self.penalty)
        usual = search_networks(reduction, given, FIRST_PENALTY, activation, pooled)
        if penalty == 1:
            return usual
        # The rules for the rank hold at the usual penalty only.
        rank = given or usual.decision.rank or 1
        own = search_networks(reduction, rank, FIRST_PENALTY * penalty, activation)
        return replace(own, decision=usual.decision)

    def _first_rank(self, search: Search, given: int | None) -> int:
        decision = search.decision
        if given:
            reason = f"The rank was given. The automatic choice would be about {decision.rank}."
            decision = replace(decision, rank=given, rule="given", reason=reason)
        elif self.rank_rule == "paper":
            decision = paper_decision(1, search.overcomplete.maps)
        if not search.decision.rank:
            outcome = "the maps may be noise too" if decision.rank else "there are no maps"
            self._warn(f"No network stands out from the noise, so {outcome}.")
        return self._record(decision)

    def _next_rank(
        self, layer: int, above: Children, ranks: tuple[int, ...] | None, rng: np.random.Generator
    ) -> int:
        if self.rank_rule == "paper" and not ranks:
            decision = paper_decision(layer, above.maps)
        else:
            decision = next_rank(layer, above, rng)
        if ranks:
            rank = (*ranks, 0)[layer - 1]
            reason = "The rank was given." if rank else "No further rank was given."
            decision = replace(decision, rank=rank, rule="given", reason=reason)
        elif decision.rank and self.max_layers and layer > self.max_layers:
            reason = f"The depth is limited to {self.max_layers}."
            decision = replace(decision, rank=0, rule="limit", reason=reason)
        return self._record(decision)

    def _record(self, decision: Decision) -> int:
        self.rank_evidence_.append(decision.as_json())
        return decision.rank

    def _solve(
        self, layer: int, objective: Objective, start: Fit, rng: np.random.Generator
    ) -> Solution:
        if self.start == "random":
            objective = replace(objective, cones=None)
            start = random_start(objective, len(start.maps), rng)
        solution = solve(objective, start, self.solver, self.max_iter, self.tol)
        if not solution.converged:
            self._warn(
                f"Layer {layer} did not converge within {self.max_iter} iterations (max_iter)."
            )
        return solution

    def _warn_of_empty(self, all_maps: Sequence[np.ndarray]) -> None:
        for layer, maps in enumerate(all_maps, 1):
            if empty := np.count_nonzero(~maps.any(axis=1)):
                self._warn(
                    f"{empty} of the {len(maps)} maps of layer {layer} are empty: "
                    "the rank or the penalty is too high for this data."
                )

    def _check_options(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in choices:
                raise ValueError(f"Expected {name} to be one of {choices}, got {value!r}.")
        for name in ("penalty", "tol"):
            if not isinstance(value := getattr(self, name), Real) or not 0 <= float(value) < np.inf:
                raise ValueError(f"Expected {name} to be a number of 0 or more, got {value!r}.")
        for name in ("max_iter",) if self.max_layers is None else ("max_iter", "max_layers"):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < 1:
                raise ValueError(f"Expected {name} to be a positive whole number, got {value!r}.")
