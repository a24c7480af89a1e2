"""How well the second layer, the tree and its supports recur between the sides of a dataset."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.comparison.contenders import DEFAULT
from benchmarks.comparison.measures import Dataset, Reading, score
from demand_bids import DEMAND
from demand_bids.decomposition.base import Layer
from demand_bids.decomposition.links import tree_over
from demand_bids.group.pooling import as_time_series, pool
from demand_bids.group.trees import matched_agreement, rand_indices, recurring_links
from demand_bids.networks.matching import correlate

STRONG = 0.8


def measure_trees(dataset: Dataset) -> pd.DataFrame:
    """One row, at the dataset's first two ranks."""
    ranks, sides = dataset.ranks[:2], [side.data for side in dataset.sides]
    fits = [DEMAND(ranks).fit(data).layers_ for data in sides]
    deep = score(dataset, [fit[1].maps for fit in fits], 2, Reading())
    flat = score(dataset, [DEFAULT.fit(data, ranks[1:])[0] for data in sides], 2, Reading())
    row = {"dataset": dataset.name, "layer_2": deep["within"], "flat": flat["within"]}
    row |= _own_and_others("parents", [[_agree(a, b) for b in fits[1::2]] for a in fits[::2]])
    recurs = np.concatenate([_recurring(fit, fits[side ^ 1]) for side, fit in enumerate(fits)])
    strong = np.concatenate([fit[0].links.support for fit in fits]) >= STRONG
    row |= {"links": len(strong), "strong": strong.mean()}
    for name, chosen in (("strong_recur", strong), ("weak_recur", ~strong)):
        row[name] = recurs[chosen].mean() if chosen.any() else np.nan
    if len(dataset.people) > 1:
        row |= _own_and_others("personal", _personal_trees(sides, ranks))
    return pd.DataFrame([row])


def _own_and_others(name: str, indices: Sequence[Sequence[float]]) -> dict[str, float]:
    """From a test × retest table of people."""
    table, same = np.array(indices), np.eye(len(indices), dtype=bool)
    figures = {name: table[same].mean()}
    if len(table) > 1:
        figures[f"{name}_se"] = table[same].std(ddof=1) / len(table) ** 0.5
        figures[f"{name}_between"] = table[~same].mean()
    return figures


def _agree(first: Sequence[Layer], second: Sequence[Layer]) -> float:
    parents = (fit[0].links.parent for fit in (first, second))
    return matched_agreement(correlate(first[0].maps, second[0].maps), *parents)


def _recurring(own: Sequence[Layer], other: Sequence[Layer]) -> np.ndarray:
    children, parents = (correlate(own[layer].maps, other[layer].maps) for layer in (0, 1))
    return recurring_links(children, parents, own[0].links.parent, other[0].links.parent)


def _personal_trees(sides: Sequence[np.ndarray], ranks: Sequence[int]) -> list[np.ndarray]:
    """Each side's tree is over the networks of a group model that has seen no second side."""
    loadings = pool(data / np.float32(len(data) ** 0.5) for data in sides[::2])
    series = as_time_series(loadings, np.ones(loadings.shape[1], np.float32), 0)
    maps = DEMAND(ranks[:1]).fit(series, pooled=True).components_
    trees = np.array([tree_over(maps, data, ranks[1]).parent for data in sides])
    return [rand_indices(tree, trees[1::2]) for tree in trees[::2]]
