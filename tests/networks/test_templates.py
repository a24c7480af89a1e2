import numpy as np

from demand_bids.networks.templates import FULL_NAMES, Templates, builtin_templates

# Textbook positions, none of them taken from the atlas.
LANDMARKS = {
    "VIS-1": (0, -76, 10),
    "VIS-2": (-12, -98, -8),
    "VIS-3": (44, -74, -4),
    "DMN": (-2, -52, 26),
    "BC": (28, -60, -32),
    "SM": (-38, -24, 60),
    "AUD": (-54, -22, 10),
    "ECN": (2, 26, 32),
    "FP-L": (-44, 24, 28),
    "FP-R": (44, 24, 32),
    "DAN": (-24, -62, 56),
    "SN": (0, 4, 48),
    "LANG": (-56, -44, 8),
    "LIM": (-24, -6, -24),
    "THAL": (-10, -18, 6),
    "STR": (-24, 6, 0),
}


def test_each_template_is_the_strongest_at_its_landmark():
    grid = np.mgrid[-70:71:7, -105:70:7, -56:78:7].reshape(3, -1).T
    templates = builtin_templates(np.vstack([list(LANDMARKS.values()), grid]))
    assert templates.names == tuple(FULL_NAMES)
    maps = templates.maps[[templates.names.index(name) for name in LANDMARKS], : len(LANDMARKS)]
    assert maps.argmax(axis=0).tolist() == list(range(len(LANDMARKS)))


def test_vertices_and_voxels_keep_to_their_own_templates():
    grid = np.mgrid[-70:71:7, -105:70:7, -56:78:7].reshape(3, -1).T
    on_cortex = np.arange(len(grid)) % 2 == 0
    mixed = builtin_templates(grid, on_cortex)
    maps = dict(zip(mixed.names, mixed.maps, strict=True))
    assert maps["BC"].any() and not maps["BC"][on_cortex].any()
    assert maps["VIS-1"].any() and not maps["VIS-1"][~on_cortex].any()
    cortex = builtin_templates(grid, np.ones(len(grid), dtype=bool))
    assert set(FULL_NAMES) - set(cortex.names) == {"BC", "THAL", "STR"}


def test_a_template_outside_the_points_is_empty_rather_than_its_tail():
    above_the_cerebellum = np.mgrid[-60:61:6, -100:60:6, 0:70:6].reshape(3, -1).T
    templates = builtin_templates(np.vstack([above_the_cerebellum, np.full(3, np.nan)]))
    peaks = dict(zip(templates.names, templates.maps.max(axis=1), strict=True))
    assert peaks["BC"] == 0 and peaks["DMN"] == 1
    assert not templates.maps[:, -1].any()


def test_a_mapping_is_scaled_to_fit_eight_bits():
    templates = Templates.from_mapping({"z": np.array([2.0, -8.0]), "empty": np.zeros(2)})
    assert templates.maps.tolist() == [[0.25, -1], [0, 0]]
    assert Templates.from_mapping({}) is None
