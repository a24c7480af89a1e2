"""Simulated and real data as pairs of independent sides. Images are prepared as the app does it."""

import json
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import groupby
from pathlib import Path

import nibabel as nib
import numpy as np

from benchmarks.comparison.contenders import DEFAULT
from benchmarks.comparison.measures import Dataset, Side
from demand_bids.cli import parse_arguments
from demand_bids.dataset.discovery import Run, find_runs
from demand_bids.errors import BadDataError, MissingInputError, RunExcluded
from demand_bids.execution.resources import available_memory_mb
from demand_bids.networks.table import choose_templates
from demand_bids.networks.templates import builtin_templates
from demand_bids.preparation.censoring import split_in_two
from demand_bids.preparation.pipeline import prepare_run
from demand_bids.preparation.prepared import Excluded
from demand_bids.settings import Settings
from demand_bids.simulation.real_cohorts import write_cohort
from demand_bids.simulation.runs import Population
from demand_bids.simulation.signals import standardise
from demand_bids.spaces.geometry import Geometry

SIMULATED, UNTIDY, NOISY = "simulated", "untidy simulated", "noisy simulated"
RAW, SURFACE = "raw task run", "surface rest"
# For each real cohort: its name in ``write_cohort``, how many people are used, and the ranks.
COHORTS = {
    "vertices": ("vertices", 5, (24, 6)),
    "parcel retest": ("retest", 19, (15, 6)),
    "ds000030": ("ds000030", 10, (15, 6)),
    "ABIDE": ("abide", 12, (15, 6)),
    "HCP": ("hcp", 20, (8, 3)),
}
NAMES = (*COHORTS, SURFACE, RAW, SIMULATED, UNTIDY, NOISY)
# The penalties and gains that did best in a wider search, which the cohorts take from the retest
# parcels. The rest would double the time.
SHORTLISTS = {
    **{name: {"sddl": (1, 2), "dbn": (0.5, 0.7), "DictLearning": (1, 3)} for name in COHORTS},
    SIMULATED: {"sddl": (1, 1.5), "dbn": (0.5, 0.7), "DictLearning": (1, 1.5)},
    UNTIDY: {"sddl": (1, 1.5), "dbn": (0.5, 0.7), "DictLearning": (1, 1.5)},
    NOISY: {"sddl": (1, 2), "dbn": (0.7, 1), "DictLearning": (2,)},
    RAW: {"sddl": (1, 1.5, 4), "dbn": (0.5, 0.7), "DictLearning": (1, 1.5)},
    SURFACE: {"sddl": (1.5, 2, 6), "dbn": (0.5, 0.7), "DictLearning": (1, 6)},
}


def real(name: str, folder: Path) -> Dataset:
    if name not in COHORTS:
        return raw_task(folder) if name == RAW else surface_rest(folder)
    cohort, n_people, ranks = COHORTS[name]
    with tempfile.TemporaryDirectory() as root:
        try:
            options = write_cohort(cohort, folder, Path(root), n_people)
        except FileNotFoundError as error:
            raise MissingInputError(
                f"{error.filename} does not exist. Check DEMAND_TEST_DATA."
            ) from error
        return from_bids(name, Path(root), [*options, "--ranks", *map(str, ranks)], n_people)


def simulated(name: str, seed: int) -> Dataset:
    """People with 25 networks and two sessions, in 6 mm voxels: three tidy ones, or one untidy."""
    if name == NOISY:
        return _noisy_simulated(seed + 1)
    population = Population(voxel_size=6, untidiness=name == UNTIDY, seed=seed)
    people = [
        tuple(
            Side(run.data, (run.maps, run.meta_maps))
            for run in (population.run(person, 0), population.run(person, 1))
        )
        for person in range(1 if name == UNTIDY else 3)
    ]
    coordinates = population.brain.coordinates
    templates, left = builtin_templates(coordinates).maps, coordinates[:, 0] < 0
    return Dataset(name, "retest", (25, 6), people, templates, SHORTLISTS[name], left)


def _noisy_simulated(seed: int) -> Dataset:
    """The halves of one run of 200 volumes at a signal-to-noise ratio of 0.6."""
    population = Population(voxel_size=5, n_networks=20, n_volumes=200, snr=0.6, seed=seed)
    run, halves, left = population.scan(), [], population.brain.coordinates[:, 0] < 0
    for series, motion in zip(np.split(run.data, 2), np.split(run.motion, 2), strict=True):
        confounds = np.linalg.qr(motion - motion.mean(axis=0))[0].astype(np.float32)
        cleaned = standardise(series - confounds @ (confounds.T @ series))
        halves.append(Side(cleaned, (run.maps, run.meta_maps)))
    return Dataset(NOISY, "split-half", (20, 5), [tuple(halves)], None, SHORTLISTS[NOISY], left)


def raw_task(folder: Path) -> Dataset:
    with _bids_folder() as func:
        for extension in (".nii.gz", ".json"):
            source = _existing(folder / "raw-bold" / f"sub-02_task-oneback_bold{extension}")
            (func / f"sub-01_task-rest_bold{extension}").symlink_to(source.resolve())
        return from_bids(RAW, func.parents[1], ["--ranks", "20", "5"], 1)


