import numpy as np

import demand_bids
from demand_bids.derivatives import run_results
from demand_bids.networks.matching import correlate
from demand_bids.simulation.runs import simulate_run


def test_a_planted_artefact_is_kept_out_of_the_tree_in_the_whole_and_the_halves(monkeypatch):
    run = simulate_run(n_networks=12, n_volumes=200, voxel_size=12, seed=0)
    flicker = np.random.default_rng(0).normal(size=(200, 1))
    patch = np.arange(run.data.shape[1]) % 12 == 0
    series = run.data + 3 * flicker * patch
    models, fit = [], run_results.fit
    monkeypatch.setattr(
        run_results,
        "fit",
        lambda *given, **named: models.append(fit(*given, **named)) or models[-1],
    )
    result = demand_bids.decompose(series, t_r=2.0, ranks=(13, 3))

    table, maps = result.networks, result.maps_img(1).select_dtypes("number").to_numpy().T
    planted = correlate(patch[None], maps).argmax()
    assert table["artefact"].dropna().to_dict() == {planted: "fast"}
    assert table.query("layer == 1")["parent"].isna().tolist() == list(np.arange(13) == planted)
    assert [model.left_out_.sum() for model in models] == [1, 1, 1]
    assert max(correlate(patch[None], model.layers_[1].maps).max() for model in models) < 0.2
