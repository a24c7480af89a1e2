"""The tree: which map of the next layer each map belongs to, and how surely."""

from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from demand_bids.decomposition.depth import core_courses, find_families
from demand_bids.decomposition.objective import unit_columns

# A second parent rebuilds at least this much of a map, relative to what the first one does.
SECOND_SHARE = 0.5


class Links(NamedTuple):
    """One entry for each map of a layer.

    Attributes:
        parent: the row of its strongest parent in the next layer; -1 for a map that was left out.
        share: how much of the map that parent rebuilds, from 0 to 1.
        second: the row of a second parent; -1 without one.
        support: how often the link recurs in resampled data, from 0 to 1; NaN where unknown.
    """

    parent: np.ndarray
    share: np.ndarray
    second: np.ndarray
    support: np.ndarray


def find_links(
    maps: np.ndarray, deeper_maps: np.ndarray, weights: np.ndarray, left_out: np.ndarray
) -> Links:
    """The links of rank × voxel maps, which the next layer models as ``weights @ deeper_maps``.

    The parent is the term of that sum that projects most on the map, which depends on neither the
    scale nor the sign of a factor. The support is unknown.
    """
    energies = np.einsum("kv,kv->k", maps, maps)[:, None]
    terms = weights * (maps @ deeper_maps.T)
    shares = np.divide(terms, energies, out=np.zeros(terms.shape), where=energies > 0)
    return links_from(shares, left_out)


def links_from(shares: np.ndarray, left_out: np.ndarray) -> Links:
    """Links without support, from child × parent shares."""
    rows = np.arange(len(shares))
    parent = shares.argmax(axis=1)
    share, others = shares[rows, parent], shares.copy()
    others[rows, parent] = -np.inf
    shared = (others.max(axis=1) >= SECOND_SHARE * share) & (share > 0) & ~left_out
    return Links(
        np.where(left_out, -1, parent),
        np.where(left_out, np.nan, share.clip(0, 1)),
        np.where(shared, others.argmax(axis=1), -1),
        np.full(len(shares), np.nan),
    )


def tree_over(
    maps: np.ndarray,
    data: np.ndarray,
    rank: int,
    *,
    left_out: np.ndarray | None = None,
    random_state: int = 0,
) -> Links:
    """A person's own tree over given rank × point maps, from their time × point data."""
    left_out = np.zeros(len(maps), bool) if left_out is None else np.asarray(left_out, bool)
    cores = unit_columns(core_courses(data - data.mean(axis=0), maps))
    kept = cores[:, ~left_out]
    labels = find_families(kept.T @ kept, rank)
    shares = np.zeros((len(maps), rank))
    shares[~left_out, labels] = (
        np.sum(kept * unit_columns(kept @ np.eye(rank)[labels])[:, labels], 0) ** 2
    )
    return links_from(shares, left_out)


def relabel(links: Links, like: np.ndarray) -> Links:
    """The same tree, with its parents renumbered to agree best with the parents ``like``."""
    size = max(links.parent.max(), links.second.max(), like.max()) + 1
    both = (links.parent >= 0) & (like >= 0)
    counts = np.zeros((size, size))
    np.add.at(counts, (links.parent[both], like[both]), 1)
    numbers = np.append(linear_sum_assignment(counts, maximize=True)[1], -1)
    return links._replace(parent=numbers[links.parent], second=numbers[links.second])
