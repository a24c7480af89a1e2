"""Each map's role among the named networks: meta, canonical, sub or other."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from demand_bids.networks.naming import regions

# A sub-network has this much of its weight inside a network, and is at most this much of it.
MIN_INSIDE = 0.6
MAX_COVER = 0.5


def with_roles(
    table: pd.DataFrame,
    maps: Sequence[np.ndarray],
    templates: Mapping[str, np.ndarray],
    preferred: Sequence[int] = (),
) -> pd.DataFrame:
    """A networks table with ``role`` and ``part_of``, from its names, flags and parents.

    ``maps`` are each layer's, upright. A flagged map must have neither a name nor a parent.
    A ``preferred`` row, which the user has named, is canonical before the others of its name.
    """
    values = [row for layer in maps for row in layer]
    strong = [row for layer in maps for row in regions(layer)]
    sound = table["artefact"].isna()
    role = pd.Series(np.where(_joins_names(table) & sound, "meta", "other"), dtype=object)
    part_of = pd.Series([None] * len(table), dtype=object)
    bearers = table[table["template"].notna() & (role != "meta")]
    bearers = bearers.assign(preferred=bearers.index.isin(preferred)).sort_values(
        ["layer", "preferred", "r"], ascending=[True, False, False], kind="stable"
    )
    extents: dict[str, np.ndarray] = {}
    for row, name in bearers.drop_duplicates(["layer", "template"])["template"].items():
        role[row] = "canonical"
        drawn = regions(templates[name][None])[0] if name in templates else False
        # The finest layer's: a deeper map holds all of its children, related or not.
        extents.setdefault(name, strong[row] | drawn)
    stacked = np.array(list(extents.values()))
    for row in np.flatnonzero((role == "other") & sound) if extents else ():
        container = _container(values[row], strong[row], stacked)
        if container is not None:
            role[row], part_of[row] = "sub", list(extents)[container]
    return table.assign(role=role, part_of=part_of)


def _joins_names(table: pd.DataFrame) -> np.ndarray:
    """Which maps have children that bring different names: their own, or their descendants'."""
    families: dict[tuple[int, int], list[set[str]]] = {}
    joins = []
    for row in table.itertuples():
        family = families.get((row.layer, row.component), [])
        joined = set().union(*family)
        joins.append(len(family) > 1 and len(joined) > 1)
        brought = joined or ({row.template} if pd.notna(row.template) else set())
        if brought and pd.notna(row.parent):
            families.setdefault((row.layer + 1, int(row.parent)), []).append(brought)
    return np.array(joins, dtype=bool)


def _container(values: np.ndarray, region: np.ndarray, extents: np.ndarray) -> int | None:
    """The row of network × point ``extents`` that a map is a small part of, if any."""
    if not region.any():
        return None
    shared = extents[:, region]
    inside = shared @ values[region] / values[region].sum()
    inside[shared.sum(axis=1) > MAX_COVER * extents.sum(axis=1)] = 0
    return int(inside.argmax()) if inside.max() >= MIN_INSIDE else None
