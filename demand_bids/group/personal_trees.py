"""Each person's own tree over the networks of a group model."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd

from demand_bids.decomposition.base import Layer
from demand_bids.decomposition.links import Links, body_weights, relabel, tree_from_courses
from demand_bids.group.overlap import Covered
from demand_bids.group.workspace import Side, Workspace


@dataclass(frozen=True)
class TreeFinder:
    """Sorts one layer's networks into as many clusters as the next layer has maps."""

    weights: np.ndarray
    group_parents: np.ndarray
    n_parents: int
    seed: int

    def courses(self, basis: np.ndarray, loadings: Covered) -> np.ndarray:
        """Time × network, from a run's reduced data."""
        return basis @ (loadings.values @ self.weights.T)

    def links(self, runs: Sequence[np.ndarray], *, with_support: bool = True) -> Links:
        """From the courses of some runs, with parents that are numbered like the group's."""
        courses = np.vstack(runs)
        # A network outside the person's mask has no course, and so no place in their tree.
        own = tree_from_courses(
            courses,
            self.n_parents,
            left_out=(self.group_parents < 0) | ~courses.any(axis=0),
            runs=list(map(len, runs)),
            random_state=self.seed,
            with_support=with_support,
        )
        return relabel(own, self.group_parents)

    def parents(self, basis: np.ndarray, loadings: Covered) -> np.ndarray:
        return self.links([self.courses(basis, loadings)], with_support=False).parent


def tree_finders(layers: Sequence[Layer], seed: int) -> list[TreeFinder]:
    """One for each layer but the last."""
    return [
        TreeFinder(body_weights(layer.maps), layer.links.parent, len(deeper.maps), seed)
        for layer, deeper in pairwise(layers)
        if layer.links
    ]


def trees_table(workspace: Workspace, layers: Sequence[Layer]) -> pd.DataFrame:
    """A row for each person and link, from all of the person's runs."""
    finders, people = tree_finders(layers, workspace.seed), workspace.cohort.people

    def find(subject: str) -> list[Links]:
        runs = (workspace.align(Side(record)).reduced() for record in people[subject])
        courses = [[finder.courses(*run) for finder in finders] for run in runs]
        by_layer = zip(finders, zip(*courses, strict=True), strict=True)
        return [finder.links(own) for finder, own in by_layer]

    subjects = list(people) if finders else []
    trees = workspace.each(find, subjects, "Finding people's trees")
    return pd.DataFrame(
        {
            **{"participant_id": f"sub-{subject}", "layer": layer, "component": k + 1},
            **{"parent": _number(links.parent[k]), "support": links.support[k]},
            "group_parent": _number(finder.group_parents[k]),
        }
        for subject, own in zip(subjects, trees, strict=True)
        for layer, (finder, links) in enumerate(zip(finders, own, strict=True), 1)
        for k in range(len(finder.weights))
    )


def _number(row: int) -> float:
    return row + 1 if row >= 0 else np.nan
