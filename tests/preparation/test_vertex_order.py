import numpy as np

from demand_bids.preparation.vertex_order import order_warnings
from demand_bids.spaces.fsaverage import load_mesh
from demand_bids.spaces.geometry import SurfaceGeometry


def test_only_the_first_vertices_of_fsaverage5_get_a_warning():
    rng = np.random.default_rng(0)
    geometry = SurfaceGeometry(np.arange(1284) % 642 > 30, 642, "fsaverage3")
    waves = rng.normal(size=(40, 3)) / 30
    right = np.vstack([part.mesh.sphere for part in geometry.parts()])
    wrong = np.tile(load_mesh("sphere", "left")[0][:642], (2, 1))
    assert not order_warnings(np.sin(waves @ right[geometry.mask].T), geometry)
    assert not order_warnings(rng.normal(size=(40, geometry.n_points)), geometry)
    [warning] = order_warnings(np.sin(waves @ wrong[geometry.mask].T), geometry)
    assert "order of fsaverage5" in warning


def test_a_real_run_is_told_from_its_reordered_copy(real_data):
    cohort = np.load(real_data / "cohorts/vertices.npz")
    run = cohort["timeseries"][0, 0].astype(np.float32)
    run -= run.mean(axis=0)
    geometry = SurfaceGeometry(np.ones(5124, dtype=bool), 2562, "fsaverage4")
    reordered = run.reshape(-1, 2, 2562)[..., cohort["index_in_fsaverage5"].argsort()]
    assert not order_warnings(run, geometry)
    assert order_warnings(reordered.reshape(run.shape), geometry)
