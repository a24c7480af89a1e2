import json
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

from demand_bids.errors import CannotCreateOutputError
from demand_bids.networks.matching import correlate
from demand_bids.simulation.cohort import simulate_cohort

TINY = {"voxel_size": 14, "n_networks": 8, "n_volumes": 30}
RUN = "sub-02/ses-2/func/sub-02_ses-2_task-rest"
SPACE = "space-MNI152NLin2009cAsym"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file())
    return {path.relative_to(folder): path.read_bytes() for path in files}


@pytest.fixture(scope="module")
def cohort(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cohort")
    simulate_cohort(folder, n_people=3, voxel_size=10, n_networks=8)
    return folder


def masked(cohort, name):
    mask = nib.load(cohort / f"{RUN}_{SPACE}_desc-brain_mask.nii.gz").get_fdata() > 0
    return nib.load(cohort / name).get_fdata()[mask].T


def test_the_validator_finds_no_error(cohort):
    validator = Path(sys.executable).with_name("bids-validator-deno")
    result = subprocess.run([validator, cohort, "--json"], capture_output=True, text=True)
    report = json.loads(result.stdout)
    assert [issue for issue in report["issues"]["issues"] if issue["severity"] == "error"] == []
    assert len(report["summary"]["subjects"]) == 3


def test_the_written_truth_is_in_the_written_run(cohort):
    series = masked(cohort, f"{RUN}_{SPACE}_desc-preproc_bold.nii.gz")
    courses = pd.read_csv(cohort / "sourcedata/truth/sub-02_ses-2_mixing.tsv", sep="\t")
    confounds = pd.read_csv(cohort / f"{RUN}_desc-confounds_timeseries.tsv", sep="\t")
    nuisance = confounds.filter(regex=r"^(trans_.|rot_.|csf|white_matter|cosine\d+)$")
    design = np.column_stack([courses, nuisance, np.ones(len(series))])
    found = np.linalg.lstsq(design, series)[0][:8]
    own, other = (
        np.diag(
            correlate(masked(cohort, f"sourcedata/truth/{who}_scale-1_components.nii.gz"), found)
        )
        for who in ("sub-02", "sub-01")
    )
    assert own.mean() > 0.7
    assert own.mean() > other.mean() + 0.05


def test_an_effect_weakens_one_hub_of_the_patients_and_nothing_else(tmp_path):
    for name, effect in (("plain", 0), ("planted", 0.6)):
        population = simulate_cohort(tmp_path / name, n_people=2, effect=effect, **TINY)
    people = pd.read_csv(tmp_path / "planted/participants.tsv", sep="\t")
    assert people["diagnosis"].tolist() == ["CONTROL", "PATIENT"]
    control, patient = (
        np.subtract(*(masked(tmp_path / name, truth) for name in ("planted", "plain")))
        for truth in (f"sourcedata/truth/sub-0{n}_scale-1_components.nii.gz" for n in (1, 2))
    )
    assert not control.any()
    assert np.flatnonzero(patient.any(axis=1)).tolist() == [1]
    assert patient.min() < -0.3
    assert np.linalg.norm(population.brain.coordinates[patient[1].argmin()] - (0, -52, 28)) < 20


def test_confounds_follow_fmriprep(cohort):
    table = pd.read_csv(cohort / f"{RUN}_desc-confounds_timeseries.tsv", sep="\t")
    steps = table.filter(regex=r"^(trans|rot)_.$").diff().abs().to_numpy()
    power = steps @ [1, 1, 1, 50, 50, 50]
    np.testing.assert_allclose(table["framewise_displacement"], power, atol=1e-5)
    series = masked(cohort, f"{RUN}_{SPACE}_desc-preproc_bold.nii.gz")
    np.testing.assert_allclose(table["global_signal"], series.mean(axis=1), atol=0.05)
    assert table.filter(like="a_comp_cor").shape == (180, 6)


def test_a_smaller_simulation_replaces_the_earlier_one_and_spares_other_files(tmp_path):
    used, fresh = tmp_path / "used", tmp_path / "fresh"
    simulate_cohort(used, n_people=3, seed=1, **TINY)
    (used / "sub-03" / "notes.txt").write_text("mine")
    for folder in (used, fresh):
        simulate_cohort(folder, n_people=1, n_sessions=1, **TINY)
    assert contents(used) == contents(fresh) | {Path("sub-03/notes.txt"): b"mine"}
    assert not (used / "sub-02").exists()
    assert (used / f"sub-01/func/sub-01_task-rest_{SPACE}_desc-preproc_bold.nii.gz").exists()


def test_a_foreign_folder_is_left_alone(tmp_path):
    (tmp_path / "dataset_description.json").write_text("{}")
    with pytest.raises(CannotCreateOutputError, match="did not write"):
        simulate_cohort(tmp_path, **TINY)
    assert contents(tmp_path) == {Path("dataset_description.json"): b"{}"}


def test_tissue_confounds_leave_the_networks_alone(tmp_path):
    simulate_cohort(tmp_path, n_people=1, n_sessions=1, n_volumes=400, voxel_size=7, snr=3)
    courses = pd.read_csv(tmp_path / "sourcedata/truth/sub-01_mixing.tsv", sep="\t")
    table = pd.read_csv(next(tmp_path.rglob("*_timeseries.tsv")), sep="\t")
    tissue = table.filter(regex=r"^(a_comp_cor_\d+|csf|white_matter)$")
    unexplained = np.linalg.lstsq(tissue - tissue.mean(), courses)[1] / len(courses)
    assert unexplained.min() > 0.85