def surface_rest(folder: Path) -> Dataset:
    """The run comes denoised and filtered, so it is only z-scored."""
    with _bids_folder() as func:
        for side, hemisphere in (("L", "lh"), ("R", "rh")):
            name = f"sub-010188_ses-02_task-rest_acq-AP_run-01.fsa5.{hemisphere}.mgz"
            volumes = np.squeeze(nib.load(_existing(folder / "surface-rest" / name)).dataobj).T
            arrays = [nib.gifti.GiftiDataArray(volume.astype(np.float32)) for volume in volumes]
            stem = f"sub-01_task-rest_hemi-{side}_space-fsaverage5_bold"
            nib.save(nib.GiftiImage(darrays=arrays), func / f"{stem}.func.gii")
            (func / f"{stem}.json").write_text(json.dumps({"RepetitionTime": 1.0}))
        options = ["--ranks", "25", "6", "--denoise", "none", "--high-pass", "0"]
        return from_bids(SURFACE, func.parents[1], [*options, "--smoothing-fwhm", "0"], 1)


def from_bids(name: str, folder: Path, options: Sequence[str], n_people: int) -> Dataset:
    """The first people of a dataset, under ``options`` of the ``demand`` command.

    The sides are each person's first and last run if everyone has two, and else the halves of the
    first. Without ``--ranks``, the ranks are those that DEMAND finds in the first side.
    """
    settings = parse_arguments([str(folder), "unused", "participant", *options])
    by_person = groupby(find_runs(settings).runs, lambda run: run.name.subject)
    people = [list(runs) for _, runs in by_person][:n_people]
    repeated = all(len(runs) > 1 for runs in people)
    people = [[runs[0], runs[-1]][: 1 + repeated] for runs in people]
    pairs = []
    for runs in people:
        try:
            pairs.append(_prepare_sides(runs, settings))
        except RunExcluded as reason:
            print(f"Leaving out sub-{runs[0].name.subject}. {reason}")
    if not pairs:
        raise BadDataError(f"Every chosen run of {folder} was excluded. Choose other people.")
    spaces = {run.name.get("space") for runs in people for run in runs}
    if len(spaces) > 1 or (people[0][0].name.space_owner(people[0][0].format) and len(pairs) > 1):
        raise BadDataError(f"The people of {folder} share no space. Pass --space or --people 1.")
    geometry, sides = _on_shared_points([side for pair in pairs for side in pair[:2]])
    ranks = settings.ranks or tuple(len(maps) for maps in DEFAULT.fit(sides[0].data, None))
    if not ranks:
        raise BadDataError(f"No network stands out in the first run of {folder}. Pass --ranks.")
    templates = choose_templates(geometry, spaces.pop(), settings.templates)
    return Dataset(
        name,
        "retest" if repeated else "split-half",
        ranks,
        list(zip(sides[::2], sides[1::2], strict=True)),
        templates.maps[templates.maps.any(axis=1)] if templates else None,
        SHORTLISTS.get(name, {}),
        _left_half(geometry),
        [data for pair in pairs for _, data in pair[2:]],
        geometry,
    )


def _prepare_sides(runs: Sequence[Run], settings: Settings) -> list[tuple[Geometry, np.ndarray]]:
    """Two whole runs; or one run's halves, and then the whole."""
    sides = []
    for run in runs:
        prepared = prepare_run(run, settings, available_memory_mb())
        if isinstance(prepared, Excluded):
            raise RunExcluded(prepared.reason)
        spans = [*(() if runs[1:] else split_in_two(prepared.cleaning.kept)), prepared.steady]
        sides += [(prepared.geometry, prepared.cleaned(span)) for span in spans]
    return sides


def _left_half(geometry: Geometry) -> np.ndarray | None:
    """None for parcels, which share little noise with their neighbours."""
    if geometry.format == "parcels":
        return None
    coordinates = geometry.coordinates()
    # Without coordinates, the left hemisphere's vertices come first.
    across = np.arange(geometry.n_points) if coordinates is None else coordinates[:, 0]
    return np.asarray(across < np.nanmedian(across))


def _on_shared_points(sides: list[tuple[Geometry, np.ndarray]]) -> tuple[Geometry, list[Side]]:
    geometry = sides[0][0]
    shared = np.all([geometry.locate(own) >= 0 for own, _ in sides], axis=0)
    if not shared.any():
        raise BadDataError("The runs' masks share no point. Pass --people 1.")
    geometry = geometry.keep(shared)
    return geometry, [Side(data.take(geometry.locate(own), axis=1)) for own, data in sides]


@contextmanager
def _bids_folder() -> Iterator[Path]:
    """The func folder of a temporary dataset with one person."""
    with tempfile.TemporaryDirectory() as root:
        description = {"Name": "Benchmark", "BIDSVersion": "1.9.0"}
        Path(root, "dataset_description.json").write_text(json.dumps(description))
        func = Path(root, "sub-01", "func")
        func.mkdir(parents=True)
        yield func


def _existing(path: Path) -> Path:
    if not path.is_file():
        raise MissingInputError(f"{path} does not exist. Check DEMAND_TEST_DATA.")
    return path
