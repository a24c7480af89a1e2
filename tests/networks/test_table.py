import nibabel as nib
import numpy as np
import pytest
from nibabel.orientations import axcodes2ornt
from scipy import ndimage
from sklearn.decomposition import FastICA
from sklearn.metrics import adjusted_rand_score

from demand_bids import DEMAND
from demand_bids.decomposition.base import Layer
from demand_bids.networks.columns import NETWORK_COLUMNS
from demand_bids.networks.matching import assign, correlate
from demand_bids.networks.naming import upright
from demand_bids.networks.table import choose_templates, name_networks
from demand_bids.simulation.brain import load_brain
from demand_bids.simulation.runs import simulate_run
from demand_bids.spaces.bundled import sample_mni
from demand_bids.spaces.fsaverage import density
from demand_bids.spaces.geometry import SurfaceGeometry, VolumeGeometry
from demand_bids.spaces.smoothing import smooth

MNI = "MNI152NLin2009cAsym"
SMITH = ["VIS-1", "VIS-2", "VIS-3", "DMN", "BC", "SM", "AUD", "ECN", "FP-R", "FP-L"]
VISUAL, CONTROL = {"VIS-1", "VIS-2", "VIS-3"}, {"FP"}
YEO = [VISUAL, {"SM"}, {"DAN"}, {"SN"}, {"LIM"}, CONTROL, {"DMN"}]


def name(maps, geometry, space=MNI, path=None, courses=None, motion=None):
    maps = np.asarray(maps, dtype=np.float32)
    courses = np.eye(len(maps)) if courses is None else courses
    templates = choose_templates(geometry, space, path)
    layers = [Layer(maps, courses, courses, np.empty(0), 0.5)]
    return name_networks(layers, geometry, space, templates, motion)


def names_of(naming):
    return naming.table["template"].fillna("none").tolist()


@pytest.fixture(scope="module")
def brain():
    grid = load_brain(4.0)
    return VolumeGeometry(grid.mask, grid.affine)


@pytest.mark.parametrize("axes", ["RAS", "LAS", "PIL", "SRP"])
def test_smiths_ten_maps_get_their_names_in_any_orientation(real_data, axes):
    image = nib.load(real_data / "templates/smith2009_rsn10_3mm.nii.gz")
    image = image.as_reoriented(axcodes2ornt(axes))
    values = image.get_fdata(dtype=np.float32)
    geometry = VolumeGeometry(np.abs(values).max(axis=3) > 0.01, image.affine)
    naming = name(geometry.extract(values), geometry)
    assert names_of(naming) == SMITH
    assert set(naming.table["role"]) == {"canonical"}
    assert naming.table["r"].min() > 0.35 and naming.table["artefact"].isna().all()


def test_yeos_seven_get_sensible_names_in_the_volume(real_data, brain):
    yeo = choose_templates(brain, MNI, real_data / "templates/yeo2011_7networks_mni.nii.gz")
    for found, allowed in zip(names_of(name(yeo.maps, brain)), YEO, strict=True):
        assert found in allowed


def yeo_on_fsaverage5(real_data):
    labels = np.loadtxt(real_data / "templates/yeo2011_7networks_fsaverage5.txt")
    return labels == np.arange(1, 8)[:, None]


@pytest.mark.parametrize(
    ("space", "n_left"), [("fsaverage4", 2562), ("fsaverage5", 10_242), ("fsaverage6", 40_962)]
)
def test_yeos_seven_get_sensible_names_on_the_surface(real_data, space, n_left):
    hemispheres = yeo_on_fsaverage5(real_data).reshape(7, 2, -1)
    maps = density(int(space[-1]))[1](hemispheres.T.astype(float)).T.reshape(7, -1)
    naming = name(maps, SurfaceGeometry(np.ones(2 * n_left, dtype=bool), n_left, space), space)
    for found, allowed in zip(names_of(naming), YEO, strict=True):
        assert found in allowed
    assert naming.table["hausdorff_mm"].notna().all()


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_named_networks_of_a_real_surface_run_match_yeo_as_well_as_icas(real_data):
    files = sorted((real_data / "surface-rest").glob("*.mgz"))
    data = np.vstack([nib.load(path).get_fdata(dtype=np.float32)[:, 0, 0] for path in files]).T
    geometry = SurfaceGeometry(data.std(axis=0) > 0, 10_242, "fsaverage5")
    # The run is band-passed, so every third volume holds all of it.
    data = np.ascontiguousarray(data[::3, geometry.mask])
    smooth(data, geometry, 6)
    data = (data - data.mean(axis=0)) / data.std(axis=0)
    yeo = yeo_on_fsaverage5(real_data)[:, geometry.mask]

    def match(maps):
        named = name(maps, geometry, "fsaverage5").table["template"].notna().to_numpy()
        return correlate(yeo, maps[named]).max(axis=1).mean()

    ours = DEMAND().fit(data).layers_[0].maps
    reduced = data.T @ np.linalg.eigh(data @ data.T)[1][:, -len(ours) :]
    sources = upright(FastICA(len(ours), random_state=0).fit_transform(reduced).T)
    assert match(ours) >= max(match(sources * (sources > level)) for level in (0, 1, 2))


