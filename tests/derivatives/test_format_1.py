"""What the first release wrote still opens whole.

format-1.tar.xz was made by commit f421ebe and must never be made again. It holds a simulated cohort
(`demand-simulate bids --people 4 --sessions 2 --volumes 80 --voxel-size 16 --networks 8`), both
levels' output without the reports, and a pickled model with what it gave for a few volumes.
"""

import pickle
import shutil

import numpy as np
import pytest

from tests.support.datasets import contents, info, succeed, table


def results(folder):
    return {
        name: content
        for name, content in contents(folder).items()
        if "/func/" in name or name.startswith("group/")
    }


def test_both_levels_redraw_their_reports(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    before = results(out)
    for level in ("participant", "group"):
        succeed(bids, out, level, "--reports-only")
    assert results(out) == before
    for page, pattern in [("sub-01.html", "sub-01_ses-2*"), ("group.html", "task-rest*")]:
        text = (out / page).read_text()
        networks = table(out, f"{pattern}desc-demand_networks.tsv")
        stem = next(out.rglob(f"{pattern}_networks.tsv")).name.removesuffix("_networks.tsv")
        assert len(networks) >= 10
        for row in networks.itertuples():
            assert f'id="{stem}_{row.layer}_{row.component}"' in text


def test_a_rerun_skips_both_levels(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    before = results(out)
    assert "Skipping 8 runs" in succeed(bids, out, "participant").log
    assert "already finished" in succeed(bids, out, "group").log
    assert results(out).items() >= before.items()


def test_group_level_runs_from_its_participant_results(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    shutil.rmtree(out / "group")
    succeed(bids, out, "group")
    assert info(out / "group", "*_decomposition.json")["Cohort"]["Runs"] == 8
    rows = table(out, "*_reproducibility.tsv").query("design == 'retest' and layer == 1")
    # Independent fits are the stored ones, so this is the figure that the first release gave.
    assert rows.set_index("fit")["within"]["independent"] == pytest.approx(0.45, abs=0.01)


def test_a_pickled_model_loads_and_transforms(format_1):
    model = pickle.loads((format_1 / "model.pickle").read_bytes())
    expected = np.load(format_1 / "model_check.npz")
    assert model.ranks_ == (6, 2)
    for layer, key in enumerate(("courses", "deeper"), 1):
        found = model.transform(expected["data"], layer)
        np.testing.assert_allclose(found, expected[key], atol=1e-5)
