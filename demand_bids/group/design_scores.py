"""What a design adds to the group's tables."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from demand_bids.group.pairs import Pair
from demand_bids.group.reproducibility import Scores, relation_to_motion

Row = dict[str, Any]
_FEW_PEOPLE = 10
_OF_TREES = ("within", "between", "null")


@dataclass
class DesignScores:
    """One design's rows for the reproducibility, people and reliability tables, and its arrays."""

    name: str
    pairs: Sequence[Pair]
    cohort_rows: list[Row] = field(default_factory=list)
    person_rows: list[Row] = field(default_factory=list)
    network_rows: list[Row] = field(default_factory=list)
    matrices: dict[str, np.ndarray] = field(default_factory=dict)
    icc: dict[int, np.ndarray] = field(default_factory=dict)

    def add(self, fit: str, layer: int, maps: Scores, trees: Scores | None, note: str = "") -> None:
        """``trees`` scores the links from this layer to the next."""
        n, key = len(self.pairs), {"design": self.name, "fit": fit, "layer": layer}
        motion = np.array([pair.mean_fd for pair in self.pairs])
        people = {**maps.people, "mean_fd": motion, **_of_trees(trees.people if trees else {})}
        if n == 1:
            note += " With one person there is nobody to compare with, and no interval."
        elif n < _FEW_PEOPLE:
            note += (
                f" With only {n} people, few are alike in data quality, and difference is rough."
            )
        self.cohort_rows.append(
            {
                **key,
                **maps.cohort,
                **relation_to_motion(people["within"], motion),
                **_of_trees(trees.cohort if trees else {}),
                "note": note.strip(),
            }
        )
        self.person_rows += [
            {"participant_id": f"sub-{pair.subject}", **key, **{k: v[i] for k, v in people.items()}}
            for i, pair in enumerate(self.pairs)
        ]
        self.matrices[f"{self.name}_{fit}_{layer}"] = maps.matrix

    def add_unknown(self, fit: str, depth: int, note: str) -> None:
        self.cohort_rows += [
            {"design": self.name, "fit": fit, "layer": layer, "n": len(self.pairs), "note": note}
            for layer in range(1, max(depth, 1) + 1)
        ]


def _of_trees(scores: dict[str, Any]) -> Row:
    return {f"tree_{name}": value for name, value in scores.items() if name.startswith(_OF_TREES)}
