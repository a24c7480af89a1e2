import numpy as np

from demand_bids import DEMAND
from demand_bids.decomposition import estimator
from demand_bids.networks.halves import held_out_variance
from demand_bids.simulation.runs import simulate_run
from demand_bids.simulation.signals import standardise


def test_maps_stay_sparse_where_weak_weights_are_noise():
    run = simulate_run(n_networks=12, voxel_size=8, seed=5)
    assert np.mean(DEMAND((12,)).fit(run.data).layers_[0].maps > 0) < 0.2


def test_relaxed_maps_explain_more_of_a_second_real_session(real_data, monkeypatch):
    people = np.load(real_data / "retest" / "parcel_timeseries.npz")["timeseries"][:4]

    def explained():
        return sum(
            held_out_variance(DEMAND((15,)).fit(first).layers_[0].maps, second)
            for first, second in (map(standardise, person) for person in people)
        )

    relaxed = explained()
    monkeypatch.setattr(estimator, "choose_relaxation", lambda *_: 0.0)
    assert relaxed > 1.04 * explained()
