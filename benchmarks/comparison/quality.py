"""The side-by-side comparison, the ablation, and the ranks of real halves."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from benchmarks.comparison.contenders import ABLATIONS, DEFAULT, RIVALS, Contender
from benchmarks.comparison.measures import ALL_READINGS, AS_FOUND, Dataset, Reading, score

# For each of these, more is better.
MEASURES = ("recovery", "within", "identification", "templates", "held_out")
COMPANIONS = ("between", "overlap")


def compare(dataset: Dataset, cache: str, every_setting: bool) -> pd.DataFrame:
    """A row for each setting, reading and layer. DEMAND gets its defaults and no threshold."""
    rows = list(_rows(dataset, DEFAULT, AS_FOUND))
    for rival in RIVALS:
        shortlist = dataset.shortlist.get(rival.method)
        if every_setting or not shortlist or set(rival.options.values()) <= set(shortlist):
            rows += _rows(dataset, replace(rival, cache=cache), ALL_READINGS)
    return pd.DataFrame(rows).drop(columns="seconds")


def ablate(dataset: Dataset) -> pd.DataFrame:
    """A row for each variant of DEMAND and layer."""
    return pd.DataFrame(
        {"variant": variant, **row}
        for variant, contender in ABLATIONS.items()
        for row in _rows(dataset, contender, AS_FOUND)
    )


def automatic_ranks(dataset: Dataset) -> pd.DataFrame:
    """A row for each person: the first-layer rank and the depth that each side gets."""
    rows = []
    for person, sides in enumerate(dataset.people, 1):
        row: dict[str, Any] = {"dataset": dataset.name, "design": dataset.design, "person": person}
        for name, side in zip(("test", "retest"), sides, strict=True):
            layers = DEFAULT.fit(side.data, None)
            row |= {name: len(layers[0]) if layers else 0, f"{name}_depth": len(layers)}
        rows.append(row)
    return pd.DataFrame(rows)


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
    for layer, maps in enumerate(zip(*fits, strict=True), 1):
        for reading in readings:
            yield {
                "dataset": dataset.name,
                "layer": layer,
                "method": contender.method,
                "setting": contender.setting,
                "reading": str(reading),
                "seconds": seconds,
                **score(dataset, maps, layer, reading),
            }
