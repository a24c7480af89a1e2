"""The three families of tests: maps, connectivity and amplitudes."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from demand_bids.group.statistics.flips import FlipTest, Tested, corrected_p
from demand_bids.group.statistics.linear_model import LinearModel, departures, precision_weights
from demand_bids.group.statistics.measured import Measured, Members
from demand_bids.group.statistics.measures import fisher_z
from demand_bids.group.statistics.smoothness import Neighbours
from demand_bids.group.statistics.tfce import Enhancer

MAPS, CONNECTIVITY, AMPLITUDE = MEASURES = ("maps", "connectivity", "amplitude")
# Applies a function to each item, in order; it may use threads, and show progress under a title.
Each = Callable[[Callable[[Any], Any], Sequence[Any], str], Iterable[Any]]


def one_by_one(work: Callable[[Any], Any], items: Sequence[Any], title: str) -> Iterable[Any]:
    return map(work, items)


@dataclass(frozen=True)
class Sample:
    """The rows of a test. A person has one set of runs, or two whose difference is tested."""

    measured: Measured
    people: Sequence[Sequence[Members]]

    def n_blocks(self, measure: str) -> int:
        return len(self.measured.networks) if measure == MAPS else 1

    def values(self, measure: str, block: int = 0) -> np.ndarray:
        """Person × column, on the scale that is tested. Each network's map is a block."""
        rows = [[self._read(measure, block, runs) for runs in sides] for sides in self.people]
        return np.array([first - others[0] if others else first for first, *others in rows])

    def departures(self, block: int) -> np.ndarray:
        return departures(self.values(MAPS, block), paired=len(self.people[0]) == 2)

    def _read(self, measure: str, block: int, members: Members) -> np.ndarray:
        if measure == MAPS:
            return self.measured.map(block, members)
        if measure == AMPLITUDE:
            return np.log(self.measured.amplitudes(members))
        return fisher_z(self.measured.connectivity(members))


@dataclass(frozen=True)
class Family:
    """A measure's blocks, corrected together."""

    model: LinearModel
    blocks: Sequence[Tested]

    @cached_property
    def p(self) -> list[np.ndarray]:
        """Each block's corrected p values."""
        largest = np.max([each.largest for each in self.blocks], axis=0)
        return [corrected_p(each.score, largest) for each in self.blocks]


def run_family(
    sample: Sample,
    measure: str,
    model: LinearModel,
    n_flips: int,
    seed: int,
    *,
    tfce: Neighbours | None = None,
    each: Each = one_by_one,
) -> Family:
    """Test every column of a measure, with one block in memory for each thread.

    Maps have enough points to tell how precise each person is, so they are weighted. They are
    tested point by point, or by TFCE over the neighbours in ``tfce``.
    """
    blocks, enhancer = range(sample.n_blocks(measure)), None
    if measure == MAPS:
        summed = sum(each(sample.departures, blocks, "Weighing"))
        model = replace(model, weights=precision_weights(np.asarray(summed)))
        enhancer = Enhancer(tfce, model.degrees_of_freedom) if tfce else None
    test, title = FlipTest(model, n_flips, seed), f"Testing {measure}"
    tested = each(lambda block: test.run(sample.values(measure, block), enhancer), blocks, title)
    return Family(model, list(tested))
