"""Real people left out of a reference: python -m benchmarks.reference [COHORT...]"""

import os
import sys
import tarfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand_bids import DEMAND
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.group.guided import atlas_prior, cohort_prior, guide
from demand_bids.group.norms import Norms, RunningNorms, departures, ratio
from demand_bids.group.overlap import Covered
from demand_bids.group.plain_fit import Scan, plain_fit
from demand_bids.group.pooling import as_time_series, pool
from demand_bids.networks.matching import unit_rows
from demand_bids.reference.fitting import TWO_SIDED_5_PERCENT
from demand_bids.simulation.real_cohorts import retest_series
from demand_bids.workflows.jobs import repeatable_arithmetic

CENSORED_TOGETHER = 5
MOVED_SHARE, FLANK = 0.03, 0.25
# Person × run × volume × point. All are denoised, so participant level would only z-score them.
Series = np.ndarray | list[list[np.ndarray]]


def _archive(name: str) -> Callable[[Path], np.ndarray]:
    return lambda real_data: np.load(real_data / "cohorts" / f"{name}.npz")["timeseries"]


def _abide_controls(real_data: Path) -> Series:
    table = pd.read_csv(real_data / "cohorts" / "abide_participants.tsv", sep="\t")
    with np.load(real_data / "cohorts" / "abide.npz") as archive:
        return [[archive[key]] for key in table.query("diagnosis == 'control'")["participant_id"]]


def _ds000030(real_data: Path) -> Series:
    with tarfile.open(real_data / "cohorts" / "ds000030-halfpipe.tar.xz") as archive:
        return [
            [np.nan_to_num(np.genfromtxt(archive.extractfile(entry)))]
            for entry in archive
            if "corrMatrix1" in entry.name and entry.name.endswith("timeseries.tsv")
        ]


class Plan(NamedTuple):
    """``smooth`` points are split by hemisphere, since neighbours share their noise."""

    read: Callable[[Path], Series]
    folds: int
    rank: int
    smooth: bool = False


PLANS = {
    "vertices": Plan(_archive("vertices"), 5, 24, smooth=True),
    "retest": Plan(retest_series, 4, 15),
    "abide": Plan(_abide_controls, 2, 20),
    "ds000030": Plan(_ds000030, 5, 21),
    "hcp": Plan(lambda real_data: _archive("hcp")(real_data)[:, :, 0], 4, 6),
}


def predicted_share(maps: np.ndarray, data: np.ndarray, side: np.ndarray) -> float:
    """R² when the points of one side give the time courses, and the maps give the other side."""
    missed = 0.0
    for seen in (side, ~side):
        courses = np.linalg.lstsq(maps[:, seen].T, data[:, seen].T)[0].T
        missed += float(np.square(data[:, ~seen] - courses @ maps[:, ~seen]).sum())
    return 1 - missed / float(np.square(data).sum())


def as_scan(data: np.ndarray, kept: np.ndarray | None = None) -> Scan:
    """The ``kept`` volumes of time × point data, as participant level stores them."""
    times = np.arange(len(data)) if kept is None else np.flatnonzero(kept)
    centred = data[times].astype(np.float32) - data[times].mean(axis=0, dtype=np.float32)
    reduced = reduce_rows(ratio(centred, centred.std(axis=0)))
    return Scan(reduced.basis, Covered(reduced.loadings, np.ones(data.shape[1], bool)), times)


