"""Simulated runs on the real 91k brain models, and Connectome Workbench as the judge."""

import shutil
import subprocess

import nibabel as nib
import numpy as np
import pytest

from benchmarks.cifti import workbench_smoothing, write_dtseries
from demand_bids.simulation.grayordinates import (
    planted_networks,
    real_brain_models,
    simulate_series,
)
from demand_bids.spaces.geometry import CiftiGeometry
from demand_bids.spaces.smoothing import smooth
from tests.support.datasets import describe, only, succeed, table, write_cifti, write_gifti_pair
from tests.support.grayordinates import patch_series, patches

needs_workbench = pytest.mark.skipif(not shutil.which("wb_command"), reason="no wb_command on PATH")
NAMES = {
    "Visual": "VIS",
    "Somatomotor": "SM",
    "Dorsal Attention": "DAN",
    "Ventral Attention": "SN",
    "Frontoparietal": "FP",
    "Default": "DMN",
    "Limbic": "LIM",
    "Cerebellum": "BC",
    "Thalamus": "THAL",
    "Striatum": "STR",
}


@needs_workbench
def test_smoothing_agrees_with_workbench_on_noise(tmp_path):
    noise = np.random.default_rng(0).standard_normal((20, 400), dtype=np.float32)
    write_dtseries(tmp_path / "in.dtseries.nii", noise, patches())
    theirs = workbench_smoothing(tmp_path / "in.dtseries.nii", tmp_path / "out.dtseries.nii", 6)
    smooth(noise, CiftiGeometry(np.ones(400, dtype=bool), patches()), 6)
    np.testing.assert_allclose(noise, theirs, atol=0.01)


@pytest.mark.slow
def test_planted_networks_come_back_named(real_data, tmp_path, out):
    models = real_brain_models(real_data)
    networks = planted_networks(models)
    describe(tmp_path / "bids")
    write_cifti(tmp_path / "bids", "01", simulate_series(networks, 120, 0), models)
    succeed(tmp_path / "bids", out, "participant")
    maps = nib.load(only(out, "*scale-1_*desc-demand_components.dscalar.nii")).get_fdata()
    found = table(out, "*_networks.tsv").query("layer == 1")["template"].fillna("").tolist()
    for planted, name in NAMES.items():
        r = np.corrcoef(networks[planted], maps)[0, 1:]
        assert r.max() > 0.8 and found[r.argmax()].startswith(name)


@pytest.mark.slow
@needs_workbench
def test_workbench_opens_every_image_of_both_levels(tmp_path, out):
    root = tmp_path / "bids"
    describe(root)
    for seed in (1, 2):
        write_cifti(root, f"0{seed}", patch_series(seed), patches())
        write_gifti_pair(
            root, f"0{seed}", patch_series(seed).repeat(4, 1)[:, :1284], 2, "fsaverage3"
        )
    for space in ("fsLR", "fsaverage3"):
        succeed(root, out, "participant", "--space", space, "--ranks", 4)
    succeed(root, out, "group")
    kinds = {
        "dscalar.nii": "CIFTI - Dense Scalar",
        "dlabel.nii": "CIFTI - Dense Label",
        "func.gii": "Metric",
        "label.gii": "Label",
    }
    for ending, kind in kinds.items():
        paths = [path for f in ("sub-01", "group") for path in (out / f).rglob(f"*.{ending}")]
        assert len(paths) >= 2
        for path in paths:
            said = subprocess.run(["wb_command", "-file-information", path], capture_output=True)
            assert (said.returncode, said.stderr) == (0, b"")
            assert kind in said.stdout.decode() and "Cortex" in said.stdout.decode()
