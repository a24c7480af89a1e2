import json
import re
import shutil

import numpy as np
import pytest
from pandas.testing import assert_frame_equal, assert_series_equal

import demand_bids
from demand_bids.networks.matching import correlate
from demand_bids.networks.templates import PAPER_NAMES
from demand_bids.simulation.real_cohorts import write_cohort
from tests.support.datasets import demand, info, only, succeed, table
from tests.support.parcels import MAPS, NAMES, PLANTED, series, write_atlas, write_table, write_xcpd
from tests.support.validator import validation_errors

RANKS = ("--ranks", 4, 2)


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    """Two people who each lack a parcel. The atlas is gone before group level."""
    root, out = tmp_path_factory.mktemp("xcp_d"), tmp_path_factory.mktemp("out")
    for person in (1, 2):
        values = series(person)
        values[:, person] = np.nan
        write_xcpd(root, f"0{person}", values)
    log = succeed(root, out, "participant", *RANKS).log
    shutil.rmtree(root / "atlases")
    succeed(root, out, "group")
    return root, out, log


@pytest.mark.parametrize("result", ["sub-01_*", "task-*"])
def test_planted_networks_come_back_named(study, result):
    maps = table(study[1], f"{result}scale-1_desc-demand_components.tsv")
    assert list(maps) == ["parcel", "component_01", "component_02", "component_03", "component_04"]
    assert list(maps["parcel"]) == NAMES
    assert list(np.flatnonzero(maps["component_01"].isna())) == ([1] if "sub" in result else [])
    similarity = correlate(MAPS.astype(float), maps.iloc[:, 1:].fillna(0).to_numpy().T)
    assert similarity.max(axis=1).min() > 0.85
    names = table(study[1], f"{result}networks.tsv")["template"]
    assert list(names[similarity.argmax(axis=1)]) == list(PLANTED)


def test_python_gives_the_maps_of_the_command(study, tmp_path):
    root, out, _ = study
    path = only(root / "sub-01", "*timeseries.tsv")
    stored = demand_bids.load(out).runs[0]
    atlas = write_atlas(tmp_path / "toy.nii.gz")
    with pytest.warns(demand_bids.DecompositionWarning, match="1 of 150 parcels"):
        results = [
            demand_bids.decompose(bold, t_r=t_r, atlas_image=atlas, ranks=(4, 2))
            for bold, t_r in ((path, None), (table(root / "sub-01", path.name).to_numpy(), 2))
        ]
    for result in results:
        assert_frame_equal(result.maps_img(1), stored.maps_img(1), rtol=1e-4)
        assert_series_equal(result.networks["template"], stored.networks["template"])


def test_the_log_and_the_methods_say_that_nothing_was_done_twice(study):
    _, out, log = study
    for text in (log, (out / "logs" / "CITATION.md").read_text()):
        assert "XCP-D" in text
        assert re.search("not denoised.* or smoothed again", text)


def test_reports_need_no_atlas_file(study):
    root, out, _ = study
    page = (out / "sub-01.html").read_text()
    succeed(root, out, "participant", "--reports-only")
    assert (out / "sub-01.html").read_text() == page
    assert "MNI template" in page
    assert "rotation" in info(out / "group", "*decomposition.json")["Null"]


@pytest.mark.slow
def test_outputs_are_valid_bids(study):
    assert validation_errors(study[1]) == []


def test_another_variant_is_neither_skipped_nor_pooled(tmp_path, out):
    root, query = tmp_path / "giga", tmp_path / "filter.json"
    for person, variant in ((1, "A"), (1, "B"), (2, "B")):
        name = f"sub-{person}/func/sub-{person}_task-rest_seg-Toy_desc-denoise{variant}"
        sidecar = {"SamplingFrequency": 0.5}
        write_table(root / f"{name}_timeseries.tsv", series(person), range(len(NAMES)), sidecar)
    query.write_text(json.dumps({"bold": {"desc": "denoiseA"}}))
    succeed(root, out, "participant", "--bids-filter-file", query, *RANKS)
    assert table(out, "*networks.tsv")["template"].isna().all()
    assert "drawn as a bar" in only(out, "*.html").read_text()
    refused = demand(root, out, "participant", *RANKS)
    assert refused.code == 73
    assert "desc-denoiseA, not desc-denoiseB" in refused.log
    succeed(root, out, "participant", "--participant-label", "2", *RANKS)
    mixed = demand(root, out, "group")
    assert mixed.code == 65
    assert "differently denoised" in mixed.log


def both_levels(name, people, real_data, tmp_path, out):
    options = write_cohort(name, real_data, tmp_path / name, people)
    for level in ("participant", "group"):
        succeed(tmp_path / name, out, level, *options)
    return table(out, "*reproducibility.tsv").query("layer == 1 and fit == 'independent'")


@pytest.mark.slow
def test_ds000030_has_most_of_the_twelve_networks(real_data, tmp_path, out):
    halves = both_levels("ds000030", None, real_data, tmp_path, out).iloc[0]
    assert halves["n"] == 10
    assert halves["within"] > halves["between"] > halves["null"]
    assert len(set(PAPER_NAMES) & set(table(out / "group", "*networks.tsv")["template"])) >= 8


@pytest.mark.slow
@pytest.mark.parametrize("name", ["vertices", "abide", "hcp", "retest"])
def test_real_cohorts_go_through_both_levels(name, real_data, tmp_path, out):
    rows = both_levels(name, 2, real_data, tmp_path, out).set_index("design")
    repeat = rows.loc["split-half" if name == "abide" else "retest"]
    assert repeat["n"] == 2
    assert repeat["within"] > repeat["null"]
    named = table(out / "group", "*networks.tsv")["template"].notna().any()
    assert named == (name in ("vertices", "abide"))
