"""Group level beside its peers, and as the cohort grows: python -m benchmarks.group_level"""

import os
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from scipy.stats import zscore
from sklearn.decomposition import FastICA

from benchmarks.commands import demand_cost, verdict
from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.group.reproducibility import person_scores
from demand_bids.networks.matching import correlate, recovery, unit_rows
from demand_bids.simulation.cohort import simulate_cohort
from demand_bids.workflows.jobs import repeatable_arithmetic
from tests.support.real_datasets import PARCEL_OPTIONS, parcel_dataset, parcel_series

RANK, FEW, MANY = 15, 27, 270


def dual_regression_similarity(series: np.ndarray) -> np.ndarray:
    """Person × person, from person × session × volume × parcel; the ICA sees session 1 alone."""
    components = reduce_rows(np.vstack(series[:, 0]), RANK).loadings
    sources = FastICA(RANK, random_state=0, max_iter=1000).fit_transform(components.T)

    def own_maps(run: np.ndarray) -> np.ndarray:
        courses = zscore(np.linalg.lstsq(sources, (run - run.mean(axis=1)[:, None]).T)[0].T)
        return unit_rows(np.linalg.lstsq(courses, run)[0])

    maps = np.array([[own_maps(run) for run in person] for person in series])
    return np.einsum("ikp,jkp->ij", maps[:, 0], maps[:, 1]) / RANK


def connectome_similarity(series: np.ndarray) -> np.ndarray:
    upper = np.triu_indices(series.shape[3], 1)
    edges = np.array([[np.corrcoef(run.T)[upper] for run in person] for person in series])
    return correlate(edges[:, 0], edges[:, 1])


def retest(real_data: Path, folder: Path) -> Iterator[str]:
    series = parcel_series(real_data)
    root, out = parcel_dataset(series, folder / "parcels"), folder / "parcels-out"
    # The series are already filtered, and the peers get them as they are.
    for level in ("participant", "group"):
        demand_cost(root, out, level, *PARCEL_OPTIONS, "--high-pass", 0)
    table = find_group_records(out)[0].table("reproducibility")
    for row in table.query("design == 'retest' and layer == 1").to_dict("records"):
        figures = (
            f"{name} {row[name]:.2f} [{row[f'{name}_ci_low']:.2f}, {row[f'{name}_ci_high']:.2f}]"
            for name in ("within", "between", "difference", "identification", "null")
        )
        yield f"DEMAND, {row['fit']}: {', '.join(figures)}"
    peers = {
        "Group ICA with dual regression": dual_regression_similarity,
        "Full connectome": connectome_similarity,
    }
    for name, similarity in peers.items():
        scores = person_scores(similarity(zscore(series.astype(np.float64), axis=2)))
        yield f"{name}: " + ", ".join(f"{key} {v.mean():.2f}" for key, v in scores.items())


def growth(folder: Path) -> Iterator[str]:
    root, out = folder / "many", folder / "many-out"
    population = simulate_cohort(
        root, n_people=MANY, n_sessions=1, n_volumes=152, voxel_size=9, n_networks=12
    )
    demand_cost(root, out, "participant")
    costs = []
    for n_people in (FEW, MANY):
        labels = [f"{number:03}" for number in range(1, n_people + 1)]
        costs.append(demand_cost(root, out, "group", "--participant-label", *labels))
        [record] = find_group_records(out)
        maps = record.geometry.unmask(record.maps(1))[population.brain.mask].T
        found = f"ranks {record.ranks}, recovery {recovery(population.maps, maps):.3f}"
        yield f"{n_people} simulated people, {maps.shape[1]:,} voxels: {costs[-1]}; {found}"
    few, many = costs
    yield f"Memory {verdict(many.megabytes / few.megabytes, 1.5)}"
    yield f"Time {verdict(many.seconds / few.seconds, 12)}"


def measure(folder: Path) -> Iterator[str]:
    if real_data := os.environ.get("DEMAND_TEST_DATA"):
        yield from retest(Path(real_data), folder)
    else:
        yield "Skipped the real retest data: DEMAND_TEST_DATA is not set."
    yield from growth(folder)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        for line in measure(Path(scratch)):
            print(line, flush=True)
