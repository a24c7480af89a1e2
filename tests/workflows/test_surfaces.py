import nibabel as nib
import numpy as np
import pytest

from demand_bids.networks.matching import recovery
from tests.support.datasets import (
    demand,
    describe,
    info,
    only,
    succeed,
    table,
    write_cifti,
    write_gifti_pair,
)
from tests.support.validator import validation_errors

N_POINTS = 2 * 642


@pytest.fixture
def planted():
    """Five networks, two people's runs of them, and a medial wall without signal."""
    rng = np.random.default_rng(0)
    maps = (np.arange(N_POINTS) // 120 % 8 == np.arange(5)[:, None]) * rng.uniform(1, 2, N_POINTS)
    runs = rng.standard_normal((2, 80, 5)) @ maps + rng.standard_normal((2, 80, N_POINTS))
    runs[..., 650:700] = 0
    return maps, runs


def both_levels(root, out):
    succeed(root, out, "participant")
    succeed(root, out, "group")
    assert validation_errors(out) == []
    assert table(out, "*reproducibility.tsv")["within"][0] > 0.7
    assert not list(out.rglob("*.nii.gz"))


def test_gifti_pairs_come_out_as_gifti(planted, tmp_path, out):
    root, (maps, runs) = tmp_path / "bids", planted
    describe(root)
    for label, series in zip(("01", "02"), runs, strict=True):
        write_gifti_pair(root, label, series, space="fsaverage3")
    both_levels(root, out)
    for folder, desc in [("sub-01", "demand"), ("sub-02", "demandGuided"), ("group", "demand")]:
        pair = sorted((out / folder).rglob(f"*hemi-?_*scale-1_desc-{desc}_components.func.gii"))
        found = np.hstack([nib.load(path).agg_data() for path in pair])
        assert recovery(maps, found) > 0.9
        assert not found[:, 650:700].any()
    only(root, "sub-02*hemi-R*").unlink()
    assert demand(root, tmp_path / "other", "participant", "--participant-label", "02").code == 66


def test_cifti_keeps_its_brain_models(planted, tmp_path, out):
    root, (maps, runs) = tmp_path / "bids", planted
    axis = nib.cifti2.BrainModelAxis
    models = (
        axis.from_surface(np.arange(0, 1200, 2), 1300, "cortex_left")
        + axis.from_surface(np.arange(620), 1300, "cortex_right")
        + axis.from_mask(np.pad(np.ones((4, 4, 4)), 1), "thalamus_left", np.diag([2, 2, 2, 1]))
    )
    describe(root)
    for label, series in zip(("01", "02"), runs, strict=True):
        write_cifti(root, label, series, models)
    both_levels(root, out)
    assert all(nib.load(path).header.get_axis(1) == models for path in out.rglob("*.nii"))
    found = nib.load(only(out / "group", "*scale-1*components.dscalar.nii")).get_fdata()
    assert recovery(maps, found) > 0.9
    assert "not smoothed" in " ".join(info(out / "sub-01")["Warnings"])
