"""Error rates and power in simulated studies: python -m benchmarks.people.simulated [STUDIES]

Each study draws its people from a pool that is simulated once for each condition.
"""

import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand_bids.group.dual_regression import spatial_filters
from demand_bids.group.statistics.families import MAPS, run_family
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
    """``design`` is one of ``DESIGNS``."""

    patients: Condition
    sizes: tuple[int, int] = (25, 25)
    controls: Condition = Condition()
    design: str = "two groups"
    z_scores: bool = False


# From the two groups' model, everyone's motion and a generator, the model that is tested.
DESIGNS = {
    "two groups": lambda model, motion, rng: model,
    "adjusted": lambda model, motion, rng: replace(model, nuisance=np.c_[model.nuisance, motion]),
    "three groups": lambda model, motion, rng: replace(
        model, tested=np.c_[model.tested, np.arange(len(motion)) >= len(motion) - 15]
    ),
    "slope": lambda model, motion, rng: replace(
        model, tested=model.tested + rng.normal(0, 0.3, model.tested.shape)
    ),
}
_POOR = Row(Condition(noise=1.5, censored=0.3), (15, 40))
_MOVING = Row(Condition(artefact=8, motion=0.15), controls=Condition(artefact=8))
NULLS = {
    "No difference": Row(Condition()),
    "20% more censored": Row(Condition(censored=0.2)),
    "1.25 times the noise": Row(Condition(noise=1.25)),
    "Both": Row(Condition(noise=1.25, censored=0.2)),
    "15 against 40; 1.5 times the noise, 30% censored": _POOR,
    "The same, as three groups": _POOR._replace(design="three groups"),
    "The same, as a slope": _POOR._replace(design="slope"),
    "Twice the scanner gain": Row(Condition(gain=2)),
    "5 against 5": Row(Condition(), (5, 5)),
    "A motion artefact, unadjusted": _MOVING,
    "A motion artefact, adjusted": _MOVING._replace(design="adjusted"),
    "Z-scored input, 1.25 times the noise": Row(Condition(noise=1.25), z_scores=True),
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


@lru_cache(maxsize=3)
def recruit(lab: Laboratory, condition: Condition, z_scores: bool, seed: tuple) -> list[tuple]:
    """Our measures, the textbook's maps, and the mean displacement of each person."""
    rng, people = np.random.default_rng(seed), []
    profile = np.ones_like(lab.profile) if z_scores else lab.profile
    for run, motion in (lab.sheet.scan(condition, rng) for _ in range(POOL)):
        series = run / run.std(axis=0) if z_scores else run
        measured = measure_series(series, [lab.maps], profile, lab.neighbours)
        people.append((measured, plain_maps(series, lab.maps), motion))
    return people


def strangers(lab: Laboratory, row: Row, rng: np.random.Generator) -> list[tuple]:
    """Each group from a pool of its own."""
    people = []
    for k, condition in enumerate((row.patients, row.controls)):
        pool = recruit(lab, condition, row.z_scores, (k, *repr(condition).encode()))
        people += [pool[i] for i in rng.permutation(POOL)[: row.sizes[k]]]
    return people


def affected(lab: Laboratory, row: Row, rng: np.random.Generator) -> list[tuple]:
    """Different people of one pool, which is scanned with the effect and without it.

    What two pools differ in by chance would add to the effect, and move its power by about 0.1.
    """
    ill, well = (recruit(lab, each, row.z_scores, (0,)) for each in (row.patients, row.controls))
    order, first = rng.permutation(POOL)[: sum(row.sizes)], row.sizes[0]
    return [ill[i] for i in order[:first]] + [well[i] for i in order[first:]]


def study(lab: Laboratory, row: Row, seed: int, *, has_effect: bool) -> dict[str, bool]:
    rng, first = np.random.default_rng(seed), row.sizes[0]
    people = (affected if has_effect else strangers)(lab, row, rng)
    runs, plain, motion = zip(*people, strict=True)
    sample, model = two_groups(runs[:first], runs[first:])
    found = lab.findings(sample, DESIGNS[row.design](model, motion, rng), N_FLIPS, seed)
    if row.design == "two groups":
        found["textbook"] = shuffled_t(np.array(plain), first, rng)
    if has_effect:
        family = run_family(sample, MAPS, model, N_FLIPS, seed)
        found["maps, one network"] = has_finding(replace(family, blocks=family.blocks[:1]))
        found["textbook, one network"] = shuffled_t(np.array(plain)[:, 0], first, rng)
    return found


def measure(n_studies: int) -> Iterator[str]:
    lab = Laboratory(Sheet())
    for number, (name, row) in enumerate((NULLS | EFFECTS).items()):
        seeds = range(number * n_studies, (number + 1) * n_studies)
        found = pd.DataFrame(study(lab, row, seed, has_effect=name in EFFECTS) for seed in seeds)
        yield f"{name}: " + "; ".join(f"{key} {rate:.3f}" for key, rate in found.mean().items())


if __name__ == "__main__":
    with repeatable_arithmetic():
        for line in measure(int(sys.argv[1]) if sys.argv[1:] else 500):
            print(line, flush=True)
