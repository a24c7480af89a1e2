"""The split-half and retest designs, each with independent and guided fits."""

from collections.abc import Sequence

from demand_bids.decomposition.base import Layer
from demand_bids.group.design_scores import DesignScores
from demand_bids.group.guided_design import GuidedDesign
from demand_bids.group.independent_design import score_independent
from demand_bids.group.pairs import Pair
from demand_bids.group.workspace import Workspace


def run_design(
    workspace: Workspace, name: str, pairs: Sequence[Pair], layers: Sequence[Layer]
) -> DesignScores:
    """``layers`` are those of the whole cohort's model."""
    design = DesignScores(name, pairs)
    if not pairs:
        for fit in ("independent", "guided"):
            design.add_unknown(fit, len(layers), "No run is long enough to fit its halves.")
        return design
    guided = GuidedDesign(workspace, design, layers)
    roster = guided.read_people()
    score_independent(workspace, design, roster)
    guided.score(roster)
    return design
