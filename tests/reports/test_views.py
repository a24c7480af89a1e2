import io
import json

import numpy as np
import pytest
from nibabel.affines import from_matvec
from nibabel.orientations import apply_orientation, axcodes2ornt, inv_ornt_aff
from PIL import Image
from scipy.spatial.transform import Rotation

from demand_bids.reports.pictures import paint, paint_labels
from demand_bids.reports.viewer import Levels, Viewable, build_viewer
from demand_bids.reports.views import choose_view
from demand_bids.reports.views.grids import MeshView, ParcelView
from demand_bids.reports.views.slices import SliceView
from demand_bids.reports.views.surfaces import SurfaceView
from demand_bids.simulation.brain import load_brain
from demand_bids.spaces.geometry import SurfaceGeometry, VolumeGeometry

MNI = "MNI152NLin2009cAsym"


def brain(axes="RAS"):
    grid, turn = load_brain(6.0), axcodes2ornt(axes)
    affine = grid.affine @ inv_ornt_aff(turn, grid.mask.shape)
    return VolumeGeometry(apply_orientation(grid.mask, turn), affine)


def blob(geometry, centre):
    values = np.exp(-np.square(geometry.coordinates() - centre).sum(axis=1) / 200)
    return (values / values.max()).astype(np.float32)


def centre_of(field):
    """As shares of the width from the left and of the height from the top."""
    down, across = np.argwhere(field > 0.3).mean(axis=0) / field.shape
    return across, down


def pixels(picture):
    return np.asarray(Image.open(io.BytesIO(picture.content)).convert("RGB")).astype(int)


@pytest.mark.parametrize("space", [MNI, "T1w"])
def test_a_left_frontal_blob_is_drawn_where_the_marks_say(space):
    geometry = brain()
    view, values = choose_view(geometry, space), blob(geometry, (-42, 24, 36))
    side, front, *tops = view.detail(values)[0].rows[0]
    top = max(tops, key=lambda tile: tile.blend(values).sum())
    assert [tile.sides for tile in (side, front, top)] == ["PA", "LR", "LR"]
    cuts = [int(tile.caption.split()[-1]) for tile in (side, front, top)]
    assert cuts == pytest.approx([-42, 24, 36], abs=3)
    for tile in (front, top, view.thumbnail().rows[0][1]):
        across, down = centre_of(tile.blend(values))
        assert across < 0.35 and down < 0.45
    assert centre_of(side.blend(values))[0] > 0.6


def test_the_way_an_image_is_stored_does_not_change_its_picture():
    pictures = []
    for geometry in (brain("RAS"), brain("LAS"), brain("PIL")):
        values = blob(geometry, (-42, 24, 36))
        pictures.append(paint(choose_view(geometry, MNI).detail(values)[0], values))
    assert pictures[0] == pictures[1] == pictures[2]


def test_the_anatomy_lies_under_the_voxels_that_it_belongs_to():
    geometry = brain()
    inside = np.ones(geometry.n_points, dtype=np.float32)
    for tile in choose_view(geometry, MNI).overview().rows[0]:
        mask, anatomy = tile.blend(inside) > 0.5, tile.base > 0
        assert np.argwhere(mask).mean(axis=0) == pytest.approx(
            np.argwhere(anatomy).mean(axis=0), abs=2.5
        )


def test_surface_maps_appear_on_the_right_side_of_the_right_hemisphere():
    geometry = SurfaceGeometry(np.ones(20_484, dtype=bool), 10_242, "fsaverage5")
    tiles = {tile.caption: tile for tile in choose_view(geometry, "fsaverage5").overview().rows[0]}
    for centre, caption, to_the_left in (
        ((-50, 26, 16), "L lateral", True),
        ((52, 26, 16), "R lateral", False),
        ((-12, -66, 22), "L medial", True),
    ):
        values = blob(geometry, centre)
        assert max(tiles, key=lambda key: tiles[key].blend(values).sum()) == caption
        assert (centre_of(tiles[caption].blend(values))[0] < 0.5) == to_the_left


def odd_geometries():
    tilt = from_matvec(3 * Rotation.from_euler("xz", [25, 40], degrees=True).as_matrix())
    solid, one_slice = brain(), brain().mask.copy()
    one_slice[..., :14] = one_slice[..., 15:] = False
    mislabelled = from_matvec(np.eye(3) * 6, [300, 0, 0])
    return [
        (VolumeGeometry(solid.mask, tilt), None, SliceView),
        (VolumeGeometry(solid.mask, np.diag([0.1, 0.1, 0.4, 1])), "mouse", SliceView),
        (VolumeGeometry(solid.mask, mislabelled), MNI, SliceView),
        (solid.with_mask(one_slice), MNI, SliceView),
        (VolumeGeometry(np.arange(512).reshape(8, 8, 8) < 419, np.eye(4)), "parcels", ParcelView),
        (VolumeGeometry(np.ones((3000, 1, 1), dtype=bool), np.eye(4)), "parcels", ParcelView),
        (SurfaceGeometry(np.arange(64_984) > 9, 32_492, "fsLR"), "fsLR", SurfaceView),
        (SurfaceGeometry(np.ones(5124, dtype=bool), 2562, "fsaverage4"), None, SurfaceView),
        (SurfaceGeometry(np.ones(5124, dtype=bool), 2562, "fsnative"), None, MeshView),
        (SurfaceGeometry(np.arange(81_924) > 9, 40_962, "fsaverage6"), "fsaverage6", SurfaceView),
    ]


@pytest.mark.parametrize(("geometry", "space", "kind"), odd_geometries())
def test_any_geometry_shows_both_signs_and_nothing_for_an_empty_map(geometry, space, kind):
    view = choose_view(geometry, space)
    assert type(view) is kind
    ones = np.ones(geometry.n_points, dtype=np.float32)
    for layout in (*view.detail(ones), view.detail(0 * ones)[0], view.overview(), view.thumbnail()):
        warm, cold, empty = (pixels(paint(layout, sign * ones)) for sign in (1, -1, 0))
        assert (warm[..., 0] > warm[..., 2]).sum() > 50 < (cold[..., 2] > cold[..., 0]).sum()
        assert (empty[..., 0] == empty[..., 2]).all()
        assert max(warm.shape) < 1400
    assert isinstance(view.whereabouts(0 * ones), str)
    facts = build_viewer(view, [Viewable("a", Levels.of(ones), None, {})], {}).facts
    assert json.dumps(facts, allow_nan=False) and facts["count"] >= 0.2 * geometry.n_points


def test_every_parcel_has_a_cell_even_with_more_labels_than_a_palette_holds():
    geometry = VolumeGeometry(np.ones((7, 7, 7), dtype=bool), np.eye(4))
    colours = [f"#{label + 1:04x}ff" for label in range(343)]
    picture = paint_labels(choose_view(geometry, None).overview(), np.arange(343) + 1, colours)
    drawn = {
        "#" + bytes(rgb).hex() for rgb in np.unique(pixels(picture).reshape(-1, 3), axis=0).tolist()
    }
    assert drawn >= set(colours)
