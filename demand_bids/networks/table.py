"""From fitted layers to networks.tsv and the segmentations, for a run or a group."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from nibabel.affines import voxel_sizes

from demand_bids.networks import artefacts, hierarchy
from demand_bids.networks.naming import (
    MIN_CORRELATION,
    REGION_LEVEL,
    Matches,
    match_templates,
    upright,
)
from demand_bids.networks.segmentation import label_table, winners
from demand_bids.networks.templates import Templates, builtin_templates
from demand_bids.networks.user_templates import read_templates
from demand_bids.spaces.bundled import sample_mni
from demand_bids.spaces.geometry import Geometry, SurfaceGeometry, VolumeGeometry

if TYPE_CHECKING:
    from demand_bids.decomposition.base import Layer

_REGION = f"A region is where a map passes {REGION_LEVEL:.0%} of its peak."
NETWORK_COLUMNS: dict[str, dict[str, object]] = {
    "layer": {"Description": "The layer, from 1 (the finest); `scale` in file names."},
    "component": {"Description": "The map's position in its layer's components image, from 1."},
    "template": {
        "Description": f"The template that correlates best; n/a below r = {MIN_CORRELATION}."
    },
    "role": {
        "Description": "The map's place among the named networks.",
        "Levels": {
            "meta": "A deeper map that joins children with different names.",
            "canonical": "The best map of its template in this layer.",
            "sub": "Lies mostly inside a canonical network and covers at most half of it.",
            "other": "None of these, or no templates were available.",
        },
    },
    "parent": {"Description": "The component of the next layer that rebuilds most of this map."},
    "r": {"Description": "Pearson correlation with the nearest template, inside the mask."},
    "dice": {"Description": f"Dice overlap with the nearest template's region. {_REGION}"},
    "hausdorff_mm": {"Description": "Hausdorff distance between those two regions.", "Units": "mm"},
    "artefact": {
        "Description": "Signs of an artefact, joined by commas; n/a if none. A warning only.",
        "Levels": {
            "edge": f"edge_share is over {artefacts.EDGE_ENRICHMENT} times the rim's own share.",
            "non-grey": f"non_grey_share is above {artefacts.OUTSIDE_GREY_LIMIT}.",
            "motion": f"motion_r is above {artefacts.MOTION_LIMIT} and above chance.",
            "fast": f"autocorrelation is below {artefacts.AUTOCORRELATION_LIMIT}, in a layer "
            "whose other time courses are slow.",
        },
    },
    "nearest_template": {"Description": "The template that r, dice and hausdorff_mm refer to."},
    "part_of": {"Description": "For a sub-network, the canonical network that it lies in."},
    "parent_share": {"Description": "The share of this map that its parent rebuilds, 0 to 1."},
    "edge_share": {"Description": "The share of the region's weight on the mask's outer rim."},
    "non_grey_share": {"Description": "The share of the region's weight outside MNI grey matter."},
    "motion_r": {
        "Description": "The time course's largest absolute correlation with a motion parameter, "
        "framewise displacement, or the change of either."
    },
    "autocorrelation": {"Description": "The time course's correlation with its next volume."},
}


class Naming(NamedTuple):
    """What naming found.

    Attributes:
        table: ``NETWORK_COLUMNS`` for each map, in layer and component order.
        similarity: for each layer, each template's correlation with its best map.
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
    """The user's templates, else the built-in ones in an MNI or fsaverage space, else None."""
    if path is not None:
        return Templates.from_mapping(read_templates(Path(path)).sample(geometry))
    coordinates = geometry.coordinates()
    if coordinates is None or not geometry.is_standard(space):
        return None
    templates = builtin_templates(coordinates, cortex_only=isinstance(geometry, SurfaceGeometry))
    return templates if templates.maps.any() else None


