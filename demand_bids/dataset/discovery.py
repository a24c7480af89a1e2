"""Finding the runs to analyse, one version of each, with the files that go with it."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path

from demand_bids.dataset.atlases import find_atlas
from demand_bids.dataset.entities import SPACE_ENTITIES, Name
from demand_bids.dataset.input_files import DENOISED, PARCEL_ENTITIES, VERSION_ENTITIES, InputFile
from demand_bids.dataset.overlooked import (
    overlooked_files,
    overlooked_people,
    sessions_without_runs,
)
from demand_bids.dataset.selection import Selection, choose_people
from demand_bids.dataset.sources import (
    SKIP_VALIDATION,
    Source,
    open_dataset,
    preprocessed_sources,
)
from demand_bids.dataset.variants import choose_denoised
from demand_bids.errors import (
    BadDataError,
    DemandError,
    InvalidDatasetError,
    MissingInputError,
    NothingSelectedError,
)
from demand_bids.log import listing, log
from demand_bids.settings import DEFAULT_TASK, Settings
from demand_bids.spaces.raw_grid import SPACE as RAW_SPACE

_FIRST_SPACES = ("MNI152NLin2009cAsym", "MNI152NLin6Asym")


@dataclass(frozen=True)
class Denoising:
    """What another pipeline did to a run, as far as names show it.

    ``variant`` is such as ``desc-denoised``. ``outliers`` is XCP-D's table of censored volumes.
    """

    pipeline: str | None
    variant: str
    outliers: Path | None = None


@dataclass(frozen=True)
class Run:
    """One run's input files. ``name`` holds the entities of its derivatives.

    ``sidecars`` go from the most specific to the most general. ``problem`` says why the run cannot
    be analysed, where names alone show it. ``atlas`` is the dataset's image of a series' parcels.
    ``link`` names the dataset at ``root`` in BIDS URIs.
    """

    name: Name
    root: Path
    dataset: str
    images: tuple[Path, ...]
    format: str
    raw: bool
    sidecars: tuple[Path, ...] = ()
    mask: Path | None = None
    confounds: Path | None = None
    desc: str | None = None
    other_spaces: tuple[str, ...] = ()
    problem: DemandError | None = None
    denoising: Denoising | None = None
    atlas: Path | None = None
    link: str = ""


@dataclass(frozen=True)
class Discovery:
    """``skipped`` people and sessions have no run of the task. ``missing`` scans have one, but not
    in the version that was asked for. ``notes`` are warnings about all that is passed over.
    """

    dataset: Source
    runs: list[Run]
    skipped: list[Name]
    missing: list[Name]
    notes: Sequence[str]


@dataclass(frozen=True)
class _Version:
    """An image of a run, in the source of this ``priority`` (0 is the most preferred)."""

    file: InputFile
    source: Source
    priority: int

    @property
    def raw(self) -> bool:
        processed = any(self.file.name.get(key) for key in ("space", "desc"))
        return not (self.source.is_derivative or processed or self.file.format != "nifti")

    @property
    def name(self) -> Name:
        return self.file.name.but(space=RAW_SPACE) if self.raw else self.file.name

    @property
    def is_plain(self) -> bool:
        """Preprocessed and no more: not smoothed or denoised by another tool."""
        return self.name.get("desc") in (None, "preproc")


def find_runs(settings: Settings, selection: Selection | None = None) -> Discovery:
    """The selected runs in the order of their names. No image is opened."""
    selection = selection or Selection.of(settings)
    validate = not settings.skip_bids_validation
    dataset = open_dataset(settings.bids_dir, validate=validate)
    sources = [*preprocessed_sources(dataset, settings.derivatives), dataset]
    everyone = {label for source in sources for label in source.people()}
    notes = [] if settings.participant_label else list(overlooked_people(sources, everyone))
    if not everyone:
        cause = f"{dataset.root} has no sub-* folders, so there is no run."
        raise NothingSelectedError(" ".join([cause, *notes[:3]]))
    people = choose_people(settings, everyone)
    tasks = selection.labels("task") if "task" in selection.allowed else [DEFAULT_TASK]
    files = [source.index(people, tasks) for source in sources]
    for source, indexed in zip(sources, files, strict=True):
        notes += overlooked_files(source, people, tasks, indexed)
    scans = [
        _Version(file, source, priority)
        for priority, source in enumerate(sources)
        for file in files[priority]
        if file.role == "bold" and file.name.get("part") in (None, "mag")
        if _is_in_place(file, source.root, validate)
    ]
    whom = f" for {listing(people)}" if len(people) < len(everyone) else ""
    try:
        versions = _selected(scans, settings, selection, sources, whom)
    except NothingSelectedError as error:
        raise NothingSelectedError(" ".join([str(error), *notes[:3]])) from None
    chosen, passed_over = choose_denoised([v.file for v in versions], str(dataset.root))
    companions: dict[tuple[int, str], list[InputFile]] = defaultdict(list)
    for priority, listed in enumerate(files):
        for file in listed:
            companions[priority, file.name.subject].append(file)
    runs = [
        _assemble(choices, companions, dataset, len(sources) - 1)
        for choices in _by_run([version for version in versions if version.file in chosen])
    ]
    runs = sorted(_with_atlases(runs, dataset.root), key=lambda run: run.name.sort_key)
    missing = _missing(scans, versions, selection)
    names = [*(run.name for run in runs), *missing]
    skipped = [
        Name.of({"sub": label}) for label in sorted(set(people) - {n.subject for n in names})
    ]
    skipped += [] if "ses" in selection.allowed else sessions_without_runs(sources, names)
    return Discovery(dataset, runs, skipped, missing, [*notes, *passed_over])


def _selected(
    scans: list[_Version],
    settings: Settings,
    selection: Selection,
    sources: Sequence[Source],
    whom: str,
) -> list[_Version]:
    """The versions that may be analysed. Raises if there are none."""
    root = sources[-1].root
    parcels = bool(settings.atlas_image or selection.labels("atlas") or selection.labels("feature"))
    # A raw run would end up in another space than the rest, and so in a cohort of its own.
    usable = [scan for scan in scans if not (scan.raw and settings.derivatives)]
    if scans and not usable:
        raise NothingSelectedError(
            f"{listing(list(map(str, settings.derivatives)))} has no preprocessed run{whom}. To "
            "analyse the raw runs, leave out --derivatives."
        )
    versions = _offered(usable, selection, parcels)
    lacking = selection.lacking("task", [version.name for version in versions])
    if lacking or not versions:
        available = sorted({task for source in sources for task in source.tasks()})
        task = listing(lacking or [DEFAULT_TASK] * ("task" not in selection.allowed))
        raise NothingSelectedError(
            f"{root} has no {'parcel series' if parcels else 'BOLD run'} of the task {task}{whom}. "
            f"Its tasks, for --task-id, are: {listing(available)}."
        )
    found = sorted({version.file.path.name.partition(".")[2] for version in versions})
    versions = [version for version in versions if selection.accepts_file(version.file.path)]
    if not versions:
        raise NothingSelectedError(
            f"No selected run in {root} has the extension {listing(selection.extensions)}. "
            f"Choose from: {listing(found)}."
        )
    selection.require_match([version.name for version in versions], str(root))
    return [version for version in versions if selection.accepts(version.name)]


def _missing(scans: list[_Version], selected: list[_Version], selection: Selection) -> list[Name]:
    """Scans that are wanted, of which no version is."""
    wanted = selection.without(*VERSION_ENTITIES, *PARCEL_ENTITIES)
    present = {version.file.acquisition.plain for version in selected}
    names = {scan.file.acquisition.plain: scan.file.acquisition for scan in scans}
    absent = [name for key, name in names.items() if key not in present and wanted.accepts(name)]
    return sorted(absent, key=lambda name: name.sort_key)


def run_of_file(file: InputFile, nearby: Sequence[InputFile], source: Source) -> Run:
    """The run of one given file, with its companions among the ``nearby`` files."""
    others = [
        other
        for other in nearby
        if other.role == "bold" and other.format == file.format == "gifti"
        if other.name.without("hemi") == file.name.without("hemi")
    ]
    companions = defaultdict(list, {(0, file.name.subject): list(nearby)})
    choices = [_Version(each, source, 0) for each in (file, *others)]
    return _with_atlases([_assemble(choices, companions, source, 0)], source.root)[0]


def _is_in_place(file: InputFile, root: Path, validate: bool) -> bool:
    folder = root / file.name.folder
    if file.path.parent == folder:
        return True
    if file.format == "parcels" and file.path.parent == folder / f"task-{file.name.get('task')}":
        return True
    fault = f"{file.path} belongs in {file.name.folder}, by its name. Move or rename it"
    if validate:
        raise InvalidDatasetError(f"{fault}, {SKIP_VALIDATION} to leave it out.")
    log.warning("%s; it is left out.", fault)
    return False


def _offered(versions: list[_Version], selection: Selection, parcels: bool) -> list[_Version]:
    """Parcel series if they are asked for; else images, or what denoising left of them."""
    series = [version for version in versions if version.file.format == "parcels"]
    images = [version for version in versions if version.file.format != "parcels"]
    descs = {version.name.get("desc") for version in series}
    if parcels or descs.intersection(selection.labels("desc")):
        return series
    plain = [version for version in images if _is_offered(version, selection)]
    return plain or [version for version in images if version.file.is_denoised] or series


def _is_offered(version: _Version, selection: Selection) -> bool:
    """Of whatever else lies under derivatives/, take only what is clearly preprocessing."""
    if not version.source.found or "desc" in selection.allowed:
        return True
    surface = version.file.format != "nifti" and version.is_plain
    return version.name.get("desc") == "preproc" or surface


def _by_run(versions: list[_Version]) -> list[list[_Version]]:
    """For each run, its versions in the most preferred source that has it, the best first."""
    best_source: dict[Name, int] = {}
    runs: dict[Name, list[_Version]] = defaultdict(list)
    for version in sorted(versions, key=lambda v: (bool(v.name.get("echo")), v.priority)):
        acquisition = version.file.acquisition
        if best_source.setdefault(acquisition.plain, version.priority) == version.priority:
            runs[acquisition].append(version)
    return [sorted(choices, key=_preference) for choices in runs.values()]


def _preference(version: _Version) -> tuple[object, ...]:
    """The order that docs/inputs.md gives."""
    name, image_format = version.name, version.file.format
    space = name.get("space") or ""
    tiers = (
        *(image_format == "nifti" and space == first for first in _FIRST_SPACES),
        image_format == "nifti" and space.startswith("MNI"),
        space == "fsaverage5",
        space.startswith("fsaverage"),
        image_format == "cifti",
        name.space_owner(image_format) is None,
        image_format == "nifti" and bool(space),
        image_format == "nifti",
        True,
    )
    desc = name.get("desc")
    resolution = (name.get("res") or "").lstrip("0")
    return (
        version.raw,
        bool(name.get("echo")),
        not version.is_plain,
        tiers.index(True),
        DENOISED.index(desc) if desc in DENOISED else len(DENOISED),
        # It says itself where its parcels lie.
        not (version.file.path.name.endswith(".ptseries.nii") and version.file.path.exists()),
        resolution not in ("", "native"),
        resolution != "2",
        name.sort_key,
        not version.file.path.exists(),
    )


def _assemble(
    choices: list[_Version],
    companions: dict[tuple[int, str], list[InputFile]],
    dataset: Source,
    dataset_priority: int,
) -> Run:
    best = choices[0]
    file, name = best.file, best.name.without("desc", "hemi")
    beside = [
        other
        for other in companions[best.priority, name.subject]
        if other.acquisition.plain == file.acquisition.plain and not best.raw
    ]
    # Where run-1 and run-01 are both runs, each has companions of its own.
    if any(o.role == "bold" and o.acquisition != file.acquisition for o in beside):
        beside = [other for other in beside if other.acquisition == file.acquisition]
    images, problem = _images(choices)
    sidecars = [
        path
        for priority in dict.fromkeys((best.priority, dataset_priority))
        for path in _sidecars(file, companions[priority, name.subject] + companions[priority, ""])
    ]
    denoising, confounds = None, _first([other for other in beside if other.role == "confounds"])
    if file.is_denoised:
        outliers = _first([other for other in beside if other.role == "outliers"])
        denoising = Denoising(_pipeline(best), str(file.variant), outliers)
    if file.is_denoised or file.format == "parcels":
        sources = range(dataset_priority + 1)
        elsewhere = [other for source in sources for other in companions[source, name.subject]]
        confounds = _motion(file, beside) or confounds or _motion(file, elsewhere, "confounds")
    spaces = {choice.name.get("space") or "native" for choice in choices if not choice.raw}
    return Run(
        name=name,
        root=best.source.root,
        dataset=dataset.title,
        images=images,
        format=file.format or "",
        raw=best.raw,
        sidecars=tuple(sidecars),
        mask=_mask(file, beside),
        confounds=confounds,
        desc=None if best.is_plain or denoising else best.name.get("desc"),
        other_spaces=tuple(sorted(spaces - {name.get("space") or "native"})),
        problem=problem,
        denoising=denoising,
        link=best.source.link,
    )


def _pipeline(version: _Version) -> str | None:
    return version.source.maker or ("HALFpipe" if version.name.get("feature") else None)


def _motion(series: InputFile, files: Sequence[InputFile], role: str = "motion") -> Path | None:
    """XCP-D's table of head motion, or the confounds of the run that the series was made from."""
    scan = series.acquisition.plain
    return _first([f for f in files if f.role == role and f.acquisition.plain == scan])


