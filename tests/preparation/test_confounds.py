import json
import shutil

import numpy as np
import pandas as pd
import pytest

from demand_bids.errors import BadDataError, RunExcluded
from demand_bids.preparation.censoring import keep_volumes, require_enough, split_in_two
from demand_bids.preparation.confounds import Confounds, read_confounds
from demand_bids.preparation.head_motion import MOTION
from demand_bids.settings import DEFAULT_FD_THRESHOLD_MM

GENERATIONS = {
    "sub-997*.tsv": ("X", "aCompCor04", "FramewiseDisplacement"),
    "sub-105*.tsv": ("trans_x", "a_comp_cor_04", "framewise_displacement"),
    "test-v21*.tsv": ("trans_x", "a_comp_cor_04", "framewise_displacement"),
}


def load(real_data, pattern):
    [path] = (real_data / "confounds").glob(pattern)
    table = pd.read_csv(path, sep="\t")
    return table, read_confounds(path, len(table))


@pytest.mark.parametrize("pattern", GENERATIONS)
def test_each_fmriprep_generation(real_data, pattern):
    table, confounds = load(real_data, pattern)
    motion, compcor, displacement = GENERATIONS[pattern]
    chosen, warnings = confounds.regressors("auto", 0.008)
    assert (len(chosen), warnings) == (12, [])
    np.testing.assert_allclose(chosen["trans_x"], table[motion])
    np.testing.assert_allclose(chosen["a_comp_cor_04"], table[compcor])
    np.testing.assert_allclose(confounds.displacement, table[displacement].fillna(0))
    tissues = 1 + ("csf" in table)
    sizes = [len(confounds.regressors(name, 0.008)[0]) for name in ("none", "simple", "compcor")]
    assert sizes == [0, 24 + tissues, 29]


def test_expansions_and_displacement_equal_fmripreps(real_data):
    table, confounds = load(real_data, "sub-105*.tsv")
    for name, values in confounds.regressors("simple", 0.008)[0].items():
        np.testing.assert_allclose(values[1:], table[name][1:], rtol=1e-3, atol=1e-9)
    bare = Confounds.of(confounds.source, len(table), {name: table[name].values for name in MOTION})
    np.testing.assert_allclose(bare.displacement, confounds.displacement, atol=1e-4)


def test_non_steady_columns(real_data):
    assert load(real_data, "test-v21*.tsv")[1].n_non_steady == 3


def test_compcor_takes_the_combined_mask_and_its_drifts(real_data, tmp_path):
    [source] = (real_data / "confounds").glob("sub-105*.tsv")
    path = shutil.copyfile(source, tmp_path / source.name)
    combined = {f"a_comp_cor_{number}": {"Mask": "combined"} for number in range(97, 104)}
    path.with_suffix(".json").write_text(json.dumps(combined))
    chosen, _ = read_confounds(path, len(pd.read_csv(path, sep="\t"))).regressors("auto", 0)
    assert [name for name in chosen if "comp" in name] == list(combined)[:5]
    assert "cosine00" in chosen


def test_gaps_and_absent_columns_are_named(tmp_path):
    columns = {name: np.arange(5.0) for name in MOTION}
    with pytest.raises(BadDataError, match="a_comp_cor_00, which --denoise compcor"):
        Confounds.of(tmp_path, 5, columns).regressors("compcor", 0.008)
    columns["rot_y"][3] = np.nan
    with pytest.raises(BadDataError, match="rot_y at volume 4"):
        Confounds.of(tmp_path, 5, columns).regressors("auto", 0.008)


def test_default_censoring_excludes_few_real_runs(real_data):
    path = real_data / "confounds" / "ds000030_framewise_displacement.tsv"
    traces = pd.read_csv(path, sep="\t")["framewise_displacement"]
    excluded = 0
    for trace in traces:
        displacement = np.nan_to_num(np.genfromtxt([trace], delimiter=","))
        kept = keep_volumes(len(displacement), 0, displacement, DEFAULT_FD_THRESHOLD_MM)
        try:
            require_enough(kept, 0, 2.0)
        except RunExcluded:
            excluded += 1
    # docs/inputs.md gives this figure.
    assert (excluded, len(traces)) == (1, 286)


def test_halves_hold_equally_many_kept_volumes_and_share_none():
    kept = np.array([0, 0, 1, 1, 0, 1, 0, 1, 1, 1, 0], dtype=bool)
    assert split_in_two(kept) == (slice(2, 6), slice(7, 10))
