"""A finished run's version of a reference's networks and tree, and where it departs from them."""

from dataclasses import replace

import numpy as np
import pandas as pd

from demand_bids.decomposition.links import body_weights
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.output_folder import versions
from demand_bids.derivatives.records import ReferenceRecord, RunRecord
from demand_bids.derivatives.schema import REFERENCE, TEMPLATE_STEPS
from demand_bids.derivatives.writer import as_stored
from demand_bids.errors import BadDataError
from demand_bids.group.guided import atlas_prior, cohort_prior, guide
from demand_bids.group.norms import departures, ratio
from demand_bids.group.personal import add_courses, read_scan
from demand_bids.group.personal_trees import TreeFinder
from demand_bids.group.plain_fit import Scan, plain_fit
from demand_bids.log import listing
from demand_bids.networks.matching import unit_rows
from demand_bids.reference.base import LEAST_COVERAGE, Placed, Reference

# With less of a map than this in the run, its time course would be that of other networks.
ABSENT_COVERAGE = 0.1
# The maps may take up this share of the run's components; the rest measure its noise.
MOST_OF_COMPONENTS = 0.8
TWO_SIDED_5_PERCENT = 1.96
_DEPARTURES = (
    "z-scores of this run's dual regression against the reference cohort's, allowing for the run's "
    "own noise and length; positive where a point follows a network more. Uncorrected. 0 where "
    "unknown."
)
_COLUMNS = {
    "layer": "The layer of the reference, from 1.",
    "component": "The map's number in the reference, from 1.",
    "template": "Its name in the reference.",
    "artefact": "The signs of an artefact that the reference's map shows.",
    "reference_parent": "Its parent in the reference's next layer.",
    "parent": "Its cluster in this run's own tree, numbered to agree best with reference_parent.",
    "support": "How often that link recurs when the run is resampled.",
    "coverage": "The share of the reference's map that lies in the run's mask.",
    "r": "The correlation of this run's map with the reference's, which the prior raises.",
    "departing": f"The share of points with |z| above {TWO_SIDED_5_PERCENT}; 0.05 by chance.",
    "peak_z": "The z-score of largest magnitude, uncorrected.",
}


def fit_reference(run: RunRecord, reference: Reference) -> ReferenceRecord:
    """The result in memory. It takes the run's reduced data, and none of its images."""
    placed = reference.place(run.geometry)
    geometry = run.geometry.keep(placed.inside)
    placed, scan = _inside(placed), read_scan(run, geometry)
    _require_room(reference, len(placed.maps[0]), scan)
    contents = Contents(run.name, run.method + REFERENCE)
    contents.add_mask(geometry)
    tables = []
    for layer, maps in enumerate(placed.maps, 1):
        norms = placed.norms[layer - 1] if placed.norms else None
        own = guide(cohort_prior(maps, norms) if norms else atlas_prior(maps, scan), scan)
        contents.add_image("components", geometry, own, layer)
        add_courses(contents, run, scan, maps, layer)
        z = departures(norms, plain_fit(maps, scan)) if norms else np.zeros_like(own)
        if norms:
            contents.add_image("statmap", geometry, z, layer, description=_DEPARTURES, stat="z")
        rows = reference.networks.query(f"layer == {layer}")
        rows = rows.rename(columns={"parent": "reference_parent"})
        tree = _own_tree(rows, placed.maps[layer - 1 :], scan, run)
        tables.append(
            rows.assign(**tree, coverage=placed.coverage[layer - 1], **_scores(maps, own, z))
        )
    table = pd.concat(tables).astype({"reference_parent": "Int64", "parent": "Int64"})
    contents.add_table("networks", table, _COLUMNS)
    contents.add_arrays("templates", {"maps": _to_bytes(np.vstack(placed.maps))})
    info = {
        **{key: run.info[key] for key in ("Format", "Dataset", "Settings")},
        "Versions": versions(),
        "Reference": reference.source,
        "Ranks": [len(maps) for maps in placed.maps],
        "Departures": bool(placed.norms),
        "Notes": reference.notes(),
        "Warnings": reference.cautions(run) + _coverage_warnings(table),
    }
    return ReferenceRecord(run.name, contents.method, as_stored(run.method, info), contents)


def _inside(placed: Placed) -> Placed:
    """On the points that the reference knows, and without the maps that the run misses."""
    points = np.flatnonzero(placed.inside)
    maps = [
        layer.take(points, axis=1) * (coverage >= ABSENT_COVERAGE)[:, None]
        for layer, coverage in zip(placed.maps, placed.coverage, strict=True)
    ]
    norms = [layer.gather(points) for layer in placed.norms]
    return replace(placed, inside=placed.inside[points], maps=maps, norms=norms)


def _require_room(reference: Reference, rank: int, scan: Scan) -> None:
    most = int(MOST_OF_COMPONENTS * scan.basis.shape[1])
    if rank > most:
        raise BadDataError(
            f"The reference {reference.path} has {rank} maps in a layer, and the run can tell at "
            f"most {most} apart. Choose a reference with fewer maps."
        )


def _own_tree(
    rows: pd.DataFrame, layers: list[np.ndarray], scan: Scan, run: RunRecord
) -> dict[str, np.ndarray]:
    """``layers`` start with that of the ``rows``. A map without a parent there gets none here."""
    parents = rows["reference_parent"].fillna(0).to_numpy(int) - 1
    if len(layers) < 2 or np.sum((parents >= 0) & layers[0].any(axis=1)) < len(layers[1]):
        return dict.fromkeys(("parent", "support"), np.full(len(rows), np.nan))
    seed = run.info["Settings"]["random_seed"]
    finder = TreeFinder(body_weights(layers[0]), parents, len(layers[1]), seed)
    joins = np.cumsum([member["Preparation"]["Kept"] for member, _ in run.spans])[:-1]
    links = finder.links(np.split(finder.courses(scan.basis, scan.loadings), joins))
    return {
        "parent": np.where(links.parent < 0, np.nan, links.parent + 1),
        "support": links.support,
    }


def _scores(maps: np.ndarray, own: np.ndarray, z: np.ndarray) -> dict[str, np.ndarray]:
    tested = np.count_nonzero(z, axis=1)
    r = np.einsum("kv,kv->k", unit_rows(maps), unit_rows(own))
    departing = ratio((np.abs(z) > TWO_SIDED_5_PERCENT).sum(axis=1), tested)
    return {
        "r": np.where(own.any(axis=1), r, np.nan),
        "departing": np.where(tested, departing, np.nan),
        "peak_z": np.where(tested, z[np.arange(len(z)), np.abs(z).argmax(axis=1)], np.nan),
    }


def _to_bytes(maps: np.ndarray) -> np.ndarray:
    peaks = np.abs(maps).max(axis=1, keepdims=True)
    return np.rint(TEMPLATE_STEPS * ratio(maps, peaks)).astype(np.int8)


def _coverage_warnings(table: pd.DataFrame) -> list[str]:
    numbers = table["layer"].astype(str) + "." + table["component"].astype(str)
    absent = table["coverage"] < ABSENT_COVERAGE
    groups = {
        "lie outside the run's mask, and are left empty": absent,
        "lie mostly outside the run's mask, and are less sure": ~absent
        & (table["coverage"] < LEAST_COVERAGE),
    }
    return [
        f"These networks of the reference {words}: {listing(list(numbers[chosen]))}."
        for words, chosen in groups.items()
        if chosen.any()
    ]