def _with_atlases(runs: list[Run], dataset: Path) -> list[Run]:
    @cache
    def atlas(root: Path, label: str | None, space: str | None) -> Path | None:
        return find_atlas(label, space, [root, dataset])

    return [
        replace(run, atlas=atlas(run.root, run.name.atlas, run.name.get("space")))
        if run.format == "parcels"
        else run
        for run in runs
    ]


def _images(choices: list[_Version]) -> tuple[tuple[Path, ...], DemandError | None]:
    file = choices[0].file
    if file.name.get("echo") and len({choice.name.get("echo") for choice in choices}) > 1:
        return (file.path,), BadDataError(
            f"{file.path} is one echo of a multi-echo run that has no combined image. Combine the "
            "echoes with fMRIPrep or tedana and pass --derivatives, or choose one echo with "
            "--bids-filter-file."
        )
    if file.format != "gifti":
        return (file.path,), None
    pair = {
        choice.name.get("hemi"): choice.file.path
        for choice in choices
        if choice.file.name.without("hemi") == file.name.without("hemi")
        and choice.file.format == "gifti"
    }
    if not pair.keys() >= {"L", "R"}:
        return (file.path,), MissingInputError(
            f"{file.path} has no partner: a surface run needs a hemi-L and a hemi-R file."
        )
    return (pair["L"], pair["R"]), None


