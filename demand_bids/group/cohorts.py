"""Sorting the finished runs into cohorts: one task, in one space, under one method."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any

from demand_bids.dataset.discovery import find_runs
from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import PARCEL_ENTITIES, VERSION_ENTITIES
from demand_bids.dataset.selection import Selection
from demand_bids.dataset.sessions import order_sessions
from demand_bids.derivatives.alterations import find_alterations, log_alterations
from demand_bids.derivatives.provenance import differences, variant_of
from demand_bids.derivatives.records import RunRecord, iter_run_records, people_with_results
from demand_bids.errors import (
    BadDataError,
    DemandError,
    MissingInputError,
    NothingSelectedError,
    UsageError,
)
from demand_bids.group.copies import exclude_copies
from demand_bids.group.overlapping import each_scan_once
from demand_bids.log import listing, log
from demand_bids.settings import Settings

_BULKY = (
    "RankEvidence",
    "Backpropagation",
    "Files",
    "TableSha256",
    "Versions",
    "Notes",
    "Warnings",
)
_READ = ("mask", "components", "reduced", "quality")


@dataclass(frozen=True)
class Cohort:
    """``records`` are by person and session, excluded runs too; ``missing`` have no results."""

    name: Name
    method: str
    records: list[RunRecord]
    missing: list[Name]

    @cached_property
    def people(self) -> dict[str, list[RunRecord]]:
        """The usable runs of each person who has any."""
        people = defaultdict(list)
        for record in self.records:
            if not record.excluded:
                people[record.name.subject].append(record)
        return dict(people)

    @property
    def first(self) -> RunRecord:
        return next(iter(self.people.values()))[0]


def find_cohorts(settings: Settings) -> tuple[list[Cohort], list[DemandError]]:
    """The cohorts that can be analysed, and why the other runs cannot."""
    selection = Selection.of(settings).without("desc")
    records = _selected_records(settings, selection)
    expected = _expected_runs(settings, selection, records)
    by_task: dict[tuple[str | None, str], list[RunRecord]] = defaultdict(list)
    for record in records:
        by_task[record.name.plain.get("task"), record.method].append(record)
    cohorts, failures = [], list[DemandError]()
    for (task, method), runs in by_task.items():
        names = (Name.parse(member["Name"]) for record in runs for member in record.members)
        finished = set(map(_acquisition, names))
        missing = [
            n for n in expected if n.plain.get("task") == task and _acquisition(n) not in finished
        ]
        shared, unshared = _split_by_space(runs)
        if unshared:
            failures.append(_unshared_spaces(unshared))
        for members in shared:
            cohort = Cohort(_common_name(members, shared), method, members, missing)
            try:
                _require_alike(cohort)
                cohorts.append(replace(cohort, records=exclude_copies(members)))
            except BadDataError as error:
                failures.append(error)
    return cohorts, failures


def _selected_records(settings: Settings, selection: Selection) -> list[RunRecord]:
    root = settings.output_dir
    people = people_with_results(settings)
    stored = (record for label in people for record in iter_run_records(root, label))
    records = [_slim(record) for record in stored if _is_usable(record)]
    if "method" in settings.given:
        records = [record for record in records if record.method == settings.method]
    if not records:
        raise MissingInputError(
            f"{root} holds no finished participant results of the method {settings.method}. Run "
            "participant level first, with the same output folder and --method."
        )
    selection.require_match([record.name for record in records], f"the results in {root}")
    selected = each_scan_once([r for r in records if selection.accepts(r.name)], settings)
    return [
        record
        for _, runs in groupby(selected, key=lambda record: record.name.subject)
        for record in _in_session_order(list(runs), settings)
    ]


def _in_session_order(runs: list[RunRecord], settings: Settings) -> list[RunRecord]:
    """One person's runs."""
    labels = list(dict.fromkeys(label for run in runs if (label := run.name.get("ses"))))
    order = [None, *order_sessions(settings, runs[0].name.subject, labels)]
    return sorted(runs, key=lambda run: order.index(run.name.get("ses") or None))


def _is_usable(record: RunRecord) -> bool:
    """A run counts as missing only if it has lost a file that group level reads."""
    alterations = find_alterations(record, _READ)
    log_alterations(record, alterations)
    return not alterations.lost


def _slim(record: RunRecord) -> RunRecord:
    """Keep the few figures that group level uses, so that memory stays flat in a large cohort."""
    info: Any = {key: value for key, value in record.info.items() if key not in _BULKY}
    info["Layers"] = [{**layer, "Loss": None, "Weights": None} for layer in info.get("Layers", [])]
    return replace(record, info=info)


def _expected_runs(
    settings: Settings, selection: Selection, records: Sequence[RunRecord]
) -> list[Name]:
    """What the dataset holds of these runs' tasks and atlases, whatever the space."""
    wanted = selection.without("space", "cohort", "res", "den").allowed
    found = []
    for task, atlas in sorted({(r.name.get("task") or "", _atlas(r) or "") for r in records}):
        narrowed = {**wanted, "task": [task], **({"atlas": [atlas]} if atlas else {})}
        try:
            discovery = find_runs(settings, Selection(narrowed))
            found += [*(run.name for run in discovery.runs), *discovery.missing]
        except (NothingSelectedError, UsageError) as error:
            log.debug("Cannot tell who is missing: %s", error)
    return list({_acquisition(name): name for name in found}.values())


