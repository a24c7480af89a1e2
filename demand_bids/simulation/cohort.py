"""A simulated cohort on disk, laid out as fMRIPrep's output, with the truth beside it."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from demand_bids import __version__
from demand_bids.errors import CannotCreateOutputError, DemandError
from demand_bids.files.atomic import write_failure, write_files
from demand_bids.files.compression import gzipped
from demand_bids.files.text import encode_json, read_json
from demand_bids.simulation import scanner, signals
from demand_bids.simulation.brain import Brain
from demand_bids.simulation.runs import Population, SimulatedRun, check_range

PROGRAM = "demand-simulate"
SPACE = "MNI152NLin2009cAsym"
TRUTH = Path("sourcedata", "truth")
MANIFEST = TRUTH / "simulation.json"
DIAGNOSES = ("CONTROL", "CONTROL", "PATIENT")

README = f"""\
Simulated resting-state runs, written by {PROGRAM} in the layout of fMRIPrep's output.
Nobody was scanned. The `diagnosis` column has no effect on the data, unless --effect was given:
then the posterior hub of each PATIENT's default mode is weaker by that share.

{TRUTH.as_posix()} holds what was planted:

- networks.tsv: each network's name, and its meta-network as `parent`.
- group_scale-1_components.nii.gz: the group's networks; scale-2 holds its meta-networks.
- sub-X_scale-1_components.nii.gz, sub-X_scale-2_components.nii.gz: each person's own.
- sub-X_ses-Y_mixing.tsv: the networks' time courses in each run.
- {MANIFEST.name}: the settings, and the files written.
"""


def simulate_cohort(
    folder: str | Path,
    *,
    n_people: int = 4,
    n_sessions: int = 2,
    n_volumes: int = 180,
    voxel_size: float = 5.0,
    n_networks: int = 16,
    **settings: Any,
) -> Population:
    """Write sub-01, sub-02, … with ses-1, ses-2, … and return the population they come from.

    ``folder`` must be new, empty or an earlier simulation, whose own files are then replaced.
    Other ``settings`` are those of ``Population``. With one session, names have no ``ses`` entity.
    """
    check_range("The number of people", n_people, 1, 9999)
    check_range("The number of sessions", n_sessions, 1, 9)
    settings |= {"n_volumes": n_volumes, "voxel_size": voxel_size, "n_networks": n_networks}
    population = Population(**settings)
    folder = Path(folder)
    _remove_earlier(folder)
    people = [f"sub-{n:0{max(2, len(str(n_people)))}}" for n in range(1, n_people + 1)]
    visits = [f"ses-{n}" for n in range(1, n_sessions + 1)] if n_sessions > 1 else [""]
    recorded = {"n_people": n_people, "n_sessions": n_sessions, **settings}
    written: list[str] = []

    def write(files: dict[Path, bytes | str]) -> None:
        # The manifest goes first, so that an interrupted simulation can still be replaced.
        written.extend(path.as_posix() for path in files)
        files = {MANIFEST: encode_json({"Settings": recorded, "Files": written}), **files}
        write_files({folder / path: content for path, content in files.items()})

    write(_shared_files(population, people))
    for person, subject in enumerate(people):
        files: dict[Path, bytes | str] = {}
        for session, visit in enumerate(visits):
            scan = population.scan(person, session)
            rng = population.generator(person, session, 0)
            files |= _run_files(scan, population.brain, subject, visit, rng)
        write(files | _true_maps(subject, scan, population.brain))
    return population


def _remove_earlier(folder: Path) -> None:
    """Remove the files of an earlier simulation, and nothing that someone else put there."""
    try:
        if not folder.exists() or all(path.name.startswith(".") for path in folder.iterdir()):
            return
        listed = None
        with suppress(DemandError):
            listed = read_json(folder / MANIFEST).get("Files")
        if not isinstance(listed, list):
            raise CannotCreateOutputError(
                f"{folder} holds files that {PROGRAM} did not write. Choose a new or empty folder."
            )
        earlier = {str(name) for name in listed}
        for parent, _, names in os.walk(folder, topdown=False):
            paths = (Path(parent, name) for name in names)
            for path in paths:
                if path.relative_to(folder).as_posix() in earlier:
                    path.unlink()
            if Path(parent).name.startswith(("sub-", "ses-", "func")) and parent != str(folder):
                with suppress(OSError):
                    Path(parent).rmdir()
    except OSError as error:
        raise write_failure(folder, error) from error


def _shared_files(population: Population, people: list[str]) -> dict[Path, bytes | str]:
    description = {
        "Name": "Simulated resting-state cohort",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PROGRAM, "Version": __version__}],
    }
    diagnoses, meaning = np.resize(DIAGNOSES, len(people)).tolist(), "It has no effect on the data."
    if population.effect:
        diagnoses = [
            "PATIENT" if population.has_effect(n) else "CONTROL" for n in range(len(people))
        ]
        meaning = f"A PATIENT's posterior default mode hub is {population.effect:.0%} weaker."
    participants = {"participant_id": people, "diagnosis": diagnoses}
    networks = {
        "component": np.arange(1, len(population.names) + 1),
        "name": population.names,
        "parent": [parent + 1 if parent >= 0 else None for parent in population.parents],
    }
    return {
        Path("dataset_description.json"): encode_json(description),
        Path("README"): README,
        # As in fMRIPrep's output: BIDS has no name for confounds yet.
        Path(".bidsignore"): "*_timeseries.tsv\n*_timeseries.json\n",
        Path("participants.tsv"): _table(participants),
        Path("participants.json"): encode_json(
            {"diagnosis": {"Description": f"A label to select by. {meaning}"}}
        ),
        TRUTH / "networks.tsv": _table(networks),
        **_true_maps("group", population, population.brain),
    }


def _run_files(
    scan: SimulatedRun, brain: Brain, subject: str, visit: str, rng: np.random.Generator
) -> dict[Path, bytes | str]:
    series, confounds = scanner.acquire(scan, brain, rng)
    who = f"{subject}_{visit}" if visit else subject
    run = Path(subject, visit, "func", f"{who}_task-rest").as_posix()
    sidecar = {"RepetitionTime": signals.REPETITION_TIME, "TaskName": "rest", "SkullStripped": True}
    compcor = {"Method": "aCompCor", "Mask": "combined", "Retained": True}
    return {
        Path(f"{run}_space-{SPACE}_desc-preproc_bold.nii.gz"): _image(series, brain, timed=True),
        Path(f"{run}_space-{SPACE}_desc-preproc_bold.json"): encode_json(sidecar),
        Path(f"{run}_space-{SPACE}_desc-brain_mask.nii.gz"): _image(np.uint8(1), brain),
        Path(f"{run}_space-{SPACE}_desc-brain_mask.json"): encode_json({"Type": "Brain"}),
        Path(f"{run}_desc-confounds_timeseries.tsv"): _table(confounds),
        Path(f"{run}_desc-confounds_timeseries.json"): encode_json(
            {name: compcor for name in confounds if name.startswith("a_comp_cor")}
        ),
        TRUTH / f"{who}_mixing.tsv": _table(
            {f"component_{k}": course for k, course in enumerate(scan.time_courses.T, 1)}
        ),
    }


def _true_maps(who: str, truth: Population | SimulatedRun, brain: Brain) -> dict[Path, bytes | str]:
    return {
        TRUTH / f"{who}_scale-{scale}_components.nii.gz": _image(maps, brain)
        for scale, maps in enumerate((truth.maps, truth.meta_maps), 1)
        if len(maps)
    }


def _image(values: Any, brain: Brain, *, timed: bool = False) -> bytes:
    """A gzipped NIfTI image of n × voxel values, or of one value throughout the mask."""
    grid = np.zeros((*brain.mask.shape, *values.shape[:1]), values.dtype, order="F")
    grid[brain.mask] = values.T
    image = nib.Nifti1Image(grid, brain.affine)
    image.set_sform(brain.affine, "mni")
    image.set_qform(brain.affine, "mni")
    image.header.set_xyzt_units("mm", "sec")
    if timed:
        image.header.set_zooms((*image.header.get_zooms()[:3], signals.REPETITION_TIME))
    return gzipped(image.to_bytes())


def _table(columns: Any) -> str:
    return pd.DataFrame(columns).to_csv(
        sep="\t", index=False, na_rep="n/a", float_format="%.8g", lineterminator="\n"
    )
