import nibabel as nib
import numpy as np
import pytest
from scipy.spatial.distance import cdist

from demand_bids.group.spinning import spins
from demand_bids.spaces.geometry import CiftiGeometry, SurfaceGeometry, VolumeGeometry
from demand_bids.spaces.meshes import find_mesh
from demand_bids.spaces.smoothing import can_smooth, smooth
from tests.support.grayordinates import patches


@pytest.fixture
def holed():
    return CiftiGeometry(np.arange(400) % 10 > 0, patches(), "fsLR")


def test_parts_hold_the_points_of_the_mask_in_order(holed):
    assert [(part.name, part.points) for part in holed.parts()] == [
        ("left cortex", slice(0, 180)),
        ("right thalamus", slice(180, 270)),
        ("left thalamus", slice(270, 360)),
    ]
    assert np.array_equal(holed.on_cortex(), np.arange(360) < 180)
    whole = holed.with_mask(np.ones(400)).coordinates()
    assert np.array_equal(holed.coordinates(), whole[holed.mask])
    assert whole[200:300, 0].min() > 0 >= whole[300:, 0].max()


def test_voxels_are_neighbours_across_a_face():
    mask = np.random.default_rng(0).random((5, 6, 4)) < 0.6
    geometry = VolumeGeometry(mask, np.diag([-2, 2, 2, 1]))
    distances = cdist(geometry.coordinates(), geometry.coordinates())
    assert np.array_equal(geometry.neighbours().toarray(), distances == 2)


def test_nothing_crosses_from_one_part_to_another(holed):
    part = np.repeat([0, 1, 2], [180, 90, 90])
    first, second = holed.neighbours().nonzero()
    assert np.array_equal(part[first], part[second]) and len(set(first)) > 350
    assert np.linalg.norm(np.subtract(*holed.coordinates()[[first, second]]), axis=1).max() < 4
    values = (part == np.arange(3)[:, None]).astype(np.float32)
    smooth(values, holed, 6)
    np.testing.assert_allclose(values, part == np.arange(3)[:, None], atol=1e-5)


@pytest.mark.parametrize(("space", "n_vertices"), [("fsLR", 59_292), ("dhcpSym", 32_492)])
def test_a_cifti_on_another_mesh_is_neither_smoothed_nor_placed(space, n_vertices):
    models = nib.cifti2.BrainModelAxis.from_surface(np.arange(50), n_vertices, "cortex_left")
    geometry = CiftiGeometry(np.ones(250, dtype=bool), models + patches()[200:], space)
    assert not can_smooth(geometry) and not geometry.is_standard(space)
    assert geometry.coordinates() is geometry.neighbours() is geometry.spin_positions() is None


@pytest.mark.parametrize(
    ("space", "n_left"), [("fsaverage4", 2562), ("fsLR", 32_492), ("fsaverage6", 40_962)]
)
def test_smoothing_has_the_width_asked_for_on_any_density(space, n_left):
    geometry = SurfaceGeometry(np.arange(2 * n_left) < n_left, n_left, space)
    seeds = np.arange(20) * (n_left // 20)
    values = (np.arange(n_left) == seeds[:, None]).astype(np.float32)
    smooth(values, geometry, 6)
    squared = cdist(geometry.coordinates()[seeds], geometry.coordinates(), "sqeuclidean")
    variance = np.mean((values * squared).sum(axis=1) / values.sum(axis=1)) / 2
    # Straight lines are shorter than the way along the cortex.
    assert 5.3 < np.sqrt(8 * np.log(2) * variance) < 6.2


def test_a_spin_turns_the_hemispheres_as_mirror_images():
    sphere = find_mesh("fsLR", 32_492, "left").sphere / 100
    cortex = sphere[:, 0] < 0.8
    geometry = SurfaceGeometry(np.tile(cortex, 2), 32_492, "fsLR")
    sphere, n_left = sphere[cortex], cortex.sum()
    for sources in spins(geometry.spin_positions(), geometry.n_points, seed=0):
        left, right = np.split(sources, 2)
        # On fsLR, a vertex and its mirror image have the same number.
        assert np.mean(np.where(right < 0, -1, right - n_left) == left) > 0.999
        own = np.flatnonzero(left >= 0)
        assert 0.88 < len(own) / n_left < 0.96
        before, after = sphere[own[::100]], sphere[left[own[::100]]]
        assert np.median(np.abs(before @ before.T - after @ after.T)) < 0.01
        assert np.linalg.norm(before - after, axis=1).mean() > 0.5
