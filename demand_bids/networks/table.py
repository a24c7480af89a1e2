"""From fitted layers to networks.tsv and the segmentations, for a run or a group."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from demand_bids.networks.artefacts import Screen
from demand_bids.networks.columns import NETWORK_COLUMNS
from demand_bids.networks.hierarchy import with_roles
from demand_bids.networks.matching import correlate
from demand_bids.networks.naming import (
    MIN_CONFIDENCE,
    Scores,
    nearest_templates,
    score_pairs,
    upright,
)
from demand_bids.networks.segmentation import label_table, winners
from demand_bids.networks.templates import Templates, builtin_templates
from demand_bids.networks.user_templates import read_templates
from demand_bids.spaces.geometry import Geometry
from demand_bids.spaces.parcels import ParcelGeometry

if TYPE_CHECKING:
    from demand_bids.decomposition.base import Layer


class Naming(NamedTuple):
    """What naming found.

    Attributes:
        table: ``NETWORK_COLUMNS`` for each map, in layer and component order.
        similarity: for each layer, each template's correlation with its best unflagged map.
        labels: for each layer, the winning map at each point, and its index, name and color table.
        notes: sentences for the report.
    """

    table: pd.DataFrame
    similarity: list[np.ndarray]
    labels: list[tuple[np.ndarray, pd.DataFrame]]
    notes: list[str]


def check_templates(path: Path) -> None:
    """Raise a ``DemandError`` unless ``--templates`` and its TSV of names can be read."""
    read_templates(Path(path))


def choose_templates(geometry: Geometry, space: str | None, path: Path | None) -> Templates | None:
    """The user's templates, else the built-in ones where MNI coordinates are known, else None."""
    if path is not None:
        return Templates.from_mapping(read_templates(Path(path)).sample(geometry))
    if isinstance(geometry, ParcelGeometry) and geometry.atlas:
        dense = choose_templates(geometry.dense, geometry.atlas.space or "MNI", None)
        return dense.resampled(geometry.average) if dense else None
    coordinates = geometry.coordinates()
    if coordinates is None or not geometry.is_standard(space):
        return None
    places = coordinates.astype(np.float64).tobytes()
    templates = _builtin_at(places, geometry.on_cortex().tobytes())
    return templates if templates.maps.any() else None


@lru_cache(maxsize=1)
def _builtin_at(coordinates: bytes, on_cortex: bytes) -> Templates:
    """The runs of one atlas or mesh mostly have the same points."""
    points = np.frombuffer(coordinates).reshape(-1, 3)
    return builtin_templates(points, np.frombuffer(on_cortex, bool))


def name_networks(
    layers: Sequence[Layer],
    geometry: Geometry,
    space: str | None,
    templates: Templates | None,
    motion: np.ndarray | None,
    runs: Sequence[int] = (),
    left_out: np.ndarray | None = None,
) -> Naming:
    """Name, relate and screen every map.

    ``motion`` and ``runs`` are a ``Screen``'s; ``left_out`` is what the fit left out of layer 1.
    """
    notes = [] if templates else [_why_unnamed(geometry, space)]
    if not layers:
        return Naming(pd.DataFrame(columns=list(NETWORK_COLUMNS)), [], [], notes)
    maps = [upright(layer.maps) for layer in layers]
    screen, coordinates = Screen(geometry, space, motion, runs), geometry.coordinates()
    tables = []
    for depth, layer in enumerate(layers):
        signs, flags = screen.check(maps[depth], layer.time_courses, None if depth else left_out)
        columns = {
            "layer": depth + 1,
            "component": np.arange(len(flags)) + 1,
            "artefact": pd.Series(flags, dtype=object),
            **_names(maps[depth], templates, coordinates),
            **_links(layer),
            **signs._asdict(),
        }
        tables.append(pd.DataFrame(columns))
    named = dict(zip(templates.names, templates.maps, strict=True)) if templates else {}
    table = with_roles(set_aside(pd.concat(tables, ignore_index=True)), maps, named)
    labels = [
        (winners(values), label_table(rows, list(named)))
        for values, (_, rows) in zip(maps, table.groupby("layer"), strict=True)
    ]
    similarity = template_similarity(table, maps, named)
    return Naming(table[list(NETWORK_COLUMNS)], similarity, labels, notes)


def _names(
    maps: np.ndarray, templates: Templates | None, coordinates: np.ndarray | None
) -> dict[str, Any]:
    if templates is None:
        none = pd.Series([None] * len(maps), dtype=object)
        unknown = dict.fromkeys([*Scores._fields, "confidence"], np.nan)
        return {"template": none, "nearest_template": none, **unknown}
    nearest, confidence = nearest_templates(maps, templates)
    names = pd.Series([templates.names[row] for row in nearest], dtype=object)
    return {
        "template": names.where(confidence >= MIN_CONFIDENCE, None),
        "nearest_template": names,
        "confidence": confidence,
        **score_pairs(maps, templates.maps[nearest], coordinates)._asdict(),
    }


def _links(layer: Layer) -> dict[str, Any]:
    if layer.links is None:
        return dict.fromkeys(("parent", "second_parent", "parent_share", "support"), np.nan)
    parent, second = (
        np.where(rows < 0, np.nan, rows + 1) for rows in (layer.links.parent, layer.links.second)
    )
    share, support = layer.links.share, layer.links.support
    return {"parent": parent, "second_parent": second, "parent_share": share, "support": support}


def set_aside(table: pd.DataFrame) -> pd.DataFrame:
    """A networks table in which the flagged maps have neither a name nor a parent."""
    table, flagged = table.copy(), table["artefact"].notna()
    table.loc[flagged, "template"] = None
    table.loc[flagged, ["parent", "second_parent", "parent_share", "support"]] = np.nan
    return table


def template_similarity(
    table: pd.DataFrame, maps: Sequence[np.ndarray], templates: Mapping[str, np.ndarray]
) -> list[np.ndarray]:
    """For each layer's upright maps, each template's best correlation with an unflagged one.

    It is 0 where every map is flagged.
    """
    stacked = np.array(list(templates.values()))
    sound = [rows.isna().to_numpy() for _, rows in table.groupby("layer")["artefact"]]
    return [
        correlate(values[kept], stacked).max(axis=0)
        if templates and kept.any()
        else np.zeros(len(templates))
        for values, kept in zip(maps, sound, strict=True)
    ]


def _why_unnamed(geometry: Geometry, space: str | None) -> str:
    if isinstance(geometry, ParcelGeometry) and not geometry.atlas:
        return (
            "No atlas says where the parcels lie, so the networks are not named. "
            "Give --atlas-image to name them."
        )
    if isinstance(geometry, ParcelGeometry):
        cause = "The atlas does not lie in an adult MNI brain or on a known mesh"
    elif geometry.is_standard(space):
        cause = f"The image is labelled space-{space}, but lies outside the MNI brain"
    elif geometry.format != "nifti":
        cause = "The mesh is neither fsLR 32k nor one of fsaverage3 to fsaverage7"
    else:
        where = f"Space {space}" if space else "The run's own space"
        cause = f"{where} has no adult MNI or fsaverage coordinates"
    return f"{cause}, so the networks are not named. Give --templates in this space to name them."