def test_noise_stays_unnamed_and_blobs_score_low(brain):
    rng = np.random.default_rng(0)
    noise = ndimage.gaussian_filter(rng.normal(size=(*brain.mask.shape, 10)), (1, 1, 1, 0))
    assert set(names_of(name(brain.extract(noise), brain))) == {"none"}

    points = brain.coordinates()
    centres = points[rng.integers(len(points), size=(30, 4))]
    blobs = [np.exp(-np.square(points - c[:, None]).sum(axis=2) / 128).sum(axis=0) for c in centres]
    table = name(blobs, brain).table
    # By chance, a blob or two lands on a compact network.
    assert table["template"].isna().mean() >= 0.7
    assert table["r"].median() < 0.2 and table["r"].max() < 0.5


@pytest.mark.parametrize(
    ("left", "right", "expected"), [(1, 0.3, "FP-L"), (0.3, 1, "FP-R"), (1, 0.8, "FP")]
)
def test_only_a_one_sided_map_gets_a_side(brain, left, right, expected):
    points, hubs = brain.coordinates(), np.array([[44, 26, 30], [46, -52, 46], [36, 52, 4]])
    sides = [
        np.exp(-np.square(points - (hubs * [sign, 1, 1])[:, None]).sum(axis=2) / 300).sum(axis=0)
        for sign in (-1, 1)
    ]
    assert names_of(name([left * sides[0] + right * sides[1]], brain)) == [expected]


def test_a_flagged_map_has_no_name_and_is_no_templates_best_map(brain):
    blob = np.exp(-np.square(brain.coordinates() - [0, -76, 10]).sum(axis=1) / 400)[None]
    course = np.random.default_rng(0).normal(size=(200, 1))
    sound, flagged = name(blob, brain), name(blob, brain, courses=course, motion=course)
    assert sound.table.loc[0, ["template", "role"]].tolist() == ["VIS-1", "canonical"]
    assert flagged.table.loc[0, ["template", "role"]].tolist() == [None, "other"]
    assert sound.similarity[0][0] > 0.5 and flagged.similarity[0][0] == 0


@pytest.mark.parametrize(("n_networks", "seed"), [(16, 11), (24, 12)])
def test_parents_are_the_planted_families_and_a_planted_part_is_sub(n_networks, seed):
    run = simulate_run(
        n_networks=n_networks, n_volumes=200, voxel_size=6, planted_part=True, seed=seed
    )
    geometry = VolumeGeometry(run.mask, run.affine)
    order = geometry.extract(np.cumsum(run.mask).reshape(run.mask.shape) - 1)
    layers = DEMAND().fit(run.data[:, order]).layers_
    templates = choose_templates(geometry, MNI, None)
    naming = name_networks(layers, geometry, MNI, templates, run.motion)
    table = naming.table
    partners, _ = assign(correlate(run.maps[:, order], layers[0].maps))

    assert adjusted_rand_score(run.parents, table["parent"][partners].astype(int)) >= 0.9
    assert table.loc[partners[-1], ["role", "part_of"]].tolist() == ["sub", "DMN"]
    assert "meta" in set(table.query("layer == 2")["role"])
    assert table["artefact"].isna().all()
    assert list(table.columns) == list(NETWORK_COLUMNS)
    best = correlate(templates.maps, layers[1].maps).max(axis=1)
    assert naming.similarity[1] == pytest.approx(best, abs=1e-5)


def test_planted_artefacts_are_flagged_and_a_network_is_not(brain):
    rng = np.random.default_rng(0)
    points = brain.coordinates()
    network = np.exp(-np.square(points - [0, -54, 28]).sum(axis=1) / 300)
    depth = brain.extract(ndimage.distance_transform_edt(brain.mask))
    rim, white = np.exp(-depth) * (points[:, 1] > 20), sample_mni("wm", points) > 0.9
    courses = ndimage.gaussian_filter1d(rng.normal(size=(200, 5)), 1.5, axis=0)
    motion = ndimage.gaussian_filter1d(rng.normal(size=(200, 7)), 3, axis=0)
    courses[:, 3], courses[:, 4] = motion[:, 2] + 0.3 * courses[:, 3], rng.normal(size=200)
    maps = [network, rim, white, network, network]
    flags = name(maps, brain, courses=courses, motion=motion).table["artefact"].fillna("")
    assert flags[0] == "" and "edge" in flags[1]
    assert flags[2:].tolist() == ["non-grey", "motion", "fast"]


def test_the_sign_of_a_signed_map_changes_nothing(brain):
    points = brain.coordinates()
    blob = np.exp(-np.square(points - [0, -76, 10]).sum(axis=1) / 400)
    signed = blob + 0.02 * np.random.default_rng(0).normal(size=len(blob))
    plain, flipped = name([signed], brain), name([-signed], brain)
    assert names_of(plain) == ["VIS-1"] and plain.table.equals(flipped.table)
    assert np.array_equal(plain.labels[0][0], flipped.labels[0][0])


@pytest.mark.parametrize("space", [None, "T1w", "MNIInfant"])
def test_without_standard_coordinates_naming_is_skipped_with_a_note(brain, space):
    maps = np.eye(2)[:, np.arange(brain.n_points) % 2]
    naming = name(maps, brain, space)
    assert names_of(naming) == ["none", "none"] and "--templates" in naming.notes[0]
    assert naming.table["r"].isna().all() and naming.similarity[0].size == 0
    assert naming.labels[0][0][:4].tolist() == [1, 2, 1, 2]


def test_no_layers_give_an_empty_table(brain):
    naming = name_networks([], brain, MNI, choose_templates(brain, MNI, None), None)
    assert naming.table.empty and list(naming.table.columns) == list(NETWORK_COLUMNS)
