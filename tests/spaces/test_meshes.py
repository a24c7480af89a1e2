import zlib

import numpy as np
import pytest

from demand_bids.spaces.fsaverage import coarse_mesh, density
from demand_bids.spaces.meshes import find_mesh

MESHES = [("fsaverage3", 642), ("fsaverage4", 2562), ("fsaverage6", 40_962), ("fsLR", 32_492)]


def test_fsaverage4_has_the_order_of_real_data(real_data):
    truth = np.load(real_data / "cohorts/vertices.npz")["index_in_fsaverage5"]
    assert np.array_equal(coarse_mesh(4)[1], truth)
    assert np.array_equal(coarse_mesh(3)[1], truth[:642])


@pytest.mark.parametrize(
    ("order", "checksum"),
    [(3, 192215698), (4, 2005771379), (5, 196378727), (6, 2365934892), (7, 4179667200)],
)
def test_triangles_are_those_of_freesurfers_icosahedra(order, checksum):
    """The checksums are of ``mne.surface._get_ico_surface(order)["tris"]`` in MNE-Python 1.13."""
    assert zlib.crc32(density(order)[0].astype("<i4").tobytes()) == checksum


@pytest.mark.parametrize(("space", "n_vertices"), MESHES)
def test_a_mesh_is_a_closed_even_net_that_faces_outwards(space, n_vertices):
    for hemisphere, sign in (("left", -1), ("right", 1)):
        mesh = find_mesh(space, n_vertices, hemisphere)
        assert len(mesh.triangles) == 2 * n_vertices - 4
        assert np.array_equal(
            *(np.sort([n_vertices, 1] @ e) for e in (mesh.edges, mesh.edges[::-1]))
        )
        lengths = np.linalg.norm(np.subtract(*mesh.sphere[mesh.edges]), axis=1)
        assert lengths.max() < 1.5 * lengths.min()
        assert (np.linalg.det(mesh.sphere[mesh.triangles]) > 0).all()
        assert 25 < sign * mesh.midthickness[:, 0].mean() < 35


@pytest.mark.parametrize(
    ("space", "n_vertices"),
    [
        ("fsLR", 59_292),
        ("fsaverageSym", 10_242),
        ("onavg", 10_242),
        ("dhcpSym", 32_492),
        (None, 642),
    ],
)
def test_other_meshes_are_not_mistaken_for_ours(space, n_vertices):
    assert find_mesh(space, n_vertices, "left") is None
