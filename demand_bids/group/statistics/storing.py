"""Running the comparisons that are not stored yet, and writing them beside the group's model."""

import hashlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids import __version__
from demand_bids.dataset.entities import Name
from demand_bids.derivatives.contrasts import (
    QUALITY_COLUMNS,
    TEST_COLUMNS,
    ContrastInfo,
    ContrastRecord,
    describe_statistic,
    describe_values,
)
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.derivatives.images import encode_image
from demand_bids.derivatives.schema import FORMAT_VERSION
from demand_bids.derivatives.sidecars import described_table, image_sidecar
from demand_bids.derivatives.writer import files_of
from demand_bids.errors import CannotCreateOutputError
from demand_bids.files.atomic import Content, write_files
from demand_bids.group.statistics.comparing import Outcome, compare
from demand_bids.group.statistics.export import export_files
from demand_bids.group.statistics.families import MAPS, Sample
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.measuring import CohortMeasures, features_table, measure_cohort
from demand_bids.group.statistics.plans import PAIRED, Plan, usable_runs
from demand_bids.group.statistics.quality import quality_table, quality_warnings
from demand_bids.group.workspace import Workspace
from demand_bids.log import count, listing, log
from demand_bids.settings import Settings
from demand_bids.spaces.geometry import Geometry


def pending_plans(plans: Sequence[Plan], group: GroupRecord, settings: Settings) -> list[Plan]:
    """Those that are not stored as they are asked for. Raises rather than replace another."""
    pending = []
    for plan in plans:
        earlier = None if settings.overwrite else ContrastRecord.open(group, plan.term.label)
        if earlier:
            _require_same_question(earlier, plan, settings)
        if not earlier or not earlier.is_whole or settings.export_maps > earlier.info["Exported"]:
            pending.append(plan)
        elif earlier.info["Fingerprint"] != _fingerprint(plan):
            log.warning("participants.tsv has changed, so %s is compared again.", plan.term)
            pending.append(plan)
        else:
            log.info("Skipping --compare %s: already finished.", plan.term)
    return pending


def _require_same_question(earlier: ContrastRecord, plan: Plan, settings: Settings) -> None:
    info = earlier.info
    stored = (info["Term"], sorted(info["Covariates"]), info["Permutations"])
    if stored != (str(plan.term), sorted(plan.covariates), settings.permutations):
        raise CannotCreateOutputError(
            f"{earlier.marker} holds --compare {info['Term']} with the covariates "
            f"{listing(info['Covariates'])} and {info['Permutations']} permutations. Pass "
            "--overwrite to replace that comparison; the model and the other comparisons stay."
        )


def _fingerprint(plan: Plan) -> str:
    """Of the people and their values, whatever the order of the covariates."""
    model = next(iter(plan.models.values()))
    columns = sorted(np.round(np.hstack([model.tested, model.nuisance]).T, 8).tolist())
    return hashlib.sha256(repr((list(plan.sides), plan.levels, columns)).encode()).hexdigest()


def lacks_features(group: GroupRecord) -> bool:
    """Results of the first release, which have no digests of tables, are whole without them."""
    expected = group.ranks and "TableSha256" in group.info
    return bool(expected) and not (group.root / group.named().file("features.tsv")).exists()


def write_statistics(
    workspace: Workspace, group: GroupRecord, plans: Sequence[Plan], settings: Settings
) -> None:
    """features.tsv, and each comparison as a whole. Call it under the group's lock."""
    if not group.ranks:
        if plans:
            log.warning("No network stands out in %s, so nothing can be compared.", group.name)
        return
    layers = [group.maps(layer) for layer in range(1, len(group.ranks) + 1)]
    measures = measure_cohort(workspace, layers, keep_maps=bool(plans))
    for sentence in measures.warnings if plans else []:
        log.warning("%s", sentence)
    features = described_table(group.named(), "features", *features_table(workspace, measures))
    write_files({group.root / path: content for path, content in features.items()})
    for plan in plans:
        _write_comparison(workspace, group, measures, plan, settings)


