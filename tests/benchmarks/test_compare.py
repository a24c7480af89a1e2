"""The benchmark's measures on cases with known answers, and its path for a user's dataset."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from benchmarks import compare
from benchmarks.comparison import quality
from benchmarks.comparison.contenders import METHODS, RIVALS
from benchmarks.comparison.measures import Dataset, Reading, Side, score
from benchmarks.comparison.targets import judge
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
    for measure in ("recovery", "within", "identification", "held_out"):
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
    assert scores["held_out"] < 0.9


def test_copies_of_one_map_show_as_overlap(dataset, truths):
    maps = np.repeat(truths, 2, axis=0)
    assert score(dataset, list(maps), 1, Reading())["overlap"] < 0.05
    assert score(dataset, list(maps[:, [0, 0, 1, 1]]), 1, Reading())["overlap"] > 0.999


def test_sign_counts_unless_the_reading_waives_it(dataset, truths):
    maps = [maps for own in truths for maps in (own, -own)]
    assert score(dataset, maps, 1, Reading())["within"] < 0.05
    assert score(dataset, maps, 1, Reading(1, either_sign=True))["within"] > 0.999


def test_a_peer_is_judged_at_its_best_setting_for_each_measure():
    rows = [(method, "a", 0.3, 0.2) for method in METHODS[1:]]
    rows += [("DEMAND", "", 0.5, 0.3), ("DictLearning", "b", 0.2, 0.4), ("dbn", "b", 0.6, 0.1)]
    table = pd.DataFrame(rows, columns=["method", "setting", "within", "held_out"])
    verdicts = judge({"scores": table.assign(dataset="own", layer=1)})
    assert verdicts.Result.tolist() == ["1.67× CanICA", "0.83× dbn", "0.75×"]
    assert verdicts.Verdict.tolist() == ["met", "**missed**", "**missed**"]


def test_every_method_runs_on_a_users_dataset(tmp_path, monkeypatch):
    simulate_cohort(tmp_path / "in", n_people=2, n_volumes=80, n_networks=6, voxel_size=16, snr=3)
    monkeypatch.setattr(quality, "RIVALS", list({r.method: r for r in RIVALS[::-1]}.values()))
    own = ["--dataset", str(tmp_path / "in"), "--ranks", "6"]
    assert compare.main([*own, "--only", "scores", "--output", str(tmp_path)]) == 0
    best = quality.best_of(pd.read_csv(tmp_path / "scores.tsv", sep="\t"))
    assert set(best.method) == set(METHODS)
    assert (best.within > 0.5).all()
    assert (best.within > best.between).all()
    assert "Template similarity" in (tmp_path / "results.md").read_text()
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
