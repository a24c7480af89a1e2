"""Real people left out of a reference: python -m benchmarks.reference [COHORT...]"""

import os
import sys
import tempfile
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.stats import zscore

from benchmarks.commands import demand_cost
from demand_bids.derivatives.records import RunRecord, iter_run_records
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.group.guided import atlas_prior, cohort_prior, guide
from demand_bids.group.norms import Norms, departures
from demand_bids.group.overlap import Covered
from demand_bids.group.personal import read_scan
from demand_bids.group.plain_fit import Scan, plain_fit
from demand_bids.networks.matching import unit_rows
from demand_bids.reference.choosing import References
from demand_bids.reference.fitting import TWO_SIDED_5_PERCENT
from demand_bids.simulation.real_cohorts import write_cohort
from demand_bids.workflows.jobs import repeatable_arithmetic


class Plan(NamedTuple):
    folds: int
    ranks: tuple[int, int]
    only_controls: bool = False


PLANS = {
    "vertices": Plan(5, (24, 6)),
    "retest": Plan(4, (15, 6)),
    "abide": Plan(2, (20, 6), only_controls=True),
    "ds000030": Plan(5, (21, 5)),
    "hcp": Plan(4, (10, 4)),
}
CENSORED_TOGETHER = 5
MOVED_SHARE, FLANK = 0.03, 0.25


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
    reduced = reduce_rows(np.nan_to_num(zscore(data[times].astype(np.float32))))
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
        "|z| > 3.29": float(np.mean(z > 3.29)),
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


def _first_and_last(out: Path) -> dict[str, list[RunRecord]]:
    people = defaultdict(list)
    for record in iter_run_records(out):
        if not record.excluded:
            people[record.name.subject].append(record)
    return {label: runs[:: max(len(runs) - 1, 1)] for label, runs in people.items()}


def _sides(record: RunRecord) -> np.ndarray:
    """Hemispheres, since neighbours in smooth data share their noise; parcels at random."""
    geometry = record.geometry
    if geometry.format == "parcels":
        return np.random.default_rng(0).random(geometry.n_points) < 0.5
    return np.isin(np.arange(geometry.n_points), np.r_[geometry.parts()[0].points])


def measure(name: str, real_data: Path, folder: Path) -> Iterator[str]:
    plan, root, out, labels = PLANS[name], folder / name, folder / f"{name}-out", None
    if plan.only_controls:
        table = pd.read_csv(real_data / "cohorts" / "abide_participants.tsv", sep="\t")
        labels = [cell[4:] for cell in table.query("diagnosis == 'control'")["participant_id"]][::3]
    options = [*write_cohort(name, real_data, root, labels), "--ranks", *plan.ranks]
    demand_cost(root, out, "participant", *options)
    people, rows = _first_and_last(out), []
    for fold in range(plan.folds):
        new = list(people)[fold :: plan.folds]
        known = [label for label in people if label not in new]
        demand_cost(root, out, "group", "--overwrite", "--participant-label", *known)
        for label in new:
            run = people[label][0]
            placed = References(out).choose(run.name, run.info["Format"], run.method)
            placed = placed.place(run.geometry)
            maps, norms = placed.maps[0], placed.norms[0]
            scans = [read_scan(record, run.geometry) for record in people[label]]
            rows.append(score_person(scans, maps, norms, _sides(run), len(rows)))
            if len(scans) == 2:
                # Among everyone, so that there are as many to be mistaken for as the cohort has.
                everyone = [[read_scan(r, run.geometry) for r in runs] for runs in people.values()]
                hits = identification(everyone, maps, norms)[:, list(people).index(label)]
                rows[-1]["Identification"] = hits.mean()
    yield f"{name}: {len(people)} people, {len(known)} in a reference, {plan.ranks[0]} networks"
    for column, values in pd.DataFrame(rows).items():
        yield f"  {column}: {values.mean():.4f} ({values.min():.3f} to {values.max():.3f})"


if __name__ == "__main__":
    if not os.environ.get("DEMAND_TEST_DATA"):
        sys.exit("This benchmark needs the real cohorts: set DEMAND_TEST_DATA.")
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        for cohort in sys.argv[1:] or PLANS:
            for line in measure(cohort, Path(os.environ["DEMAND_TEST_DATA"]), Path(scratch)):
                print(line, flush=True)
