"""The time and memory of one large comparison of maps: python -m benchmarks.people.cost

The maps are random numbers in scratch files, as group level keeps them. The peer is nilearn's
permuted_ols, on one network with few permutations, and scaled up.
"""

import resource
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from nilearn.mass_univariate import permuted_ols

from demand_bids.execution.parallel import in_threads
from demand_bids.group.statistics.families import MAPS, run_family
from demand_bids.group.statistics.measured import MeasuredRun
from demand_bids.group.statistics.measures import Signal, measure_run
from demand_bids.group.statistics.measuring import read_row
from demand_bids.group.statistics.smoothness import Neighbours
from demand_bids.log import progress
from demand_bids.simulation.runs import Population
from demand_bids.simulation.studies import two_groups
from demand_bids.spaces.geometry import VolumeGeometry
from demand_bids.spaces.smoothing import smooth
from demand_bids.workflows.jobs import repeatable_arithmetic

N_PEOPLE, N_NETWORKS, N_FLIPS, FEW_FLIPS = 268, 30, 5000, 40


def timed(work) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main(folder: Path) -> None:
    population, rng = Population(n_networks=N_NETWORKS), np.random.default_rng(0)
    geometry = VolumeGeometry(population.brain.mask, population.brain.affine)
    neighbours, n_points = Neighbours(geometry.neighbours()), geometry.n_points

    def noise(n_rows: int) -> np.ndarray:
        values = rng.standard_normal((n_rows, n_points), dtype=np.float32)
        smooth(values, geometry, 6)
        return values / values.std()

    signal = Signal.of(noise(100), 100, np.ones(n_points, dtype=np.float32), 100)
    measuring = min(
        timed(partial(measure_run, signal, [population.maps], neighbours)) for _ in range(2)
    )
    runs = []
    for person in range(N_PEOPLE):
        # One smooth map stands for all of a person's networks, which costs the test as much.
        np.tile(noise(1), (N_NETWORKS, 1)).tofile(path := folder / str(person))
        runs.append(MeasuredRun([np.eye(N_NETWORKS)], partial(read_row, path, n_points), 1, 100))
    covariates = rng.standard_normal((3, N_PEOPLE))
    sample, model = two_groups(runs[:130], runs[130:], *covariates)
    print(f"{N_PEOPLE} people × {n_points:,} voxels × {N_NETWORKS} networks, {N_FLIPS} flips")
    print(f"Measuring everyone: {measuring * N_PEOPLE:.0f} CPU s, scaled from one run")
    test = partial(run_family, measure=MAPS, model=model, n_flips=N_FLIPS, seed=0)
    testing = timed(partial(test, sample, tfce=neighbours, each=on_two_threads))
    per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte
    print(f"One test with TFCE: {testing:.0f} CPU s on two threads; peak memory {peak:.0f} MB")

    first = [replace(run, covariances=[np.eye(1)]) for run in runs]
    one, _ = two_groups(first[:130], first[130:])
    plain = timed(partial(test, one)) * N_NETWORKS
    print(f"One point-wise test: {plain:.0f} CPU s, scaled from one network")
    peer = partial(permuted_ols, model.tested, one.values(MAPS), covariates.T, random_state=0)
    slope = timed(partial(peer, n_perm=2 * FEW_FLIPS)) - timed(partial(peer, n_perm=FEW_FLIPS))
    scaled = slope * N_FLIPS / FEW_FLIPS * N_NETWORKS
    print(f"permuted_ols, point-wise: {scaled:.0f} CPU s, {scaled / plain:.0f} times as long")


def on_two_threads(work, items, title):
    return progress(in_threads(work, items, 2), len(items), title, "step")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        main(Path(scratch))
