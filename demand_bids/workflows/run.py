"""One run: prepare it, decompose it whole and in halves, and write its result."""

from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from os.path import relpath
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.dataset.discovery import Run
from demand_bids.decomposition.base import HierarchicalDecomposition, RankError
from demand_bids.decomposition.methods import fit, layer_maps
from demand_bids.derivatives.carpet import carpet
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.model import add_model
from demand_bids.derivatives.output_folder import versions
from demand_bids.derivatives.provenance import Recorded, sha256
from demand_bids.derivatives.raw_writer import encode_raw_derivatives
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.derivatives.schema import HALVES, WHOLE
from demand_bids.derivatives.writer import as_stored, files_of, write_record
from demand_bids.errors import BadDataError, RunExcluded, UsageError
from demand_bids.files.annex import is_unfetched
from demand_bids.networks.halves import held_out_variance, pair_scores
from demand_bids.networks.matching import agreement
from demand_bids.networks.table import choose_templates
from demand_bids.preparation.account import Registered
from demand_bids.preparation.censoring import split_in_two
from demand_bids.preparation.denoised import steps_left_out
from demand_bids.preparation.pipeline import prepare_run
from demand_bids.preparation.prepared import Excluded, Prepared
from demand_bids.settings import AnalysisOptions, ModelOptions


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
    run: Run, options: AnalysisOptions, recorded: Recorded, memory_mb: int, threads: int
) -> tuple[RunRecord, Registered | None]:
    """The run's result in memory, which may be its exclusion; and what is left of a raw run."""
    prepared = prepare_run(run, options, memory_mb, threads)
    account, contents = prepared.account, Contents(run.name, options.method)
    if isinstance(prepared, Excluded):
        outcome: dict[str, Any] = {"Status": "excluded", "Reason": prepared.reason, "Ranks": []}
    else:
        parts = _decompose(run, prepared, options, threads)
        results = _add_results(contents, prepared, parts, options.templates)
        outcome = {"Status": "complete", "Reason": None, **results}
    info = {
        "Format": run.format,
        "Raw": run.raw,
        "Dataset": run.dataset,
        "Sources": list(source_digests := digest_sources(run)),
        "SourceSha256": list(source_digests.values()),
        "Settings": recorded | steps_left_out(run, options),
        "Versions": versions(),
        "Preparation": account.facts,
        "Registration": account.registered and account.registered.quality,
        "Warnings": account.warnings,
        **outcome,
    }
    record = RunRecord(run.name, options.method, as_stored(options.method, info), contents)
    return record, account.registered


def write_run(root: Path, record: RunRecord, registered: Registered | None) -> None:
    """Call it under the run's lock."""
    earlier = files_of(root, record.name, [record.method + part for part in (WHOLE, *HALVES)])
    shared = encode_raw_derivatives(record.name, registered) if registered else {}
    write_record(root, record, earlier, shared=shared)


def source_files(run: Run) -> list[Path]:
    outliers = run.denoising.outliers if run.denoising else None
    paths = filter(None, (*run.images, run.mask, run.confounds, outliers, run.atlas))
    return [path for path in paths if path.is_file() and not is_unfetched(path)]


def digest_sources(run: Run) -> dict[str, str]:
    """The SHA-256 of each input, by its path in its dataset."""
    return {Path(relpath(path, run.root)).as_posix(): sha256(path) for path in source_files(run)}


def _decompose(
    run: Run, prepared: Prepared, options: ModelOptions, threads: int
) -> dict[str, _Part]:
    halves = dict(zip(HALVES, split_in_two(prepared.cleaning.kept), strict=True))
    spans = {WHOLE: prepared.steady, **halves}

    def decompose(part: str) -> _Part:
        try:
            data = prepared.cleaned(spans[part])
            if not data.any():
                raise RunExcluded("Nothing is left after removing confounds and drifts.")
            reduced = replace(reduce_rows(data), deviations=prepared.deviations(spans[part], data))
            return _Part(data, fit(data, options), reduced.pack())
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
        warning = f"There are no split-half figures, since a half failed. {failed}"
        prepared.account.warnings.append(warning)
        first = second = _Part(None, None, None, failed)
    return dict(zip(spans, (whole, first, second), strict=True))


def _add_results(
    contents: Contents, prepared: Prepared, parts: dict[str, _Part], templates_path: Path | None
) -> dict[str, Any]:
    geometry, cleaning, account = prepared.geometry, prepared.cleaning, prepared.account
    model, halves = parts[WHOLE].model, [parts[half] for half in HALVES]
    assert model is not None
    account.warnings += model.warnings_
    comparisons = [_compare_halves(maps, halves, i) for i, maps in enumerate(layer_maps(model))]
    traces = np.column_stack([account.traces["motion"], account.traces["framewise_displacement"]])
    motion = traces[cleaning.kept][:, np.isfinite(traces).all(axis=0)]
    info, _ = add_model(
        contents,
        model,
        geometry,
        choose_templates(geometry, contents.name.get("space"), templates_path),
        [scores for scores, _ in comparisons],
        motion if motion.size else None,
    )
    for number, layer in enumerate(model.layers_, 1):
        contents.add_time_courses(
            layer.time_courses, cleaning.kept, cleaning.repetition_time, number
        )
        info["Layers"][number - 1] |= comparisons[number - 1][1]
    for name, part in parts.items():
        if part.reduced:
            contents.add_arrays("reduced", part.reduced, name)
        for number, maps in enumerate(part.maps if name != WHOLE else [], 1):
            contents.add_image("components", geometry, maps, number, name)
    info["Halves"] = {
        name: {
            "Ranks": [len(maps) for maps in part.maps],
            "Volumes": 0 if part.data is None else len(part.data),
            "Warnings": part.model.warnings_ if part.model else [part.reason],
        }
        for name, part in zip(HALVES, halves, strict=True)
    }
    _add_quality(contents, prepared, parts[WHOLE])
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


def _add_quality(contents: Contents, prepared: Prepared, whole: _Part) -> None:
    kept, geometry = prepared.cleaning.kept, prepared.geometry
    assert whole.data is not None
    by_point, by_volume = np.zeros(geometry.n_points), np.zeros(len(kept))
    background = getattr(whole.model, "background_", None)
    if background is not None:
        volumes, points = background.nonzero()
        by_point = np.bincount(points, minlength=geometry.n_points) / kept.sum()
        by_volume[kept] = np.bincount(volumes, minlength=kept.sum()) / geometry.n_points
    contents.add_image("background", geometry, by_point)
    arrays = {
        "carpet_before": carpet(prepared.values, np.ones_like(kept), kept),
        "carpet_after": carpet(whole.data, kept, kept),
        "background_volumes": by_volume,
    }
    contents.add_arrays("quality", {**prepared.account.traces, **arrays})
