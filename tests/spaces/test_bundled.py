import numpy as np
import pytest
from nibabel.affines import apply_affine
from nilearn import datasets

from demand_bids.spaces.bundled import sample_mni, seitzman_regions


def test_regions_are_those_of_nilearns_public_loader():
    atlas = datasets.fetch_coords_seitzman_2018(ordered_regions=False)
    centres, networks, structures = seitzman_regions()
    np.testing.assert_allclose(centres, atlas.rois[["x", "y", "z"]])
    assert list(networks) == list(atlas.networks)
    assert list(structures) == list(atlas.regions)


def test_grey_matter_is_that_of_nilearns_public_loader():
    image = datasets.load_mni152_gm_template(resolution=1)
    voxels = np.random.default_rng(0).integers(50, 140, (200, 3))
    expected = image.get_fdata()[tuple(voxels.T)]
    assert sample_mni("gm", apply_affine(image.affine, voxels)) == pytest.approx(expected, abs=1e-3)