def _is_parcellated(record: RunRecord) -> bool:
    return record.info["Format"] == "parcels"


def _atlas(record: RunRecord) -> str | None:
    return record.name.atlas if _is_parcellated(record) else None


def _pooled_by(record: RunRecord) -> tuple[str, ...]:
    """The entities that the runs of a cohort have in common."""
    return ("space", "cohort", "den", *PARCEL_ENTITIES * _is_parcellated(record))


def _acquisition(name: Name) -> Name:
    return name.without(*VERSION_ENTITIES, *PARCEL_ENTITIES).plain


def _split_by_space(runs: Sequence[RunRecord]) -> tuple[list[list[RunRecord]], list[RunRecord]]:
    """The sets of runs that share a space, and the runs of people who share none with anyone."""
    spaces: dict[tuple[object, ...], list[RunRecord]] = defaultdict(list)
    for record in runs:
        name, data_format = record.name.plain, record.info["Format"]
        key = (*map(name.get, _pooled_by(record)), data_format, name.space_owner(data_format))
        spaces[key].append(record)
    everyone = {record.name.subject for record in runs}
    # One person alone is a cohort in any space that could hold all of their runs.
    alone = [None, Name.of({"sub": min(everyone)})]
    shared = [
        members
        for (*_, owner), members in spaces.items()
        if len({record.name.subject for record in members}) > 1
        or (len(everyone) == 1 and (len(spaces) == 1 or owner in alone))
    ]
    placed = {record.name.subject for members in shared for record in members}
    left = [r for members in spaces.values() if members not in shared for r in members]
    for record in left:
        if record.name.subject in placed:
            log.warning("%s is left out, since nobody shares its space.", record.name)
    return shared, [r for r in left if r.name.subject not in placed and not r.excluded]


def _unshared_spaces(records: Sequence[RunRecord]) -> BadDataError:
    named = [f"{r.name} (space {r.name.get('space') or 'native'})" for r in records]
    return BadDataError(
        f"These runs cannot be pooled, since nobody else shares their space: {listing(named)}. "
        "Run participant level for them with a common --space, such as MNI152NLin2009cAsym, or "
        "leave them out with --participant-label."
    )


def _common_name(members: Sequence[RunRecord], cohorts: Sequence[Sequence[RunRecord]]) -> Name:
    spellings = {
        key: Counter(record.name.get(key) for record in members).most_common(1)[0][0]
        for key in ("task", "res", *_pooled_by(members[0]))
        if len({record.name.plain.get(key) for record in members}) == 1
    }
    name = Name.of(spellings)
    formats = {c[0].info["Format"] for c in cohorts if name.applies_to(c[0].name)}
    # GIFTI and CIFTI can have the same space and density.
    return name.but(rec=members[0].info["Format"]) if len(formats) > 1 else name


def _require_equal_smoothing(cohort: Cohort) -> None:
    """By what took place: whatever the settings say, a run whose mesh was lacking had none."""
    widths = defaultdict(list)
    for record in cohort.records:
        if not record.excluded:
            widths[record.info["Preparation"]["SmoothingFwhm"]].append(str(record.name))
    if len(widths) > 1:
        found = [f"{width:g} mm for {listing(names)}" for width, names in sorted(widths.items())]
        raise BadDataError(
            f"The results have mixed settings. They were smoothed differently: {'; '.join(found)}. "
            "Run participant level again for some with --overwrite and the --smoothing-fwhm of the "
            "others, or leave them out with --participant-label."
        )


def _require_alike(cohort: Cohort) -> None:
    first = cohort.records[0]
    variants = {variant_of(record.info): record.name for record in cohort.records}
    if len(variants) > 1:
        examples = [f"{variant or 'unlabelled'} for {name}" for variant, name in variants.items()]
        raise BadDataError(
            f"The results come from differently denoised inputs: {listing(examples)}. Choose one "
            "with --bids-filter-file, and run participant level again with --overwrite."
        )
    _require_equal_smoothing(cohort)
    wanted = {
        key: value for key, value in first.info["Settings"].items() if key != "smoothing_fwhm"
    }
    unlike = {
        record.name: changed
        for record in cohort.records
        if (changed := differences(record.info["Settings"], wanted))
    }
    if unlike:
        example = "; ".join(next(iter(unlike.values())))
        raise BadDataError(
            f"The results have mixed settings. Unlike {first.name}, these were made with "
            f"{example}: {listing([str(name) for name in unlike])}. Run participant level again "
            "for them with --overwrite, or leave them out with --participant-label."
        )
    if not cohort.people:
        raise BadDataError(
            f"Every run of {cohort.name} was excluded, so nothing is left. {first.info['Reason']}"
        )
