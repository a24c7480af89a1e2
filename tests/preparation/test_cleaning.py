import nibabel as nib
import numpy as np
import pytest
from nilearn import image, signal

from demand_bids.preparation.cleaning import clean, nuisance_basis
from demand_bids.spaces.fsaverage import load_mesh
from demand_bids.spaces.geometry import SurfaceGeometry, VolumeGeometry
from demand_bids.spaces.smoothing import smooth


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    regressors = rng.standard_normal((120, 5))
    values = rng.standard_normal((120, 50)) + regressors @ rng.standard_normal((5, 50))
    return values.astype(np.float32), regressors, rng.random(120) > 0.1


def test_cleaning_equals_nilearn_on_the_data(series):
    values, regressors, kept = series
    expected = signal.clean(
        values.astype(float),
        detrend=False,
        standardize="zscore_sample",
        sample_mask=np.flatnonzero(kept),
        confounds=regressors,
        filter="cosine",
        high_pass=0.01,
        t_r=2.0,
    )
    cleaned = clean(values, kept, nuisance_basis(kept, regressors, 2.0, 0.01))
    np.testing.assert_allclose(cleaned, expected / expected.std(axis=0), atol=1e-4)


def test_constant_and_repeated_regressors_cost_nothing(series):
    _, regressors, kept = series
    padded = np.column_stack([regressors, np.full(120, 0.1), 3 * regressors[:, 0] + 7, ~kept])
    plain, other = (nuisance_basis(kept, each, 2.0, 0) for each in (regressors, padded))
    assert plain.shape == other.shape == (kept.sum(), 6)
    np.testing.assert_allclose(plain @ plain.T, other @ other.T, atol=1e-9)


def test_a_point_that_is_all_nuisance_becomes_zero(series):
    values, regressors, kept = series
    values[:, 0] = 100 * regressors[:, 2]
    assert not clean(values, kept, nuisance_basis(kept, regressors, 2.0, 0))[:, 0].any()


def test_volume_smoothing_equals_nilearn_on_the_masked_image():
    rng = np.random.default_rng(0)
    mask = np.pad(rng.random((9, 8, 7)) > 0.2, 6)
    geometry = VolumeGeometry(mask, np.diag([-2.0, 3, 4, 1])[[1, 2, 0, 3]])
    values = rng.standard_normal((3, geometry.n_points), dtype=np.float32)
    expected = image.smooth_img(nib.Nifti1Image(geometry.unmask(values), geometry.affine), 6)
    smooth(values, geometry, 6)
    np.testing.assert_allclose(values, geometry.extract(expected.get_fdata()), atol=1e-5)


def test_surface_smoothing_has_the_width_asked_for():
    geometry = SurfaceGeometry(np.ones(20_484, dtype=bool), 10_242, "fsaverage5")
    seeds = np.arange(100, 10_000, 200)
    values = np.zeros((len(seeds), 20_484), np.float32)
    values[np.arange(len(seeds)), seeds] = 1
    smooth(values, geometry, 6)
    vertices = (load_mesh("white", "left")[0] + load_mesh("pial", "left")[0]) / 2
    squared = np.square(vertices - vertices[seeds, None]).sum(axis=2)
    variance = np.mean((values[:, :10_242] * squared).sum(axis=1) / values.sum(axis=1)) / 2
    assert np.sqrt(8 * np.log(2) * variance) == pytest.approx(6, rel=0.1)
    assert not values[:, 10_242:].any()