def _sidecars(image: InputFile, files: Sequence[InputFile]) -> list[Path]:
    """Those that BIDS inheritance applies, then those of the run's other versions."""
    roles = ("sidecar", "parcel sidecar") if image.format == "parcels" else ("sidecar",)
    ranked = [
        (
            file.role != roles[-1],
            not file.name.applies_to(image.name),
            -len(file.path.parts),
            -len(file.name.entities),
            not set(file.name.entities) <= set(image.name.entities),
            file.path,
        )
        for file in files
        if file.role in roles and file.acquisition.applies_to(image.acquisition)
        if not file.path.parent.name.startswith("ses-") or file.path.parent.name in image.path.parts
    ]
    return [path for *_, path in sorted(ranked)]


def _mask(image: InputFile, beside: Sequence[InputFile]) -> Path | None:
    """A mask in the image's space, at its resolution if there is one."""
    masks = [file for file in beside if file.role == "mask" and image.format == "nifti"]
    for keys in (SPACE_ENTITIES, ("space", "cohort")):
        same = [
            m for m in masks if all(m.name.plain.get(k) == image.name.plain.get(k) for k in keys)
        ]
        if same:
            return _first(same)
    return None


def _first(files: Sequence[InputFile]) -> Path | None:
    """Prefer a file whose content is here, then the newest naming."""
    ranked = sorted(files, key=lambda f: (not f.path.exists(), f.old_style, len(f.name.entities)))
    return ranked[0].path if ranked else None
