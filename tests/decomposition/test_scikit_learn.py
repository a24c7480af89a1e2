"""DEMAND among scikit-learn's tools."""

import numpy as np
import pandas as pd
import pytest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

from demand_bids import DEMAND

# With automatic ranks, these fail for one reason. They fit a few rows of noise, in which DEMAND
# rightly finds no network. It has then run no iteration, and transform refuses to apply no maps.
NEED_A_NETWORK = {
    *("dict_unchanged", "dtype_object", "estimators_dtypes", "estimators_nan_inf"),
    *("estimators_pickle", "f_contiguous_array_estimator", "fit2d_predict1d", "fit_idempotent"),
    *("fit_score_takes_y", "methods_sample_order_invariance", "methods_subset_invariance"),
    *("n_features_in_after_fitting", "pipeline_consistency", "transformer_data_not_an_array"),
    *("transformer_general", "transformer_n_iter", "transformer_preserve_dtypes"),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("ranks", "expected"), [((2,), set()), (None, NEED_A_NETWORK)])
def test_check_estimator(ranks, expected):
    results = check_estimator(DEMAND(ranks), on_fail=None)
    failed = {result["check_name"] for result in results if result["status"] == "failed"}
    assert len(results) > 40
    assert {name.removeprefix("check_") for name in failed} <= expected


@pytest.fixture(scope="module")
def planted():
    rng = np.random.default_rng(0)
    courses = rng.normal(size=(200, 6)) + rng.normal(size=(200, 2)).repeat(3, axis=1)
    signal = 100 + courses.repeat(50, axis=1)
    return signal, signal + rng.normal(size=signal.shape)


def test_a_pipeline_names_its_columns_and_rebuilds_the_planted_signal(planted):
    signal, data = planted
    pipeline = make_pipeline(StandardScaler(), DEMAND()).set_output(transform="pandas")
    courses = pipeline.fit_transform(pd.DataFrame(data).add_prefix("voxel"))
    assert list(courses) == [f"demand{k}" for k in range(6)]
    assert pipeline[-1].components_.shape == (6, 300)
    assert np.std(pipeline.inverse_transform(courses) - signal) < 0.25


def test_inverse_transform_takes_the_courses_of_its_layer(planted):
    model = DEMAND().fit(planted[1])
    deeper = model.transform(planted[1], layer=2)
    assert model.inverse_transform(deeper, layer=2).mean() == pytest.approx(100, abs=0.2)
    with pytest.raises(ValueError, match="6 time courses of layer 1"):
        model.inverse_transform(deeper)
