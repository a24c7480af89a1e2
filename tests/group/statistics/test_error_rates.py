"""A quick, seeded version of benchmarks/people/simulated.py."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from demand_bids.simulation.studies import Condition, Laboratory, Sheet, two_groups

POOL = 80


@pytest.fixture(scope="module")
def rates():
    laboratory = Laboratory(Sheet())
    pool = cache(lambda condition: laboratory.recruit(condition, POOL))

    def share_with_a_finding(patients, sizes, n_studies):
        rng, found = np.random.default_rng(0), []
        for seed in range(n_studies):
            groups = (
                [pool(condition)[i] for i in rng.permutation(POOL)[:size]]
                for condition, size in zip((patients, Condition()), sizes, strict=True)
            )
            found.append(laboratory.findings(*two_groups(*groups), 40, seed))
        return pd.DataFrame(found).mean()

    return share_with_a_finding


def test_a_small_noisy_censored_group_on_another_scanner_does_not_differ(rates):
    """Dual regression with a pooled t test finds something in nine such studies of ten."""
    assert rates(Condition(noise=1.5, censored=0.3, gain=2), (15, 40), 40).max() <= 0.15


def test_a_weaker_hub_and_a_new_patch_are_found(rates):
    """Both are stronger than the benchmark's, since so few studies tell power only roughly."""
    assert rates(Condition(hub=0.65), (25, 25), 12)["maps, TFCE"] >= 0.6
    assert rates(Condition(patch=0.3), (25, 25), 12)["maps, TFCE"] >= 0.85