def censor_a_third(n_volumes: int, rng: np.random.Generator) -> np.ndarray:
    """The volumes that are kept; the others go in short bursts, as with motion."""
    bursts = rng.permutation(-(-n_volumes // CENSORED_TOGETHER))
    return np.repeat(bursts >= len(bursts) / 3, CENSORED_TOGETHER)[:n_volumes]


def departing_share(maps: np.ndarray, norms: Norms, scan: Scan) -> float:
    z = departures(norms, plain_fit(maps, scan))
    return float(np.mean(np.abs(z[z != 0]) > TWO_SIDED_5_PERCENT))


def finds_displacement(maps: np.ndarray, norms: Norms, data: np.ndarray, network: int) -> bool:
    """Move a network's part in its strongest points to its flank. Is the peak of all z there?"""
    fit = plain_fit(maps, scan := as_scan(data))
    order, size = np.argsort(-norms.mean[network]), round(MOVED_SHARE * data.shape[1])
    core, flank = order[:size], order[round(FLANK * len(order)) :][:size]
    signal = np.outer(scan.basis @ fit.courses[:, network], fit.maps[network, core])
    moved = scan.basis @ scan.loadings.values
    moved[:, core] -= signal
    moved[:, flank] += signal
    z = np.abs(departures(norms, plain_fit(maps, as_scan(moved))))
    row, point = np.unravel_index(z.argmax(), z.shape)
    return bool(row == network and point in {*core, *flank})


def score_person(
    scans: Sequence[Scan], maps: np.ndarray, norms: Norms, side: np.ndarray, seed: int
) -> dict[str, float]:
    """Two runs predict each other; the first is also compared with the norms."""
    rng, series = np.random.default_rng(seed), [s.basis @ s.loadings.values for s in scans]
    fits = {
        "R², the reference's maps": lambda scan: maps,
        "R², dual regression": lambda scan: plain_fit(maps, scan).maps,
        "R², from its maps as an atlas": lambda scan: guide(atlas_prior(maps, scan), scan),
        "R², from the cohort": lambda scan: guide(cohort_prior(maps, norms), scan),
    }
    pairs = list(zip(scans, series[::-1], strict=True))
    scores = {
        name: float(np.mean([predicted_share(fit(scan), other, side) for scan, other in pairs]))
        for name, fit in (fits.items() if len(scans) == 2 else ())
    }
    censored = as_scan(series[0], censor_a_third(len(series[0]), rng))
    z = np.abs(departures(norms, plain_fit(maps, scans[0])))
    chosen = rng.choice(len(maps), 3, replace=False)
    return scores | {
        "|z| > 1.96": departing_share(maps, norms, scans[0]),
        "|z| > 1.96, a third censored": departing_share(maps, norms, censored),
        "|z| > 3.29": float(np.mean(z[z > 0] > 3.29)),
        "Peak |z|": float(z.max()),
        "Displacement found": float(
            np.mean([finds_displacement(maps, norms, series[0], k) for k in chosen])
        ),
    }


def identification(scans: Sequence[Sequence[Scan]], maps: np.ndarray, norms: Norms) -> np.ndarray:
    """Person × person: is the second run of the one most like the first of the other?"""
    prior = cohort_prior(maps, norms)
    own = np.array([[unit_rows(guide(prior, scan)) for scan in runs] for runs in scans])
    alike = np.einsum("ikv,jkv->ij", own[:, 0], own[:, 1])
    return np.array([alike.argmax(axis=axis) == np.arange(len(alike)) for axis in (0, 1)])


def learn(maps: np.ndarray, people: Iterable[Sequence[Scan]]) -> Norms | None:
    running = RunningNorms(maps)
    for scans in people:
        running.add([plain_fit(maps, scan) for scan in scans])
    return running.result()


def _group_maps(people: Sequence[Sequence[Scan]], rank: int) -> np.ndarray:
    """Layer 1 of the model that group level fits."""
    pooled = pool(
        scan.loadings.values / np.float32(np.sqrt(len(scan.times)))
        for scans in people
        for scan in scans
    )
    series = as_time_series(pooled, np.ones(pooled.shape[1]), seed=0)
    return DEMAND((rank,)).fit(series).layers_[0].maps


def measure(plan: Plan, real_data: Path, folds: int | None = None) -> pd.DataFrame:
    """A row for each person of the first ``folds``, against a reference of the other folds."""
    people = [[as_scan(run) for run in runs] for runs in plan.read(real_data)]
    points = np.arange(len(people[0][0].live))
    side = (points if plan.smooth else np.random.default_rng(0).permutation(points)) < points.mean()
    rows = []
    for fold in range(folds or plan.folds):
        new = range(fold, len(people), plan.folds)
        known = [scans for person, scans in enumerate(people) if person not in new]
        maps = _group_maps(known, plan.rank)
        norms = learn(maps, known)
        scores = pd.DataFrame(score_person(people[i], maps, norms, side, i) for i in new)
        if len(people[0]) == 2:
            scores["Identification"] = identification(people, maps, norms)[:, new].mean(axis=0)
        rows.append(scores)
    return pd.concat(rows)


if __name__ == "__main__":
    if not os.environ.get("DEMAND_TEST_DATA"):
        sys.exit("This benchmark needs the real cohorts: set DEMAND_TEST_DATA.")
    with repeatable_arithmetic():
        for name in sys.argv[1:] or PLANS:
            table = measure(PLANS[name], Path(os.environ["DEMAND_TEST_DATA"]))
            print(f"{name}: {len(table)} people in {PLANS[name].folds} folds")
            print(table.agg(["mean", "min", "max"]).T.round(4), flush=True)
