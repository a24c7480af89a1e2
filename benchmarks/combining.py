"""What combining a session's two runs gains on the HCP's parcel series.

    DEMAND_TEST_DATA=… python -m benchmarks.combining

`python -m benchmarks.cifti --runs 4` measures its cost.
"""

import os
import warnings
from pathlib import Path

import numpy as np
from scipy import stats

from demand_bids import DecompositionWarning, decompose
from demand_bids.networks.matching import agreement

REPETITION_TIME = 0.72


def first_layer(runs: list[np.ndarray]) -> np.ndarray:
    result = decompose(runs, t_r=REPETITION_TIME)
    return result.maps_img(1).filter(like="component").to_numpy().T


def scores(person: np.ndarray) -> tuple[float, float, float]:
    """Between sessions: run with run, two runs with one run, and two with two."""
    alone = [[first_layer([run]) for run in session] for session in person]
    together = [first_layer(list(session)) for session in person]
    return (
        np.mean([agreement(one, other) for one in alone[0] for other in alone[1]]),
        np.mean([agreement(together[s], other) for s in (0, 1) for other in alone[1 - s]]),
        agreement(*together),
    )


def main() -> None:
    people = np.load(Path(os.environ["DEMAND_TEST_DATA"], "cohorts", "hcp.npz"))["timeseries"] / 24
    single, *combined = np.transpose([scores(person) for person in people])
    print(f"Agreement between sessions, one run with one run: {single.mean():.3f}")
    for title, values in zip(("Two with one", "Two with two"), combined, strict=True):
        gain = values - single
        low, high = stats.ttest_1samp(gain, 0).confidence_interval()
        print(
            f"{title}: {values.mean():.3f}, a gain of {gain.mean():.3f} ({low:.3f} to "
            f"{high:.3f}), in {np.sum(gain > 0)} of {len(gain)} people"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore", DecompositionWarning)
    main()
