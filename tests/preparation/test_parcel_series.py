import nibabel as nib
import numpy as np
import pytest

from demand_bids.errors import BadDataError
from demand_bids.preparation.parcel_series import open_parcels
from demand_bids.spaces.bundled import seitzman_regions
from demand_bids.spaces.parcels import Atlas
from tests.support.parcels import NAMES, NUMBERS, series, write_atlas, write_table

VALUES = series(n_volumes=8)
CENTRES = seitzman_regions()[0][::2]
SHUFFLED = np.random.default_rng(0).permutation(len(NAMES))


@pytest.fixture(scope="module")
def atlas(tmp_path_factory):
    return write_atlas(tmp_path_factory.mktemp("atlas") / "toy.nii.gz", labels="no header")


def opened(path, atlas):
    run = open_parcels(path, None, atlas, None)
    return run.grid(), next(run.chunks()), run.warnings


@pytest.mark.parametrize(
    ("columns", "header"),
    [
        (slice(None), None),
        (slice(None), range(len(NAMES))),
        (SHUFFLED, NUMBERS[SHUFFLED]),
        (SHUFFLED, [NAMES[column].upper().replace(" ", ".") for column in SHUFFLED]),
    ],
    ids=["no header", "positions", "numbers", "names"],
)
def test_each_column_finds_its_parcel(tmp_path, atlas, columns, header):
    path = write_table(tmp_path / "run.tsv", VALUES[:, columns], header)
    geometry, values, warnings = opened(path, atlas)
    assert list(geometry.labels) == NAMES
    np.testing.assert_array_equal(values, VALUES)
    assert np.linalg.norm(geometry.coordinates() - CENTRES, axis=1).max() < 6
    assert not warnings


def test_halfpipe_has_an_empty_column_for_each_gap(tmp_path):
    numbers = 1 + 2 * np.arange(len(NAMES))
    atlas = write_atlas(tmp_path / "toy.nii.gz", numbers)
    padded = np.full((len(VALUES), numbers[-1]), np.nan)
    padded[:, numbers - 1] = VALUES
    geometry, _, _ = opened(write_table(tmp_path / "run.tsv", padded), atlas)
    centres = geometry.keep(np.isfinite(padded[0])).coordinates()
    assert np.linalg.norm(centres - CENTRES, axis=1).max() < 6
    with pytest.raises(BadDataError, match=r"299 columns.*150 parcels"):
        opened(write_table(tmp_path / "run.tsv", np.nan_to_num(padded, nan=0.5)), atlas)


def test_another_atlas_is_refused_or_warned_of(tmp_path, atlas):
    with pytest.raises(BadDataError, match=r"149 columns.*150 parcels"):
        opened(write_table(tmp_path / "run.tsv", VALUES[:, 1:]), atlas)
    with pytest.raises(BadDataError, match="not the parcels"):
        opened(write_table(tmp_path / "run.tsv", VALUES, [*NAMES[1:], "other"]), atlas)
    strange = [f"region {number}" for number in NUMBERS]
    assert "right atlas" in opened(write_table(tmp_path / "run.tsv", VALUES, strange), atlas)[2][0]


def test_an_interpolated_atlas_is_refused(tmp_path, atlas):
    image = nib.load(atlas)
    nib.Nifti1Image(image.get_fdata() * 0.37, image.affine).to_filename(tmp_path / "blurred.nii")
    with pytest.raises(BadDataError, match="nearest-neighbour"):
        opened(write_table(tmp_path / "run.tsv", VALUES), tmp_path / "blurred.nii")


def test_an_atlas_of_maps_lies_where_its_labels_do(tmp_path, atlas):
    image = nib.load(atlas)
    maps = (image.get_fdata()[..., None] == NUMBERS) * np.linspace(1, 9, len(NUMBERS), dtype="f4")
    nib.Nifti1Image(maps, image.affine).to_filename(tmp_path / "probseg.nii")
    path = write_table(tmp_path / "run.tsv", VALUES)
    found, expected = (opened(path, each)[0] for each in (tmp_path / "probseg.nii", atlas))
    np.testing.assert_allclose(found.coordinates(), expected.coordinates())


def test_coarsening_keeps_positions_and_tiny_parcels():
    volume = np.zeros((60, 60, 60), np.int32)
    volume[10:31, 20:41, 30:51], volume[49, 4, 7] = 1, 2
    geometry, numbers = Atlas(volume, np.diag([-1.0, 1, 1, 1]), {}, None).coarsened().points
    assert geometry.mask.shape == (20, 20, 20)
    centres = [geometry.coordinates()[numbers == number].mean(axis=0) for number in (1, 2)]
    np.testing.assert_allclose(centres, [[-20, 30, 40], [-49, 4, 7]], atol=1.5)


def test_a_ptseries_lies_where_its_dlabel_does(tmp_path):
    axis = nib.cifti2.BrainModelAxis
    affine = nib.affines.from_matvec(np.eye(3) * 4, [10, -20, 0])
    parts = {
        "left": axis.from_surface(np.arange(100, 400), 32492, "cortex_left"),
        "right": axis.from_surface(np.arange(5000, 5300), 32492, "cortex_right"),
        "thalamus": axis.from_mask(np.ones((2, 2, 2), bool), "thalamus_right", affine),
    }
    parcels = nib.cifti2.ParcelsAxis.from_brain_models(list(parts.items()))
    time = nib.cifti2.SeriesAxis(0, 0.8, len(VALUES))
    nib.Cifti2Image(VALUES[:, :3], (time, parcels)).to_filename(tmp_path / "run.ptseries.nii")
    labels = nib.cifti2.LabelAxis(
        ["a"], {n: (name, (0, 0, 0, 1)) for n, name in enumerate(parts, 4)}
    )
    numbers = np.repeat([4.0, 5.0, 6.0], [300, 300, 8])[None]
    models = parts["left"] + parts["right"] + parts["thalamus"]
    nib.Cifti2Image(numbers, (labels, models)).to_filename(tmp_path / "atlas.dlabel.nii")

    run = open_parcels(tmp_path / "run.ptseries.nii", "fsLR", None, None)
    left, right, thalamus = run.grid().coordinates()
    assert run.repetition_time == 0.8
    assert left[0] < 0 < right[0]
    np.testing.assert_allclose(thalamus, [12, -18, 2])
    table = write_table(tmp_path / "run.tsv", VALUES[:, :3])
    geometry, values, _ = opened(table, tmp_path / "atlas.dlabel.nii")
    assert geometry.same_grid(run.grid())
    assert geometry.is_standard(None)
    np.testing.assert_allclose(geometry.coordinates(), [left, right, thalamus])
    np.testing.assert_allclose(values, next(run.chunks()))
