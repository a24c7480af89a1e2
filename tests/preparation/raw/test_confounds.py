import numpy as np
import pandas as pd
import pytest
from scipy.fft import dct

from demand_bids.preparation.raw.confounds import confounds_table
from demand_bids.preparation.raw.template import load_template
from demand_bids.spaces.raw_grid import GRID_SHAPE

N_VOLUMES = 42
TR = 4.0
WHITE, FLUID, GREY = np.random.default_rng(0).standard_normal((3, N_VOLUMES))


@pytest.fixture(scope="module")
def table():
    template = load_template()
    volumes = np.zeros((*GRID_SHAPE, N_VOLUMES), dtype=np.float32, order="F")
    for share, signal in ((template.white, WHITE), (template.fluid, FLUID), (template.grey, GREY)):
        volumes[share > 0.5] = 100 + signal
    motion = np.outer(np.arange(N_VOLUMES), [0.1, 0, 0, 0, 0, 0.002])
    return confounds_table(volumes, template.brain, motion, 2, TR)


def test_tissue_means_hold_their_own_signal(table):
    np.testing.assert_allclose(table["white_matter"], 100 + WHITE, atol=1e-4)
    np.testing.assert_allclose(table["csf"], 100 + FLUID, atol=1e-4)


def test_compcor_and_cosines_span_the_noise_but_not_the_grey_matter(table):
    design = table.filter(regex="a_comp_cor_0[01]|cosine").assign(constant=1).to_numpy()[2:]
    left = [np.linalg.lstsq(design, signal[2:])[1][0] / 40 for signal in (WHITE, FLUID, GREY)]
    assert max(left[:2]) < 1e-6
    assert left[2] > 0.5


def test_cosines_are_those_slower_than_128_seconds(table):
    expected = dct(np.eye(N_VOLUMES - 2), norm="ortho")[:, 1:3]
    np.testing.assert_allclose(table.filter(like="cosine")[2:], expected, atol=1e-10)


def test_motion_expansions_and_outlier_flags(table):
    np.testing.assert_allclose(table["trans_x_derivative1_power2"][1:], 0.01)
    np.testing.assert_allclose(table["framewise_displacement"][1:], 0.2)
    np.testing.assert_array_equal(table.filter(like="non_steady"), np.eye(N_VOLUMES, 2))
    assert table[1:].notna().all(axis=None)


def test_every_column_is_one_of_fmripreps(table, real_data):
    path = next((real_data / "confounds").glob("test-v21_*.tsv"))
    theirs = pd.read_csv(path, sep="\t").columns.str.replace(r"\d\d$", "", regex=True)
    assert set(table.columns.str.replace(r"\d\d$", "", regex=True)) <= set(theirs)
