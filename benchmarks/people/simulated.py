"""Error rates and power in simulated studies: python -m benchmarks.people.simulated [STUDIES]

Each study draws its people from a pool that is simulated once for each condition.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand_bids.group.dual_regression import spatial_filters
from demand_bids.group.statistics.families import MAPS, MEASURES, run_family
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.simulation.studies import (
    Condition,
    Laboratory,
    Sheet,
    has_finding,
    measure_series,
    two_groups,
)
from demand_bids.workflows.jobs import repeatable_arithmetic

N_FLIPS, POOL = 100, 600


class Row(NamedTuple):
    patients: Condition
    sizes: tuple[int, int] = (25, 25)
    controls: Condition = Condition()
    adjusted: bool = False


_MOVING = Row(Condition(artefact=4, motion=0.15), controls=Condition(artefact=4))
NULLS = {
    "No difference": Row(Condition()),
    "20% more censored": Row(Condition(censored=0.2)),
    "1.25 times the noise": Row(Condition(noise=1.25)),
    "Both": Row(Condition(noise=1.25, censored=0.2)),
    "15 against 40; 1.5 times the noise, 30% censored": Row(
        Condition(noise=1.5, censored=0.3), (15, 40)
    ),
    "Twice the scanner gain": Row(Condition(gain=2)),
    "5 against 5": Row(Condition(), (5, 5)),
    "A motion artefact, unadjusted": _MOVING,
    "A motion artefact, adjusted": _MOVING._replace(adjusted=True),
}
EFFECTS = {
    "A hub is 25% weaker": Row(Condition(hub=0.75)),
    "A new patch": Row(Condition(patch=0.22)),
}


def plain_maps(run: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """Textbook dual regression in signal units, with courses of unit variance."""
    courses = run @ spatial_filters(maps, np.ones(maps.shape[1], dtype=bool)).T
    courses /= courses.std(axis=0)
    return np.linalg.solve(courses.T @ courses, courses.T @ run)


def shuffled_t(values: np.ndarray, n_first: int, rng: np.random.Generator) -> bool:
    """Whether a pooled t test finds anything, with people shuffled between the groups."""
    group = (np.arange(len(values)) < n_first) - n_first / len(values)
    groups = np.vstack([group, rng.permuted(np.tile(group, (N_FLIPS - 1, 1)), axis=1)])
    values = values.reshape(len(values), -1)
    scores = (values - values.mean(axis=0)) / values.std(axis=0)
    largest = np.abs(groups.astype(np.float32) @ scores).max(axis=1)
    return np.mean(largest >= largest[0]) <= ALPHA


def recruit(lab: Laboratory, condition: Condition, rng: np.random.Generator) -> list[tuple]:
    """Our measures, the textbook's maps, and the mean displacement of each person."""
    return [
        (
            measure_series(run, [lab.maps], lab.profile, lab.neighbours),
            plain_maps(run, lab.maps),
            fd,
        )
        for run, fd in (lab.sheet.scan(condition, rng) for _ in range(POOL))
    ]


def study(
    lab: Laboratory, people: list[tuple], row: Row, seed: int, power: bool
) -> dict[str, bool]:
    runs, plain, motion = zip(*people, strict=True)
    first, plain, rng = row.sizes[0], np.array(plain), np.random.default_rng(seed)
    sample, model = two_groups(runs[:first], runs[first:], *[np.array(motion)] * row.adjusted)
    families = {measure: run_family(sample, measure, model, N_FLIPS, seed) for measure in MEASURES}
    families["TFCE"] = run_family(sample, MAPS, model, N_FLIPS, seed, tfce=lab.neighbours)
    found = {name: has_finding(family) for name, family in families.items()}
    if not row.adjusted:
        found["textbook"] = shuffled_t(plain, first, rng)
    if power:
        for name in (MAPS, "TFCE"):
            alone = replace(families[name], blocks=families[name].blocks[:1])
            found[f"{name}, one network"] = has_finding(alone)
        found["textbook, one network"] = shuffled_t(plain[:, 0], first, rng)
    return found


def measure(n_studies: int) -> Iterator[str]:
    lab, rng = Laboratory(Sheet()), np.random.default_rng(0)
    controls = {c: recruit(lab, c, rng) for c in (Condition(), _MOVING.controls)}
    for name, row in (NULLS | EFFECTS).items():
        pools = (recruit(lab, row.patients, rng), controls[row.controls])
        found = []
        for seed in range(n_studies):
            drawn = zip(pools, row.sizes, strict=True)
            people = [pool[i] for pool, size in drawn for i in rng.permutation(POOL)[:size]]
            found.append(study(lab, people, row, seed, name in EFFECTS))
        rates = pd.DataFrame(found).mean()
        yield f"{name}: " + "; ".join(f"{key} {rate:.3f}" for key, rate in rates.items())


if __name__ == "__main__":
    with repeatable_arithmetic():
        for line in measure(int(sys.argv[1]) if sys.argv[1:] else 400):
            print(line, flush=True)
