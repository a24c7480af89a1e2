import nibabel as nib
import numpy as np
import pytest
from nibabel.cifti2 import BrainModelAxis, ScalarAxis

from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.networks.user_templates import read_templates
from demand_bids.spaces.geometry import CiftiGeometry, SurfaceGeometry, VolumeGeometry

AFFINE = np.diag([2.0, 2.0, 2.0, 1.0])
GRID = VolumeGeometry(np.ones((6, 4, 4), dtype=bool), AFFINE)


def labels():
    values = np.zeros((6, 4, 4), dtype=np.int16)
    values[:2], values[4:] = 3, 7
    return values


def save(folder, values, names=None, affine=AFFINE):
    path = folder / "atlas.nii.gz"
    nib.save(nib.Nifti1Image(values, affine), path)
    if names is not None:
        (folder / "atlas.tsv").write_bytes(names.encode() if isinstance(names, str) else names)
    return path


def two_maps():
    return np.stack([labels() == 3, labels() == 7], axis=-1).astype(np.float32) * 2.5


@pytest.mark.parametrize(
    "names",
    [
        "index\tname\n3\tleft one\n7\tright\n",
        "name\tindex\nright\t7\nbackground\t0\nunused\t5\nleft  one\t3\n",
        "name\nleft\x01one\n\x1b[32mright\x1b[0m\n",
        "My atlas;\r\n Index ;NAME\r\n3,0;left one\r\n\r\n7,0;right\r\n".encode("utf-16"),
    ],
)
def test_a_label_image_gives_one_template_for_each_label(tmp_path, names):
    maps = read_templates(save(tmp_path, labels(), names)).sample(GRID)
    x = GRID.coordinates()[:, 0]
    assert list(maps) == ["left one", "right"]
    assert np.array_equal(maps["left one"], x < 4) and np.array_equal(maps["right"], x >= 8)


@pytest.mark.parametrize(
    "names", ["name\na\nb\n", "index\tname\n2\tb\n1\ta\n", "index\tname\n0\ta\n1\tb\n"]
)
def test_volumes_are_named_by_row_or_by_an_index_from_0_or_1(tmp_path, names):
    maps = read_templates(save(tmp_path, two_maps(), names)).sample(GRID)
    assert np.array_equal(maps["a"] > 0, GRID.coordinates()[:, 0] < 4)


def test_without_a_table_templates_go_by_their_numbers(tmp_path):
    path = save(tmp_path, labels()[..., None])
    assert read_templates(path).names == ["template 3", "template 7"]


def test_another_grid_is_aligned_in_world_coordinates(tmp_path):
    flipped = np.array([[-1.0, 0, 0, 10.5], [0, 1, 0, -0.5], [0, 0, 1, -0.5], [0, 0, 0, 1]])
    finer = labels().repeat(2, 0).repeat(2, 1).repeat(2, 2)[::-1]
    maps = read_templates(save(tmp_path, finer, affine=flipped)).sample(GRID)
    assert np.array_equal(maps["template 3"], GRID.coordinates()[:, 0] < 4)


@pytest.mark.parametrize(
    ("values", "names", "cause"),
    [
        (labels(), "index\tname\n3\ta\n", "no name for label 7"),
        (labels(), "index\tname\n3\ta\n7\tn/a\n", "no name for label 7"),
        (labels(), "index\tname\n3\ta\n7\ta\n", "name 'a' twice"),
        (labels(), "index\tname\n3\ta\n3\tb\n7\tc\n", "index '3' twice"),
        (labels(), "a\nb\n", "no column `name`"),
        (two_maps(), "name\na\nb\nc\n", "3 rows, but atlas.nii.gz has 2 volumes"),
        (labels() * 0, None, "only zeros"),
        (labels()[0], None, "not 3D or 4D"),
        (np.arange(2000, dtype=np.int16).reshape(20, 10, 10), None, "1,999 maps or labels"),
    ],
)
def test_a_fault_is_named(tmp_path, values, names, cause):
    with pytest.raises(BadDataError, match=cause) as caught:
        read_templates(save(tmp_path, values, names))
    assert str(tmp_path) in str(caught.value)


def test_files_that_are_no_image_are_refused(tmp_path):
    path = save(tmp_path, np.random.default_rng(0).random((9, 9, 9, 2)), "name\na\nb\n")
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(BadDataError, match="truncated"):
        read_templates(path)
    with pytest.raises(BadDataError, match="Give the image itself"):
        read_templates(tmp_path / "atlas.tsv")
    with pytest.raises(MissingInputError):
        read_templates(tmp_path / "absent.nii")


def test_templates_elsewhere_than_the_run_are_refused(tmp_path):
    templates = read_templates(save(tmp_path, labels()))
    far = nib.affines.from_matvec(np.eye(3), [500, 0, 0])
    with pytest.raises(BadDataError, match="empty everywhere"):
        templates.sample(VolumeGeometry(GRID.mask, far))
    with pytest.raises(BadDataError, match="no known coordinates"):
        templates.sample(SurfaceGeometry(np.ones(8, dtype=bool), 4, "fsLR"))


def test_a_gifti_pair_names_a_mesh_without_coordinates(tmp_path):
    for side, values in (("L", [1, 1, 0, 2]), ("R", [2, 2, 1, 0])):
        image = nib.GiftiImage(darrays=[nib.gifti.GiftiDataArray(np.int32(values))])
        nib.save(image, tmp_path / f"atlas_hemi-{side}_dseg.label.gii")
    (tmp_path / "atlas_dseg.tsv").write_text("index\tname\n1\ta\n2\tb\n")
    templates = read_templates(tmp_path / "atlas_hemi-R_dseg.label.gii")
    maps = templates.sample(SurfaceGeometry(np.arange(8) > 0, 4, "fsLR"))
    assert maps["a"].tolist() == [1, 0, 0, 0, 0, 1, 0]
    with pytest.raises(BadDataError, match="not on the run's mesh"):
        templates.sample(SurfaceGeometry(np.ones(10, dtype=bool), 5, "fsLR"))


def test_cifti_templates_are_aligned_by_structure_and_vertex(tmp_path):
    atlas = BrainModelAxis.from_surface(np.arange(4), 4, "CortexLeft")
    image = nib.Cifti2Image(np.float32([[1, 2, 2, 1]]), (ScalarAxis(["labels"]), atlas))
    nib.save(image, tmp_path / "atlas.dscalar.nii")
    templates = read_templates(tmp_path / "atlas.dscalar.nii")
    models = BrainModelAxis.from_mask(np.ones((2, 1, 1)), "thalamus_left", AFFINE)
    models += BrainModelAxis.from_surface([1, 3], 4, "CortexLeft")
    maps = templates.sample(CiftiGeometry(np.ones(4, dtype=bool), models))
    assert maps["template 1"].tolist() == [0, 0, 0, 1]
    finer = BrainModelAxis.from_surface([1, 3], 9, "CortexLeft")
    with pytest.raises(BadDataError, match="not on the run's mesh"):
        templates.sample(CiftiGeometry(np.ones(2, dtype=bool), finer))
