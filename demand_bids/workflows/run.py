"""One run: prepare it, decompose it whole and in halves, and write its derivatives."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.dataset.discovery import Run
from demand_bids.decomposition.base import HierarchicalDecomposition, RankError
from demand_bids.decomposition.methods import fit, layer_maps
from demand_bids.derivatives.carpet import carpet
from demand_bids.derivatives.model import add_model
from demand_bids.derivatives.output_folder import versions
from demand_bids.derivatives.provenance import sha256
from demand_bids.derivatives.records import HALVES, WHOLE
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.derivatives.writer import Derivatives, files_of
from demand_bids.errors import BadDataError, RunExcluded, UsageError
from demand_bids.networks.halves import held_out_variance, pair_scores
from demand_bids.networks.matching import agreement
from demand_bids.networks.table import choose_templates
from demand_bids.preparation.censoring import split_in_two
from demand_bids.preparation.pipeline import Account, prepare_run
from demand_bids.preparation.prepared import Prepared
from demand_bids.settings import Settings


@dataclass(frozen=True)
class _Part:
    """The whole run or a half. A half that is too short has a ``reason`` instead of a model."""

    data: np.ndarray | None
    model: HierarchicalDecomposition | None
    reduced: dict[str, np.ndarray] | None
    reason: str | None = None

    @property
    def maps(self) -> list[np.ndarray]:
        return layer_maps(self.model) if self.model else []


def analyse_run(
    run: Run, settings: Settings, recorded: dict[str, Any], memory_mb: int, threads: int
) -> None:
    """Write the run's results, or the reason for excluding it. Call it under the run's lock."""
    account, derivatives = Account(), Derivatives(run.name, settings.method)
    try:
        prepared = prepare_run(run, settings, account, memory_mb, threads)
    except RunExcluded as reason:
        sentence = str(reason)[:1].upper() + str(reason)[1:].rstrip(".") + "."
        outcome: dict[str, Any] = {"Status": "excluded", "Reason": sentence, "Ranks": []}
    else:
        parts = _decompose(run, prepared, account, settings.method, recorded, threads)
        results = _add_results(derivatives, prepared, parts, account, settings.templates)
        outcome = {"Status": "complete", "Reason": None, **results}
    info = {
        "Format": run.format,
        "Raw": run.raw,
        "Dataset": run.dataset,
        "Sources": list(source_digests := digest_sources(run)),
        "SourceSha256": list(source_digests.values()),
        "Settings": recorded,
        "Versions": versions(run.raw),
        "Preparation": account.facts,
        "Registration": account.registration,
        "Warnings": account.warnings,
        **outcome,
    }
    variants = [settings.method + part for part in (WHOLE, *HALVES)]
    earlier = files_of(settings.output_dir, run.name, variants)
    derivatives.commit(settings.output_dir, info, earlier, account.files)


def source_files(run: Run) -> list[Path]:
    return [path for path in (*run.images, run.mask, run.confounds) if path and path.is_file()]


def digest_sources(run: Run) -> dict[str, str]:
    """The SHA-256 of each input, by its path in its dataset."""
    return {path.relative_to(run.root).as_posix(): sha256(path) for path in source_files(run)}


def _decompose(
    run: Run,
    prepared: Prepared,
    account: Account,
    method: str,
    recorded: dict[str, Any],
    threads: int,
) -> dict[str, _Part]:
    halves = dict(zip(HALVES, split_in_two(prepared.cleaning.kept), strict=True))
    spans = {WHOLE: slice(account.facts["NonSteady"], None), **halves}

    def decompose(part: str) -> _Part:
        try:
            data = prepared.cleaned(spans[part])
            if not data.any():
                raise RunExcluded("Nothing is left after removing confounds and drifts.")
            return _Part(data, fit(data, method, recorded), reduce_rows(data).pack())
        except (RunExcluded, RankError) as error:
            if part != WHOLE:
                return _Part(None, None, None, str(error))
            kind = UsageError if isinstance(error, RankError) else BadDataError
            option = "--ranks exceeds the data of " if kind is UsageError else ""
            raise kind(f"{option}{run.images[0]}: {error}") from error

    with ThreadPoolExecutor(threads) as pool:
        whole, first, second = pool.map(decompose, spans)
    failed = first.reason or second.reason
    if failed:
        account.warnings.append(f"There are no split-half figures, since a half failed. {failed}")
        first = second = _Part(None, None, None, failed)
    return dict(zip(spans, (whole, first, second), strict=True))


def _add_results(
    derivatives: Derivatives,
    prepared: Prepared,
    parts: dict[str, _Part],
    account: Account,
    templates_path: Path | None,
) -> dict[str, Any]:
    geometry, cleaning = prepared.geometry, prepared.cleaning
    model, halves = parts[WHOLE].model, [parts[half] for half in HALVES]
    assert model is not None
    account.warnings += model.warnings_
    comparisons = [_compare_halves(maps, halves, i) for i, maps in enumerate(layer_maps(model))]
    traces = np.column_stack([account.traces["motion"], account.traces["framewise_displacement"]])
    motion = traces[cleaning.kept][:, np.isfinite(traces).all(axis=0)]
    info, _ = add_model(
        derivatives,
        model,
        geometry,
        choose_templates(geometry, derivatives.name.get("space"), templates_path),
        [scores for scores, _ in comparisons],
        motion if motion.size else None,
    )
    for number, layer in enumerate(model.layers_, 1):
        derivatives.add_time_courses(
            layer.time_courses, cleaning.kept, cleaning.repetition_time, number
        )
        info["Layers"][number - 1] |= comparisons[number - 1][1]
    for name, part in parts.items():
        if part.reduced:
            derivatives.add_arrays("reduced", part.reduced, name)
        for number, maps in enumerate(part.maps if name != WHOLE else [], 1):
            derivatives.add_image("components", geometry, maps, number, name)
    info["Halves"] = {
        name: {
            "Ranks": [len(maps) for maps in part.maps],
            "Volumes": 0 if part.data is None else len(part.data),
            "Warnings": part.model.warnings_ if part.model else [part.reason],
        }
        for name, part in zip(HALVES, halves, strict=True)
    }
    _add_quality(derivatives, prepared, parts[WHOLE], account)
    return info


def _compare_halves(
    maps: np.ndarray, halves: Sequence[_Part], depth: int
) -> tuple[np.ndarray, dict[str, float | None]]:
    """Each map's split-half correlation, and the layer's figures; unknown if no half has it."""
    first, second = (half.maps[depth] if depth < len(half.maps) else maps[:0] for half in halves)
    if not len(first) and not len(second):
        return np.full(len(maps), np.nan), {"SplitHalfAgreement": None, "HeldOutVariance": None}
    held_out = [
        held_out_variance(own, other.data)
        for own, other in zip((first, second), halves[::-1], strict=True)
        if len(own) and other.data is not None
    ]
    return pair_scores(maps, first, second), {
        "SplitHalfAgreement": agreement(first, second),
        "HeldOutVariance": float(np.mean(held_out)),
    }


def _add_quality(
    derivatives: Derivatives, prepared: Prepared, whole: _Part, account: Account
) -> None:
    kept, geometry = prepared.cleaning.kept, prepared.geometry
    assert whole.data is not None
    by_point, by_volume = np.zeros(geometry.n_points), np.zeros(len(kept))
    background = getattr(whole.model, "background_", None)
    if background is not None:
        volumes, points = background.nonzero()
        by_point = np.bincount(points, minlength=geometry.n_points) / kept.sum()
        by_volume[kept] = np.bincount(volumes, minlength=kept.sum()) / geometry.n_points
    derivatives.add_image("background", geometry, by_point)
    arrays = {
        "carpet_before": carpet(prepared.values, np.ones_like(kept), kept),
        "carpet_after": carpet(whole.data, kept, kept),
        "background_volumes": by_volume,
    }
    derivatives.add_arrays("quality", {**account.traces, **arrays})
