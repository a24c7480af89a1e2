import numpy as np
import pytest
from scipy import signal

from demand_bids import DEMAND
from demand_bids.decomposition import estimator
from demand_bids.decomposition.prewhitening import Prewhitener
from demand_bids.decomposition.runs import Runs
from demand_bids.networks.matching import agreement
from demand_bids.simulation.signals import standardise


def lag_one(series):
    return np.mean(series[1:] * series[:-1])


def test_each_run_is_whitened_by_its_own_spectrum_and_a_loud_volume_is_damped():
    white = np.random.default_rng(0).standard_normal((2, 100, 500))
    slow, quick = (
        signal.lfilter([1], [1, -a], x, axis=0) for a, x in zip((0.7, -0.5), white, strict=True)
    )
    series = np.vstack([standardise(slow), standardise(quick)])
    series[50] *= 3
    flat = Prewhitener.learn(series, Runs((100, 100))).apply(series)
    assert lag_one(series[:100]) > 0.6
    assert max(abs(lag_one(flat[:100])), abs(lag_one(flat[100:]))) < 0.1
    assert flat[50].std() == pytest.approx(1, abs=0.1)


def test_halves_take_from_every_run():
    first, second = Runs((4, 3)).halves()
    assert (first.tolist(), second.tolist()) == ([0, 1, 4], [2, 3, 5, 6])


@pytest.mark.parametrize("runs", [(10, 5), (20, 0), (10.0, 10.0), 20])
def test_runs_must_add_up_to_the_rows(runs):
    with pytest.raises(ValueError, match="add up to 20"):
        DEMAND().fit(np.eye(20), runs=runs)


def test_prewhitening_makes_real_runs_agree_better(real_data, monkeypatch):
    series = np.load(real_data / "cohorts" / "vertices.npz")["timeseries"][:2, ..., ::2]
    people = series[..., series.std(axis=2).min(axis=(0, 1)) > 0].astype(np.float32)

    def within():
        maps = [
            [DEMAND((24,)).fit(standardise(run)).components_ for run in each] for each in people
        ]
        return np.mean([agreement(*pair) for pair in maps])

    prewhitened = within()
    monkeypatch.setattr(estimator, "prewhiten", lambda reduction, *_: reduction)
    assert prewhitened > within() + 0.03
