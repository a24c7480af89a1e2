"""The real cohorts as arrays, and their measures as group level would take them."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.group.statistics.measured import MeasuredRun
from demand_bids.group.statistics.measures import typical_deviations
from demand_bids.simulation.studies import group_networks, measure_series


def real_data() -> Path:
    if not os.environ.get("DEMAND_TEST_DATA"):
        print("Skipped: DEMAND_TEST_DATA is not set.")
        sys.exit()
    return Path(os.environ["DEMAND_TEST_DATA"])


def centred(run: np.ndarray) -> np.ndarray:
    return (run - run.mean(axis=0, dtype=np.float64)).astype(np.float32)


def abide() -> tuple[pd.DataFrame, list[np.ndarray]]:
    """participants.tsv, and each person's volume × parcel run in signal units."""
    folder = real_data() / "cohorts"
    table = pd.read_csv(folder / "abide_participants.tsv", sep="\t")
    with np.load(folder / "abide.npz") as archive:
        scaled = zip(table["participant_id"], archive["steps"], strict=True)
        return table, [centred(archive[person] * steps) for person, steps in scaled]


class GroupModel:
    """The networks and the profile of some runs, with which any run can be measured."""

    def __init__(self, runs: Sequence[np.ndarray]) -> None:
        self.layers = group_networks(runs)
        self._profile = typical_deviations(run.std(axis=0) for run in runs)

    def measure(self, run: np.ndarray) -> MeasuredRun:
        return measure_series(run, self.layers, self._profile)