def _write_comparison(
    workspace: Workspace,
    group: GroupRecord,
    measures: CohortMeasures,
    plan: Plan,
    settings: Settings,
) -> None:
    name, n_flips = group.named().but(contrast=plan.term.label), settings.permutations
    runs, measured = usable_runs(workspace.cohort), measures.measured
    quality = quality_table(plan, runs, measured, n_flips, workspace.seed)
    warnings = [*plan.warnings, *quality_warnings(plan, quality)]
    _log_plan(plan, warnings)
    outcome = compare(workspace, measures, plan, n_flips)
    files: dict[Path, Content] = {
        **dict(_images(name, workspace.geometry, group.ranks, outcome)),
        **described_table(name, "quality", quality, QUALITY_COLUMNS),
        **described_table(name, "values", _values(plan, outcome), describe_values(outcome.values)),
    }
    if settings.export_maps and MAPS in measures.available:
        sample = Sample(measured, list(plan.sides.values()))
        files |= export_files(workspace, sample, plan, name)
    info: ContrastInfo = {
        "FormatVersion": FORMAT_VERSION,
        "Version": __version__,
        "Term": str(plan.term),
        "Column": plan.term.column,
        "Kind": plan.kind,
        "Levels": list(plan.levels),
        "Covariates": list(plan.covariates),
        "Permutations": n_flips,
        "RandomSeed": workspace.seed,
        "Measures": list(measures.available),
        "TFCE": measures.neighbours is not None,
        "DegreesOfFreedom": {key: list(m.degrees_of_freedom) for key, m in plan.models.items()},
        "People": list(plan.sides),
        "LeftOut": {reason: list(people) for reason, people in plan.left_out.items()},
        "Warnings": [*measures.warnings, *warnings],
        "Notes": list(plan.notes),
        "Exported": settings.export_maps,
        "Fingerprint": _fingerprint(plan),
        "GroupFingerprint": group.info["Fingerprint"],
        "Files": [path.as_posix() for path in (*files, name.file("tests.tsv"))],
    }
    files |= described_table(name, "tests", outcome.tests, TEST_COLUMNS, **info)
    placed = {group.root / path: content for path, content in files.items()}
    earlier = [
        path
        for path in files_of(group.root, group.name, [group.method])
        if Name.parse(path.name).get("contrast") == plan.term.label and path not in placed
    ]
    write_files(placed, retire=[group.root / name.file("tests.json"), *earlier])
    _log_outcome(plan, outcome.tests)


def _images(
    name: Name, geometry: Geometry, ranks: Sequence[int], outcome: Outcome
) -> Iterator[tuple[Path, Content]]:
    """Outside the tested points, p is 1, where the usual 0 would read as a finding."""
    everywhere = geometry.with_mask(np.ones_like(geometry.mask))
    for statistic, maps in outcome.maps.items():
        blank = float(statistic.startswith("p"))
        for layer, rows in enumerate(np.split(maps, np.cumsum(ranks)[:-1]), 1):
            grid = geometry.unmask(np.nan_to_num(rows, nan=blank))
            grid[~geometry.mask] = blank
            named = name.but(scale=layer, stat=statistic)
            yield from encode_image(named, "statmap", everywhere, everywhere.extract(grid)).items()
            yield from image_sidecar(named, "statmap", describe_statistic(statistic)).items()


def _values(plan: Plan, outcome: Outcome) -> pd.DataFrame:
    compared = [None if plan.kind == PAIRED else plan.values[label] for label in plan.sides]
    people = [f"sub-{label}" for label in plan.sides]
    return pd.DataFrame({"participant_id": people, "level": compared, **outcome.values})


def _log_plan(plan: Plan, warnings: Sequence[str]) -> None:
    log.info("Comparing %s in %s.", plan.term, count(len(plan.sides), "person", "people"))
    for reason, people in plan.left_out.items():
        log.warning("Left out (%s): %s.", reason, ", ".join(f"sub-{label}" for label in people))
    for sentence in warnings:
        log.warning("%s", sentence)
    for sentence in plan.notes:
        log.info("%s", sentence)


def _log_outcome(plan: Plan, tests: pd.DataFrame) -> None:
    for motion, rows in tests.groupby("motion", sort=False) if len(tests) else []:
        found = (rows["p_fwe"] <= ALPHA).groupby(rows["measure"], sort=False).sum()
        summary = ", ".join(f"{measure} {number}" for measure, number in found.items())
        log.info("%s, %s for motion. Findings: %s.", plan.term, motion, summary)