def name_networks(
    layers: Sequence[Layer],
    geometry: Geometry,
    space: str | None,
    templates: Templates | None,
    motion: np.ndarray | None,
) -> Naming:
    """Name, relate and screen every map. ``motion`` is kept volumes × k, where it is known."""
    notes = [] if templates else [_why_unnamed(geometry, space)]
    if not layers:
        return Naming(pd.DataFrame(columns=list(NETWORK_COLUMNS)), [], [], notes)
    maps = [upright(layer.maps) for layer in layers]
    links = [
        hierarchy.find_parents(layer.maps, deeper.maps, deeper.weights)
        for layer, deeper in pairwise(layers)
    ]
    matches, roles = _match(maps, [parents for parents, _ in links], geometry, templates)
    names = templates.names if templates else ()
    lookup = np.array([*names, None], dtype=object)
    rim, non_grey = _suspect_points(geometry, space)
    rim_share = np.nan if rim is None else float(rim.mean())
    tables = []
    for depth, (layer, values, match) in enumerate(zip(layers, maps, matches, strict=True)):
        unknown = np.full(len(values), np.nan)
        parent, share = links[depth] if depth < len(links) else (unknown, unknown)
        signs = _signs(values, layer.time_courses, rim, non_grey, motion)
        columns = {
            "layer": depth + 1,
            "component": np.arange(len(values)) + 1,
            "template": lookup[match.template],
            "role": roles[depth].role,
            "parent": pd.array(parent + 1, dtype="Int64"),
            "r": match.r,
            "dice": match.dice,
            "hausdorff_mm": match.hausdorff_mm,
            "artefact": signs.flags(rim_share, len(layer.time_courses)),
            "nearest_template": lookup[match.nearest],
            "part_of": lookup[roles[depth].part_of],
            "parent_share": share,
            **signs._asdict(),
        }
        tables.append(pd.DataFrame(columns))
    return Naming(
        pd.concat(tables, ignore_index=True),
        [match.correlations.max(axis=0) for match in matches],
        [
            (winners(values), label_table(match.template, match.r, names))
            for values, match in zip(maps, matches, strict=True)
        ],
        notes,
    )


def _match(
    maps: list[np.ndarray],
    parents: list[np.ndarray],
    geometry: Geometry,
    templates: Templates | None,
) -> tuple[list[Matches], list[hierarchy.Roles]]:
    if templates is None:
        ranks = [len(values) for values in maps]
        return (
            [Matches(np.empty((n, 0)), np.full(n, -1), *np.full((3, n), np.nan)) for n in ranks],
            [hierarchy.Roles(np.full(n, "other"), np.full(n, -1)) for n in ranks],
        )
    references, coordinates = templates.maps, geometry.coordinates()
    if coordinates is not None and not (known := np.isfinite(coordinates[:, 0])).all():
        # On a finer fsaverage mesh, the vertices shared with fsaverage5 are an even sample.
        maps = [values[:, known] for values in maps]
        references, coordinates = references[:, known], coordinates[known]
    matches = [match_templates(values, references, coordinates) for values in maps]
    return matches, hierarchy.assign_roles(maps, matches, parents, references)


def _signs(
    maps: np.ndarray,
    courses: np.ndarray,
    rim: np.ndarray | None,
    non_grey: np.ndarray | None,
    motion: np.ndarray | None,
) -> artefacts.Signs:
    unknown = np.full(len(maps), np.nan)
    # Without motion estimates the rows may not be time at all, as in a group's model.
    return artefacts.Signs(
        unknown if rim is None else artefacts.weight_within(maps, rim),
        unknown if non_grey is None else artefacts.weight_within(maps, non_grey),
        unknown if motion is None else artefacts.motion_correlation(courses, motion),
        unknown if motion is None else artefacts.autocorrelation(courses),
    )


def _suspect_points(
    geometry: Geometry, space: str | None
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """The points on the brain's rim, and those outside grey matter; None where unknown."""
    if not isinstance(geometry, VolumeGeometry):
        return None, None
    rim = geometry.extract(artefacts.outer_rim(geometry.mask, voxel_sizes(geometry.affine)))
    non_grey = None
    if geometry.is_standard(space):
        non_grey = sample_mni("gm", geometry.coordinates()) < artefacts.MIN_GREY_PROBABILITY
    return (rim if artefacts.is_telling(rim) else None), non_grey


def _why_unnamed(geometry: Geometry, space: str | None) -> str:
    if geometry.is_standard(space):
        cause = f"The image is labelled space-{space}, but lies outside the MNI brain"
    elif geometry.format == "cifti":
        cause = "A CIFTI file holds no vertex coordinates"
    else:
        where = f"Space {space}" if space else "The run's own space"
        cause = f"{where} has no adult MNI or fsaverage coordinates"
    return f"{cause}, so the networks are not named. Give --templates in this space to name them."
