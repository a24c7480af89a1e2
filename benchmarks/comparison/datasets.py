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
from demand_bids.simulation.runs import Population
from demand_bids.simulation.signals import standardise
from demand_bids.spaces.geometry import Geometry

SIMULATED, NOISY = "simulated", "noisy simulated"
RAW, SURFACE, PARCELS = "raw task run", "surface rest", "parcel retest"
# The penalties and gains that did best in a wider search. The rest would double the time.
SHORTLISTS = {
    SIMULATED: {"sddl": (1, 1.5), "dbn": (0.5, 0.7), "DictLearning": (1, 1.5)},
    NOISY: {"sddl": (1, 2), "dbn": (0.7, 1), "DictLearning": (2,)},
    RAW: {"sddl": (1, 1.5, 4), "dbn": (0.5, 0.7), "DictLearning": (1, 1.5)},
    SURFACE: {"sddl": (1.5, 2, 6), "dbn": (0.5, 0.7), "DictLearning": (1, 6)},
    PARCELS: {"sddl": (1, 2), "dbn": (0.5, 0.7), "DictLearning": (1, 3)},
}


def simulated(seed: int) -> Dataset:
    """Three people with 25 networks, two sessions each, in 6 mm voxels."""
    population = Population(voxel_size=6, seed=seed)
    people = [
        tuple(
            Side(run.data, (run.maps, run.meta_maps))
            for run in (population.run(person, 0), population.run(person, 1))
        )
        for person in range(3)
    ]
    templates = builtin_templates(population.brain.coordinates).maps
    return Dataset(SIMULATED, "retest", (25, 6), people, templates, SHORTLISTS[SIMULATED])


def noisy_simulated(seed: int) -> Dataset:
    """The halves of one run of 200 volumes at a signal-to-noise ratio of 0.6."""
    run = Population(voxel_size=5, n_networks=20, n_volumes=200, snr=0.6, seed=seed).scan()
    halves = []
    for series, motion in zip(np.split(run.data, 2), np.split(run.motion, 2), strict=True):
        confounds = np.linalg.qr(motion - motion.mean(axis=0))[0].astype(np.float32)
        cleaned = standardise(series - confounds @ (confounds.T @ series))
        halves.append(Side(cleaned, (run.maps, run.meta_maps)))
    return Dataset(NOISY, "split-half", (20, 5), [tuple(halves)], shortlist=SHORTLISTS[NOISY])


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


def parcel_retest(folder: Path) -> Dataset:
    """The series come denoised, so they are only z-scored."""
    series = np.load(_existing(folder / "retest" / "parcel_timeseries.npz"))["timeseries"]
    people = [
        tuple(Side(standardise(session.astype(np.float32))) for session in person)
        for person in series
    ]
    return Dataset(PARCELS, "retest", (15, 4), people, shortlist=SHORTLISTS[PARCELS])


def from_bids(name: str, folder: Path, options: Sequence[str], n_people: int) -> Dataset:
    """The first people of a dataset, under ``options`` of the ``demand`` command.

    The sides are each person's first two runs if everyone has two, and else the halves of the
    first. Without ``--ranks``, the ranks are those that DEMAND finds in the first side.
    """
    settings = parse_arguments([str(folder), "unused", "participant", *options])
    by_person = groupby(find_runs(settings).runs, lambda run: run.name.subject)
    people = [list(runs) for _, runs in by_person][:n_people]
    repeated = all(len(runs) > 1 for runs in people)
    pairs = []
    for runs in people:
        try:
            pairs.append(_prepare_sides(runs[: 1 + repeated], settings))
        except RunExcluded as reason:
            print(f"Leaving out sub-{runs[0].name.subject}. {reason}")
    if not pairs:
        raise BadDataError(f"Every chosen run of {folder} was excluded. Choose other people.")
    spaces = {run.name.get("space") for runs in people for run in runs[: 1 + repeated]}
    if len(spaces) > 1 or (people[0][0].name.space_owner(people[0][0].format) and len(pairs) > 1):
        raise BadDataError(f"The people of {folder} share no space. Pass --space or --people 1.")
    geometry, sides = _on_shared_points([side for pair in pairs for side in pair])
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
    )


def _prepare_sides(runs: Sequence[Run], settings: Settings) -> list[tuple[Geometry, np.ndarray]]:
    sides = []
    for run in runs:
        prepared = prepare_run(run, settings, available_memory_mb())
        if isinstance(prepared, Excluded):
            raise RunExcluded(prepared.reason)
        whole = [slice(prepared.account.facts["NonSteady"], None)]
        spans = whole if len(runs) > 1 else split_in_two(prepared.cleaning.kept)
        sides += [(prepared.geometry, prepared.cleaned(span)) for span in spans]
    return sides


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
