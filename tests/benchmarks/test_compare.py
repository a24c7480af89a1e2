"""The benchmark's measures on cases with known answers, and its path for a user's dataset."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import compare
from benchmarks.comparison import quality
from benchmarks.comparison.contenders import METHODS, RIVALS
from benchmarks.comparison.measures import Dataset, Reading, Side, prediction, score
from benchmarks.comparison.ranks import observe, sensitivity
from demand_bids.simulation.cohort import simulate_cohort


@pytest.fixture
def truths():
    return np.random.default_rng(0).exponential(size=(3, 4, 2000)).astype(np.float32)


@pytest.fixture
def dataset(truths):
    courses = np.random.default_rng(1).standard_normal((20, 4), np.float32)
    return Dataset("three", "retest", (4,), [(Side(courses @ own, (own,)),) * 2 for own in truths])


def test_true_maps_in_any_order_score_one(dataset, truths):
    scores = score(dataset, [maps for own in truths for maps in (own, own[::-1])], 1, Reading())
    for measure in ("recovery", "within", "orthogonal", "identification", "prediction"):
        assert scores[measure] == pytest.approx(1, abs=1e-3)
    assert scores["between"] < 0.05


def test_another_persons_maps_are_not_identified(dataset, truths):
    scores = score(dataset, list(truths[[0, 1, 1, 2, 2, 0]]), 1, Reading())
    assert scores["identification"] == 0
    assert scores["within"] < 0.05


def test_empty_maps_buy_nothing(dataset, truths):
    halved = truths * np.float32([1, 1, 0, 0])[:, None]
    scores = score(dataset, list(np.repeat(halved, 2, axis=0)), 1, Reading())
    assert scores["within"] == pytest.approx(0.5, abs=1e-3)
    assert scores["orthogonal"] == pytest.approx(0.5, abs=1e-3)
    assert scores["prediction"] < 0.9


def test_copies_of_one_map_show_as_overlap(dataset, truths):
    maps = np.repeat(truths, 2, axis=0)
    assert score(dataset, list(maps), 1, Reading())["overlap"] < 0.05
    assert score(dataset, list(maps[:, [0, 0, 1, 1]]), 1, Reading())["overlap"] > 0.999


@pytest.mark.parametrize("jitter", [0, 0.1])
def test_copies_of_one_map_buy_agreement_but_none_once_orthogonalised(dataset, truths, jitter):
    maps = np.repeat(truths, 2, axis=0)[:, [0] * 4]
    maps += jitter * np.random.default_rng(2).standard_normal(maps.shape, np.float32)
    scores = score(dataset, list(maps), 1, Reading())
    assert scores["within"] > 0.98
    assert scores["orthogonal"] < 0.3


def test_prediction_is_a_regression_from_each_half_of_the_points_to_the_other(truths):
    maps, half = truths[0], np.arange(2000) < 700
    rng = np.random.default_rng(2)
    data = rng.standard_normal((20, 4)) @ maps + 3 * rng.standard_normal((20, 2000))
    errors = (
        data[:, ~seen] - np.linalg.lstsq(maps[:, seen].T, data[:, seen].T)[0].T @ maps[:, ~seen]
        for seen in (half, ~half)
    )
    expected = 1 - sum(np.square(each).sum() for each in errors) / np.square(data).sum()
    assert prediction(maps, data, half) == pytest.approx(expected, abs=1e-4)


def test_sensitivity_starts_from_the_fits_own_ranks_and_sees_a_constant_that_matters():
    rng = np.random.default_rng(0)
    courses = rng.normal(size=(200, 6)) + rng.normal(size=(200, 2)).repeat(3, axis=1)
    model, row = observe(courses.repeat(60, axis=1) + rng.normal(size=(200, 360)))
    assert model.ranks_ == (row["structure × 1"], row["eigenvalue × 1"]) == (6, 2)
    assert model.rank_under("structure", 1000) == model.rank_under("eigenvalue", 3) == 0
    changed = row | {"true_1": 6, "true_2": 2, "eigenvalue × 1.2": 0}
    table = sensitivity(None, pd.DataFrame([changed])).set_index("Constant")
    assert table.loc["`eigenvalue`"].tolist() == ["1.3", "0; 1", "+0; -1"]


def test_sign_counts_unless_the_reading_waives_it(dataset, truths):
    maps = [maps for own in truths for maps in (own, -own)]
    assert score(dataset, maps, 1, Reading())["within"] < 0.05
    assert score(dataset, maps, 1, Reading(1, either_sign=True))["within"] > 0.999


def test_a_peer_is_judged_at_its_best_setting_for_each_measure():
    rows = [("a", 0.3, 0.2, 0.1), ("b", 0.2, 0.4, 0.5)]
    table = pd.DataFrame(rows, columns=["setting", "within", "prediction", "overlap"])
    best = quality.best_of(table.assign(dataset="own", layer=1, method="dbn"))
    assert best[table.columns].to_numpy().tolist() == [["a", 0.3, 0.4, 0.1]]


def test_every_method_runs_on_a_users_dataset(tmp_path, monkeypatch):
    simulate_cohort(tmp_path / "in", n_people=2, n_volumes=80, n_networks=6, voxel_size=16, snr=3)
    monkeypatch.setattr(quality, "RIVALS", list({r.method: r for r in RIVALS[::-1]}.values()))
    own = ["--dataset", str(tmp_path / "in"), "--ranks", "6", "2"]
    assert compare.main([*own, "--only", "scores", "trees", "--output", str(tmp_path)]) == 0
    best = quality.best_of(pd.read_csv(tmp_path / "scores.tsv", sep="\t")).query("layer == 1")
    assert set(best.method) == set(METHODS)
    assert (best.query("method != 'PCA'").within > 0.5).all()
    assert (best.within > best.between).all()
    page = (tmp_path / "results.md").read_text()
    assert "Template similarity" in page and "Personal trees" in page
    assert (tmp_path / "benchmark.png").stat().st_size > 10_000


def test_a_shortlist_narrows_only_its_own_method(dataset, monkeypatch, tmp_path):
    rivals = [rival for rival in RIVALS if rival.method in ("sddl", "dica")]
    monkeypatch.setattr(quality, "RIVALS", rivals)
    one = replace(dataset, people=dataset.people[:1], shortlist={"sddl": (1.5,)})
    short, full = (set(quality.compare(one, tmp_path, every).setting) for every in (False, True))
    assert short == {"default", "threshold=None", "alpha=1.5"}
    assert full == {"default", *(rival.setting for rival in rivals)}


def test_a_missing_dataset_is_named(tmp_path, capsys):
    assert compare.main(["--dataset", str(tmp_path / "absent"), "--output", str(tmp_path)]) == 66
    assert "absent" in capsys.readouterr().err
