"""The record of one decision about a rank, as reports and sidecars show it."""

from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from demand_bids.decomposition.criteria import Criteria, map_criteria


@dataclass(frozen=True)
class Decision:
    """A layer's rank (0: no such layer), the rule that chose it, and what the rules saw.

    Attributes:
        criteria: the QR diagonal with WR, WD and WC.
        gap_threshold: the WR that counts as a clear gap.
        spectrum: singular values of the data (layer 1), or eigenvalues of the correlations between
            the time courses of the layer above.
        merge_strengths: what the k-th map adds to a fit of k − 1, in units of the noise.
        structure: how far the strongest maps stand out; noise stays below its threshold.
        coupling: how much pairs of networks above differ in the correlation of their time courses
            less the overlap of their maps; about a standard deviation.
        coupling_null: what ``coupling`` had to exceed.
    """

    layer: int
    rank: int
    rule: str
    reason: str
    criteria: Criteria | None = None
    gap_threshold: float | None = None
    spectrum: np.ndarray | None = None
    spectrum_threshold: float | None = None
    merge_strengths: np.ndarray | None = None
    merge_threshold: float | None = None
    structure: float | None = None
    structure_threshold: float | None = None
    coupling: float | None = None
    coupling_null: float | None = None

    def as_json(self) -> dict[str, Any]:
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        criteria = values.pop("criteria")
        values["qr_diagonal"] = criteria and criteria.diagonal
        values |= {name: criteria and getattr(criteria, name) for name in ("wr", "wd", "wc")}
        return {
            name: value.tolist() if isinstance(value, np.ndarray | np.generic) else value
            for name, value in values.items()
        }


def paper_decision(layer: int, maps: np.ndarray) -> Decision:
    """The paper's rule on rank × voxel maps. Below the first layer, a rank of 1 means stop."""
    criteria = map_criteria(maps)
    position = criteria.paper_rank()
    reason = f"The last of the peaks of WR, WD and WC is at {position}."
    return Decision(layer, position if layer == 1 or position > 1 else 0, "paper", reason, criteria)
