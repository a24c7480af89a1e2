import nibabel as nib
import numpy as np
import pytest
from nilearn.datasets import load_mni152_brain_mask
from nilearn.image import resample_to_img
from scipy.spatial.transform import Rotation

from demand_bids.simulation.real_cohorts import retest_series
from tests.support.datasets import demand, info, only, succeed, table
from tests.support.real_datasets import (
    PARCEL_OPTIONS,
    RAW_RUN,
    parcel_dataset,
    unpack_tree,
)
from tests.support.validator import validation_errors


def dice_with_the_mni_brain(out):
    mask = nib.load(only(out, "*space-MNI152NLin2009aSym_desc-brain_mask.nii.gz"))
    brain = resample_to_img(load_mni152_brain_mask(), mask, interpolation="nearest")
    found, expected = mask.get_fdata() > 0, brain.get_fdata() > 0
    return 2 * (found & expected).sum() / (found.sum() + expected.sum())


@pytest.mark.slow
def test_raw_run_gives_brain_networks(raw_output):
    out = raw_output
    assert dice_with_the_mni_brain(out) >= 0.85
    networks = table(out, "*networks.tsv").query("layer == 1 and r > 0.3 and split_half_r > 0.4")
    assert {"DMN", "SM"} <= set(networks["template"])
    assert networks["template"].str.startswith("VIS").any()
    assert len(table(out, "*confounds_timeseries.tsv")) == 156
    assert only(out, "*_xfm.txt").stat().st_size
    assert "slice-timing" in (out / "sub-02.html").read_text()
    assert validation_errors(out) == []


@pytest.mark.slow
def test_ds000030_as_shipped_with_one_tilted_and_shifted_run(real_data, tmp_path, out):
    root = unpack_tree(real_data, "ds000030", tmp_path)
    image = nib.load(real_data / "raw-bold" / f"{RAW_RUN}.nii.gz").slicer[..., :50]
    moved = nib.affines.from_matvec(Rotation.from_euler("x", 15, True).as_matrix(), [0, 40, 0])
    path = only(root / "sub-10159", "*task-rest_bold.nii.gz")
    path.unlink()
    nib.Nifti1Image(image.get_fdata(dtype="f4"), moved @ image.affine).to_filename(path)
    result = demand(root, out, "participant", "--participant-label", "10159", "10171")
    assert result.code == 66
    assert "sub-10171" in result.log.splitlines()[-1]
    assert dice_with_the_mni_brain(out) >= 0.85
    assert info(out)["Ranks"]


def test_failed_registration_is_excluded_and_never_reaches_the_group(dataset, out):
    for path in list(dataset.glob("sub-01/func/*")):
        if "bold" in path.name:
            path.rename(path.with_name("sub-01_task-rest_bold" + "".join(path.suffixes)))
    (dataset / "dataset_description.json").write_text('{"Name": "Noise"}')
    noise = np.random.default_rng(0).random((48, 48, 36, 24), dtype="f4")
    nib.Nifti1Image(noise, np.diag([4, 4, 4, 1])).to_filename(only(dataset, "*bold.nii.gz"))
    assert demand(dataset, out, "participant").code == 65
    assert info(out)["Status"] == "excluded"
    assert demand(dataset, out, "group").code == 65
    assert not (out / "group").exists()


@pytest.mark.slow
def test_retest_parcels_go_through_both_levels(real_data, tmp_path, out, monkeypatch):
    monkeypatch.setattr("demand_bids.group.models.MAX_DRAWS", 2)
    root = parcel_dataset(retest_series(real_data), tmp_path / "bids")
    succeed(root, out, "participant", *PARCEL_OPTIONS)
    succeed(root, out, "group", *PARCEL_OPTIONS)
    rows = table(out, "*reproducibility.tsv").query("design == 'retest' and layer == 1")
    independent, guided = rows.to_dict("records")
    assert independent["n"] == 19
    assert independent["within"] >= max(0.45, independent["between"] + 0.08)
    assert guided["identification"] >= 0.9
