"""Each map's parent in the next layer, and its role: meta, canonical, sub or other."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from demand_bids.networks.naming import Matches, regions

# A sub-network has this much of its weight inside a network, and is at most this much of it.
MIN_INSIDE = 0.6
MAX_COVER = 0.5


class Roles(NamedTuple):
    """For each map of a layer, its role and the template that it is part of (-1 unless sub)."""

    role: np.ndarray
    part_of: np.ndarray


def find_parents(
    maps: np.ndarray, deeper_maps: np.ndarray, weights: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each map's row in ``deeper_maps``, and the share of the map that this parent rebuilds.

    The deeper layer models ``maps`` as ``weights @ deeper_maps``. The parent is the term of that
    sum that projects most on the map, which depends on neither the scale nor the sign of a factor.
    """
    energies = np.einsum("kv,kv->k", maps, maps)
    terms = weights * (maps @ deeper_maps.T)
    shares = np.divide(terms.max(axis=1), energies, out=np.zeros(len(maps)), where=energies > 0)
    return terms.argmax(axis=1), np.clip(shares, 0, 1)


def assign_roles(
    maps: Sequence[np.ndarray],
    matches: Sequence[Matches],
    parents: Sequence[np.ndarray],
    templates: np.ndarray,
) -> list[Roles]:
    """The roles of each layer's upright maps. ``parents`` leaves out the last layer."""
    roles = []
    networks: dict[int, np.ndarray] = {}
    template_regions = regions(templates)
    strong = [regions(layer) for layer in maps]
    for own, match, meta in zip(strong, matches, _joins_names(matches, parents), strict=True):
        role = np.where(meta, "meta", "other").astype(object)
        for template, best in _best_bearers(match, ~meta).items():
            role[best] = "canonical"
            # The finest layer's: a deeper map holds all of its children, related or not.
            networks.setdefault(template, template_regions[template] | own[best])
        roles.append(Roles(role, np.full(len(role), -1)))
    if networks:
        found, extents = list(networks), np.array(list(networks.values()))
        for layer, own, (role, part_of) in zip(maps, strong, roles, strict=True):
            for row in np.flatnonzero(role == "other"):
                container = _container(layer[row], own[row], extents)
                if container is not None:
                    role[row], part_of[row] = "sub", found[container]
    return roles


def _joins_names(matches: Sequence[Matches], parents: Sequence[np.ndarray]) -> list[np.ndarray]:
    """For each layer, the maps whose children bring different names.

    A child brings its own name and those of its descendants.
    """
    names = [{name} - {-1} for name in matches[0].template]
    joins = [np.zeros(len(names), dtype=bool)]
    for match, parent in zip(matches[1:], parents, strict=True):
        families = [
            [names[child] for child in np.flatnonzero(parent == row) if names[child]]
            for row in range(len(match.r))
        ]
        joined = [set().union(*family) for family in families]
        joins.append(
            np.array([len(f) > 1 and len(j) > 1 for f, j in zip(families, joined, strict=True)])
        )
        names = [below or {own} - {-1} for below, own in zip(joined, match.template, strict=True)]
    return joins


def _best_bearers(match: Matches, eligible: np.ndarray) -> dict[int, int]:
    """For each template, the eligible map that bears its name with the highest correlation."""
    names = match.template
    rising = np.argsort(-match.r, kind="stable")[::-1]
    return {int(names[row]): int(row) for row in rising if eligible[row] and names[row] >= 0}


def _container(values: np.ndarray, region: np.ndarray, extents: np.ndarray) -> int | None:
    """The row of network × point ``extents`` that a map is a small part of, if any."""
    if not region.any():
        return None
    shared = extents[:, region]
    inside = shared @ values[region] / values[region].sum()
    inside[shared.sum(axis=1) > MAX_COVER * extents.sum(axis=1)] = 0
    return int(inside.argmax()) if inside.max() >= MIN_INSIDE else None
