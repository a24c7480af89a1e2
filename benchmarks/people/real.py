"""False findings in real data: python -m benchmarks.people.real"""

from collections.abc import Iterable, Iterator
from functools import cache

import numpy as np
import pandas as pd

from benchmarks.people.cohorts import GroupModel, abide, centred, real_data
from demand_bids.group.statistics.families import MEASURES, Sample, run_family
from demand_bids.group.statistics.linear_model import LinearModel
from demand_bids.group.statistics.measured import Measured
from demand_bids.simulation.real_cohorts import retest_series
from demand_bids.simulation.studies import has_finding, two_groups
from demand_bids.workflows.jobs import repeatable_arithmetic

N_STUDIES, N_FLIPS, CENSORED = 200, 200, 0.2
Study = tuple[Sample, LinearModel]


class Remembered(Sample):
    """The same people serve every shuffle."""

    values, __hash__ = cache(Sample.values), object.__hash__


def rates(studies: Iterable[Study]) -> str:
    found = pd.DataFrame(
        {name: has_finding(run_family(sample, name, model, N_FLIPS, seed)) for name in MEASURES}
        for seed, (sample, model) in enumerate(studies)
    )
    return "; ".join(f"{name} {rate:.3f}" for name, rate in found.mean().items())


def shuffles(rng: np.random.Generator) -> Iterator[str]:
    table, series = abide()
    runs = list(map(GroupModel(series).measure, series))
    sample = Remembered(Measured(runs), [[[run]] for run in range(len(runs))])
    covariates = pd.get_dummies(table[["site", "age", "sex", "mean_fd"]], drop_first=True)
    nuisance = covariates.assign(constant=1).to_numpy(float)

    def shuffled() -> Study:
        labels = table.groupby("site")["diagnosis"].transform(lambda each: rng.permutation(each))
        return sample, LinearModel((labels == "autism").to_numpy(float)[:, None], nuisance)

    def drawn() -> Study:
        chosen = [runs[i] for i in rng.permutation(len(runs))[:55]]
        return two_groups(chosen[:15], chosen[15:])

    yield f"ABIDE, diagnosis shuffled within site: {rates(shuffled() for _ in range(N_STUDIES))}"
    yield f"ABIDE, 15 against 40 drawn at random: {rates(drawn() for _ in range(N_STUDIES))}"


def censoring(rng: np.random.Generator) -> Iterator[str]:
    """Either visit of each person is censored, so that a true change in time cannot count."""
    people = [[centred(run) for run in visits] for visits in retest_series(real_data())]
    model = GroupModel([run for visits in people for run in visits])
    whole = [[model.measure(run) for run in visits] for visits in people]

    def censor(run: np.ndarray) -> np.ndarray:
        return centred(run[np.sort(rng.permutation(len(run))[round(CENSORED * len(run)) :])])

    cut = [[[model.measure(censor(run)) for _ in range(10)] for run in each] for each in people]
    n, ones = len(people), np.ones((len(people), 1))

    def paired() -> Study:
        visits = list(enumerate(rng.integers(2, size=n)))
        runs = [cut[person][visit][rng.integers(10)] for person, visit in visits]
        runs += [whole[person][1 - visit] for person, visit in visits]
        pairs = [[[person], [n + person]] for person in range(n)]
        return Sample(Measured(runs), pairs), LinearModel(ones, ones[:, :0])

    yield f"Retest, 20% of one visit censored: {rates(paired() for _ in range(N_STUDIES))}"


if __name__ == "__main__":
    with repeatable_arithmetic():
        for part in (censoring, shuffles):
            for line in part(np.random.default_rng(0)):
                print(line, flush=True)
