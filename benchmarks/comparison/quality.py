"""The side-by-side comparison, and the ablation."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.comparison.contenders import ABLATIONS, DEFAULT, METHODS, RIVALS, Contender
from benchmarks.comparison.measures import ALL_READINGS, AS_FOUND, Dataset, Reading, score

# For each of these, more is better.
MEASURES = ("orthogonal", "prediction", "recovery", "within", "identification", "templates")
COMPANIONS = ("between", "overlap")
ABLATION_PEOPLE = 2


def compare(
    dataset: Dataset, cache: str, every_setting: bool, peers: Sequence[str] = METHODS
) -> pd.DataFrame:
    """A row for each setting, reading and layer. DEMAND gets its defaults and no threshold."""
    rows = list(_rows(dataset, DEFAULT, AS_FOUND))
    for rival in (rival for rival in RIVALS if rival.method in peers):
        shortlist = dataset.shortlist.get(rival.method)
        if every_setting or not shortlist or set(rival.options.values()) <= set(shortlist):
            rows += _rows(dataset, replace(rival, cache=cache), ALL_READINGS)
    return pd.DataFrame(rows).drop(columns="seconds")


def ablate(dataset: Dataset) -> pd.DataFrame:
    """A row for each variant of DEMAND and layer, on the first people."""
    few = replace(dataset, people=dataset.people[:ABLATION_PEOPLE])
    return pd.DataFrame(
        {"variant": variant, **row}
        for variant, contender in ABLATIONS.items()
        for row in _rows(few, contender, AS_FOUND)
    )


def best_of(scores: pd.DataFrame) -> pd.DataFrame:
    """Each method's best value of each measure on its own; the others go with ``within``."""
    groups = scores.groupby(["dataset", "layer", "method"], sort=False)
    best = groups[[measure for measure in MEASURES if measure in scores]].max()
    companions = scores.reindex(columns=[*COMPANIONS, "setting", "reading"])
    return best.join(companions.loc[groups["within"].idxmax()].set_axis(best.index)).reset_index()


def _rows(
    dataset: Dataset,
    contender: Contender,
    readings: Sequence[Reading],
) -> Iterator[dict[str, Any]]:
    started = time.process_time()
    fits = [contender.fit(side.data, dataset.ranks) for side in dataset.sides]
    seconds = (time.process_time() - started) / len(fits)
    for row in score_fits(dataset, fits, readings):
        yield {"method": contender.method, "setting": contender.setting, "seconds": seconds, **row}


def score_fits(
    dataset: Dataset, fits: Sequence[Sequence[np.ndarray]], readings: Sequence[Reading]
) -> Iterator[dict[str, Any]]:
    """A row for each layer and reading, from each side's maps of each layer."""
    for layer, maps in enumerate(zip(*fits, strict=True), 1):
        for reading in readings:
            about = {"dataset": dataset.name, "layer": layer, "reading": str(reading)}
            yield about | score(dataset, maps, layer, reading)
