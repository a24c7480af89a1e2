"""Fitting a run whole and in halves, and adding all that follows to its result."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.decomposition.base import HierarchicalDecomposition, RankError
from demand_bids.decomposition.methods import fit, layer_maps
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.model import add_model
from demand_bids.derivatives.reduction import Reduced, coarsened, reduce_rows
from demand_bids.derivatives.schema import HALVES, WHOLE
from demand_bids.networks.artefacts import Screen
from demand_bids.networks.halves import held_out_variance, pair_scores
from demand_bids.networks.matching import agreement
from demand_bids.networks.table import choose_templates
from demand_bids.preparation.cleaned import Combined
from demand_bids.preparation.joining import Joined
from demand_bids.settings import ModelOptions

# The whole run and its halves are fitted side by side.
MOST_THREADS = 3


@dataclass(frozen=True)
class Fitted:
    """The whole run or a half. The model's time courses have a row for each kept volume."""

    joined: Joined
    model: HierarchicalDecomposition
    reduced: dict[str, np.ndarray]


def fit_parts(
    combined: Combined, space: str | None, options: ModelOptions, threads: int
) -> tuple[Fitted, list[Fitted], str | None]:
    """The whole; and both halves, or why there are none. ``RankError`` is the whole's."""
    with ThreadPoolExecutor(threads) as pool:
        whole, *halves = (
            pool.submit(
                _fit, part, _screen(combined, part, space), options, part is combined.parts[0]
            )
            for part in combined.parts
        )
    fitted = whole.result()
    try:
        return fitted, [half.result() for half in halves], combined.halves_failure
    except RankError as error:
        return fitted, [], str(error)


def _screen(combined: Combined, joined: Joined, space: str | None) -> Screen:
    traces = combined.account.traces
    motion = np.column_stack([traces["motion"], traces["framewise_displacement"]])
    known = motion[joined.volumes][:, np.isfinite(motion).all(axis=0)]
    return Screen(combined.geometry, space, known, joined.volume_counts)


def _fit(joined: Joined, screen: Screen, options: ModelOptions, with_support: bool) -> Fitted:
    def leave_out(maps: np.ndarray, time_courses: np.ndarray) -> np.ndarray:
        return screen(maps, joined.in_volumes(time_courses))

    runs = tuple(filter(None, joined.row_counts))
    model = fit(joined.data, options, runs, leave_out, with_support=with_support)
    for layer in model.layers_:
        layer.time_courses = joined.in_volumes(layer.time_courses)
        layer.explained_variance *= joined.retained
    rows = reduce_rows(joined.data)
    reduced = Reduced(joined.in_volumes(rows.basis), rows.loadings, joined.deviations)
    return Fitted(joined, model, reduced.pack())


def add_run_results(
    contents: Contents,
    combined: Combined,
    whole: Fitted,
    halves: Sequence[Fitted],
    templates_path: Path | None,
) -> dict[str, Any]:
    """Returns the entries for decomposition.json."""
    geometry, account, model = combined.geometry, combined.account, whole.model
    kept, seconds = whole.joined.volumes, account.facts["RepetitionTime"]
    comparisons = [_compare_halves(maps, halves, i) for i, maps in enumerate(layer_maps(model))]
    screen = _screen(combined, whole.joined, contents.name.get("space"))
    info, _ = add_model(
        contents,
        model,
        geometry,
        choose_templates(geometry, screen.space, templates_path),
        [scores for scores, _ in comparisons],
        screen.motion,
        screen.runs,
    )
    for number, layer in enumerate(model.layers_, 1):
        contents.add_time_courses(layer.time_courses, kept, seconds, number)
        info["Layers"][number - 1] |= comparisons[number - 1][1]
    contents.add_arrays("reduced", whole.reduced, WHOLE)
    info["Halves"] = {}
    for name, half in zip(HALVES, halves, strict=False):
        contents.add_arrays("reduced", half.reduced, name)
        for number, maps in enumerate(layer_maps(half.model), 1):
            contents.add_image("components", geometry, coarsened(maps), number, name)
        info["Halves"][name] = {
            "Ranks": half.model.ranks_,
            "Parents": [layer.links.parent + 1 for layer in half.model.layers_ if layer.links],
            "Volumes": sum(half.joined.volume_counts),
            "Warnings": half.model.warnings_,
        }
    _add_quality(contents, combined, whole)
    return info


def _compare_halves(
    maps: np.ndarray, halves: Sequence[Fitted], depth: int
) -> tuple[np.ndarray, dict[str, float | None]]:
    """Each map's split-half correlation, and the layer's figures; unknown if no half has it."""
    layers = [half.model.layers_[depth:] for half in halves]
    if not any(layers):
        return np.full(len(maps), np.nan), {"SplitHalfAgreement": None, "HeldOutVariance": None}
    first, second = (own[0].maps if own else maps[:0] for own in layers)
    held_out = [
        held_out_variance(own, other.joined.data) * other.joined.retained
        for own, other in zip((first, second), halves[::-1], strict=True)
        if len(own)
    ]
    return pair_scores(maps, first, second), {
        "SplitHalfAgreement": agreement(first, second),
        "HeldOutVariance": float(np.mean(held_out)),
    }


def _add_quality(contents: Contents, combined: Combined, whole: Fitted) -> None:
    joined, geometry = whole.joined, combined.geometry
    by_point, by_volume = np.zeros(geometry.n_points), np.zeros(len(joined.volumes))
    background = getattr(whole.model, "background_", None)
    if background is not None:
        rows, points = background.nonzero()
        by_point = np.bincount(points, minlength=geometry.n_points) / len(joined.data)
        by_row = np.bincount(rows, minlength=len(joined.data)) / geometry.n_points
        by_volume[joined.volumes] = by_row[joined.row_of_volume]
    contents.add_image("background", geometry, by_point)
    contents.add_arrays("quality", {**combined.account.traces, "background_volumes": by_volume})
