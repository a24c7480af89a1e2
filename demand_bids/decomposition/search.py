"""The search for the first layer: its rank, its start, and the colour of the noise."""

from dataclasses import dataclass

from demand_bids.decomposition.activations import Activation
from demand_bids.decomposition.descent import solve_maps
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.merging import MergePath, fit_overcomplete, merge_down
from demand_bids.decomposition.objective import Fit, Objective
from demand_bids.decomposition.rank import Symptoms, first_rank
from demand_bids.decomposition.whitening import Reduction

# A fit is over-complete if it has this many times the maps that are wanted.
HEADROOM = 1.5
CROWDED = 0.8


@dataclass(frozen=True)
class Search:
    """An over-complete fit and all the smaller ones that merging gives.

    Attributes:
        reduction: with the noise evened out, as it is in ``objective``.
        decision: the rank that the automatic rules would choose.
    """

    reduction: Reduction
    objective: Objective
    overcomplete: Fit
    path: MergePath
    symptoms: Symptoms
    decision: Decision

    def start(self, rank: int) -> Fit:
        courses = self.path.courses[rank]
        return Fit(courses, solve_maps(self.objective, courses, sweeps=1))


def search_networks(
    reduction: Reduction,
    rank: int | None,
    penalty: float,
    activation: Activation,
    pooled: bool = False,
) -> Search:
    """Search with room for ``rank`` maps or, without it, for as many as are found."""

    def attempt(size: int) -> Search:
        evened, objective, fit = fit_overcomplete(reduction, size, rank or 1, penalty, activation)
        path = merge_down(objective, fit)
        symptoms = Symptoms.of(evened, objective, fit, path)
        return Search(evened, objective, fit, path, symptoms, first_rank(symptoms, pooled=pooled))

    def room_for(maps: int) -> int:
        return max(maps, min(int(HEADROOM * maps), reduction.capacity))

    size = max(reduction.start_rank, room_for(rank or reduction.step_rank))
    search = attempt(size)
    found = search.decision.rank
    if rank or found < CROWDED * size or room_for(found) <= size:
        return search
    wider = attempt(room_for(found))
    # Without a gap, more room would only move the count, and differently in each run.
    return wider if wider.decision.rule == "gap" else search
