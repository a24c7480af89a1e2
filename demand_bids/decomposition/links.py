"""The tree: which map of the next layer each map belongs to, and how surely."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demand_bids.decomposition.families import (
    correlations_of,
    find_families,
    match_families,
    measure_support,
)
from demand_bids.decomposition.objective import unit_columns
from demand_bids.decomposition.prewhitening import flat_cosines
from demand_bids.decomposition.runs import Runs

# A second link is at least this strong, relative to the first.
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
    maps: np.ndarray,
    deeper_maps: np.ndarray,
    weights: np.ndarray,
    left_out: np.ndarray,
    support: np.ndarray | None = None,
) -> Links:
    """The links of rank × voxel maps, which the next layer models as ``weights @ deeper_maps``.

    A method that gives a ``support`` has chosen its parents, and shows them as each row's largest
    weight. Other methods' weights have any scale and sign, so there the parent is the term of the
    sum that projects most on the map.
    """
    energies = np.einsum("kv,kv->k", maps, maps)[:, None]
    terms = weights * (maps @ deeper_maps.T)
    shares = np.divide(terms, energies, out=np.zeros(terms.shape), where=energies > 0)
    return _links(shares if support is None else weights, shares, left_out, support)


def _links(
    strengths: np.ndarray, shares: np.ndarray, left_out: np.ndarray, support: np.ndarray | None
) -> Links:
    rows, parent = np.arange(len(strengths)), strengths.argmax(axis=1)
    strongest, others = strengths[rows, parent], strengths.copy()
    others[rows, parent] = -np.inf
    shared = (others.max(axis=1) >= SECOND_SHARE * strongest) & (strongest > 0) & ~left_out
    return Links(
        np.where(left_out, -1, parent),
        np.where(left_out, np.nan, shares[rows, parent].clip(0, 1)),
        np.where(shared, others.argmax(axis=1), -1),
        np.where(left_out, np.nan, np.nan if support is None else support),
    )


def body_weights(maps: np.ndarray) -> np.ndarray:
    """Rank × point weights of the series that says best which family a given map belongs to.

    Least-squares courses would not do: where maps overlap, they hide the coupling. The weights sum
    to 0, so that the global signal has no say.
    """
    return np.asarray(maps - maps.mean(axis=1, keepdims=True))


def peak_weights(maps: np.ndarray) -> np.ndarray:
    """The same for a run's own maps, whose faint weights are less certain than a cohort's."""
    return body_weights(maps * np.abs(maps))


def tree_over(
    maps: np.ndarray,
    data: np.ndarray,
    rank: int,
    *,
    left_out: np.ndarray | None = None,
    runs: Sequence[int] | None = None,
    random_state: int = 0,
) -> Links:
    """A person's own tree over given rank × point maps, from their time × point data."""
    courses = data @ body_weights(maps).T
    return tree_from_courses(courses, rank, left_out=left_out, runs=runs, random_state=random_state)


def tree_from_courses(
    courses: np.ndarray,
    rank: int,
    *,
    left_out: np.ndarray | None = None,
    runs: Sequence[int] | None = None,
    random_state: int = 0,
    with_support: bool = True,
) -> Links:
    """``rank`` families from time × network courses, which are ``data @ body_weights(maps).T``.

    The parents are arbitrary numbers; see ``relabel``. A share is the part of a network's variance
    that its family's mean course explains. There are no second parents.
    """
    count, spans = courses.shape[1], Runs.of(runs, len(courses))
    left_out = np.zeros(count, bool) if left_out is None else np.asarray(left_out, bool)
    shares, support = np.zeros((count, rank)), np.full(count, np.nan)
    if not left_out.all():
        cosines = flat_cosines(courses[:, ~left_out].astype(np.float32), spans)
        labels = find_families(correlations_of(cosines), rank)
        members = np.eye(rank)[labels]
        shares[~left_out] = members * ((cosines.T @ unit_columns(cosines @ members)) ** 2 + 1e-9)
        if with_support:
            rng = np.random.default_rng(random_state)
            support[~left_out] = measure_support(cosines, labels, rank, rng)
    return _links(shares, shares, left_out, support)


def relabel(links: Links, like: np.ndarray) -> Links:
    """The same tree, with its parents renumbered to agree best with the parents ``like``."""
    size = max(links.parent.max(), links.second.max(), like.max()) + 1
    both = (links.parent >= 0) & (like >= 0)
    numbers = np.append(match_families(links.parent[both], like[both], size), -1)
    return links._replace(parent=numbers[links.parent], second=numbers[links.second])
