import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import SimpleITK as sitk
from nibabel.affines import apply_affine, voxel_sizes
from nilearn import datasets, image
from scipy import ndimage

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.pipeline import preprocess
from demand_bids.simulation import scans
from demand_bids.spaces.raw_grid import GRID_SHAPE

N_VOLUMES = 12
MOTION = scans.planted_motion(N_VOLUMES)
POSE = scans.rigid((4, -6, 2), (8, -3, 5), (0, -18, 10))
SPOT_MM = (-36, -24, 48)
ACTIVITY = np.arange(N_VOLUMES) % 2
RAS_TO_LPS = np.diag([-1, -1, 1, 1])


def run_pipeline(run, **options):
    defaults = {"repetition_time": 2.0, "dummy_scans": None, "seed": 0}
    return preprocess(run.data.copy(order="F"), run.affine, **defaults | options)


@pytest.fixture(scope="module")
def simulated():
    """An oblique run with motion, two bright first volumes, and activity on the left."""
    head = scans.template_head("bold")
    points = apply_affine(head.affine, np.moveaxis(np.indices(head.data.shape), 0, -1))
    spot = 200 * (np.linalg.norm(points - SPOT_MM, axis=-1) < 9)
    shape, affine = scans.grid((48, 56, 42), 4)
    affine = scans.rigid(degrees=(-12, 0, 0), centre=(0, -18, 10)) @ affine
    volumes = [
        replace(head, data=head.data + active * spot)
        .rescanned(shape, affine, scans.rigid(row[:3], row[3:]) @ POSE)
        .data
        for row, active in zip(MOTION, ACTIVITY, strict=True)
    ]
    run = scans.Scan(np.stack(volumes, axis=-1), affine.astype(np.float32)).as_run(N_VOLUMES)
    run.data[..., :2] *= [1.4, 1.15]
    return replace(run, data=run.data.round())


@pytest.fixture(scope="module")
def result(simulated):
    return run_pipeline(simulated)


def itk_image(values, affine):
    affine = RAS_TO_LPS @ affine
    volume = sitk.GetImageFromArray(values.T)
    volume.SetSpacing(voxel_sizes(affine).tolist())
    volume.SetOrigin(affine[:3, 3].tolist())
    volume.SetDirection((affine[:3, :3] / voxel_sizes(affine)).ravel().tolist())
    return volume


def dice_with_nilearns_brain(result):
    brain = image.resample_img(
        datasets.load_mni152_brain_mask(),
        result.affine,
        result.mask.shape,
        interpolation="nearest",
    ).get_fdata()
    return 2 * brain[result.mask].sum() / (brain.sum() + result.mask.sum())


def test_non_steady_volumes_leave_the_image_but_keep_their_confounds(result):
    assert result.n_non_steady == 2
    assert result.volumes.shape == (*GRID_SHAPE, N_VOLUMES - 2)
    assert result.volumes.dtype == np.float32
    assert len(result.confounds) == N_VOLUMES
    assert json.loads(json.dumps(result.quality, allow_nan=False)) == result.quality


def test_activity_lands_where_it_was_planted(result):
    effect = result.volumes @ (ACTIVITY[2:] - 0.5) / ACTIVITY[2:].sum() * 2
    active = ndimage.binary_opening((effect > 100) & ndimage.binary_erosion(result.mask))
    centre = apply_affine(result.affine, np.argwhere(active).mean(axis=0))
    assert np.linalg.norm(centre - SPOT_MM) < 2


def test_simpleitk_remakes_a_volume_from_the_transform_and_confounds(simulated, result, tmp_path):
    path = tmp_path / "xfm.txt"
    path.write_bytes(result.transform_files[".txt"])
    time = 2 if result.quality["reference_volume"] != 2 else 3
    row = result.confounds.iloc[time]
    motion = RAS_TO_LPS @ scans.rigid(
        row[["trans_x", "trans_y", "trans_z"]].to_numpy(),
        np.degrees(row[["rot_x", "rot_y", "rot_z"]].to_numpy()),
        result.quality["rotation_centre_mm"],
    )
    motion = motion @ RAS_TO_LPS
    rigid = sitk.AffineTransform(motion[:3, :3].ravel().tolist(), motion[:3, 3].tolist())
    remade = sitk.Resample(
        itk_image(simulated.data[..., time], simulated.affine),
        itk_image(result.reference, result.affine),
        sitk.CompositeTransform([rigid, sitk.ReadTransform(str(path))]),
        sitk.sitkBSpline2,
    )
    assert result.quality["max_warp_mm"] > 0.5
    ours = result.volumes[..., time - result.n_non_steady]
    # ITK mirrors the image in its outermost half voxel, where we hold it constant.
    inside = ndimage.binary_erosion(result.mask)
    np.testing.assert_allclose(sitk.GetArrayFromImage(remade).T[inside], ours[inside], atol=0.1)


def test_storage_type_and_threads_change_nothing(simulated, result):
    stored = replace(simulated, data=simulated.data.astype(">i2")).stored_as("PIL")
    other = run_pipeline(stored, threads=2)
    np.testing.assert_array_equal(other.mask, result.mask)
    np.testing.assert_allclose(other.volumes, result.volumes, atol=0.1)
    pd.testing.assert_frame_equal(other.confounds, result.confounds, atol=1e-3, rtol=1e-3)


def test_a_seed_fixes_every_byte(simulated, result):
    again = run_pipeline(simulated)
    assert again.volumes.tobytes() == result.volumes.tobytes()
    assert again.confounds.equals(result.confounds)
    assert (again.transform_files, again.quality) == (result.transform_files, result.quality)


def test_non_finite_voxels_are_counted_and_left_out(simulated, result):
    data = simulated.data.copy()
    data[14:17, 30:33, 20:23] = np.nan
    data[32, 20, 22, 5] = np.inf
    mended = run_pipeline(replace(simulated, data=data), dummy_scans=3)
    assert mended.n_non_steady == 3
    assert mended.quality["n_non_finite_voxels"] == 28
    assert np.isfinite(mended.volumes).all()
    lost = ndimage.binary_erosion(result.mask, iterations=2) & ~mended.mask
    assert 40 < lost.sum() < 200


def test_a_run_that_is_mostly_missing_values_is_excluded(simulated):
    data = simulated.data[..., [2, 2, 2]]
    data[:30, ..., 1] = np.nan
    with pytest.raises(RunExcluded, match="NaN or infinity"):
        run_pipeline(replace(simulated, data=data))


def test_a_run_of_noise_is_excluded():
    data = np.random.default_rng(0).normal(1000, 50, (32, 32, 20, 3))
    with pytest.raises(RunExcluded):
        run_pipeline(scans.Scan(data, scans.grid((32, 32, 20), 6)[1]))


@pytest.mark.parametrize("change", [np.eye(4), scans.rigid((0, 40, 0), (15, 0, 0))])
def test_a_real_run_overlaps_the_mni_brain(real_opening, change):
    result = run_pipeline(real_opening.with_header_moved(change))
    overlap = dice_with_nilearns_brain(result)
    assert overlap > 0.9
    assert result.quality["dice"] == pytest.approx(overlap, abs=0.01)
    # Fluid is bright and white matter dark in a BOLD image.
    level = result.confounds.mean()
    assert level["csf"] > 1.2 * level["global_signal"] > 1.2 * level["white_matter"]
