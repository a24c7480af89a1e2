"""The group's figures of its runs: ranks, template similarity, accuracy; and of several methods."""

from collections import Counter

import numpy as np
import pandas as pd

from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.reports.figures.charts import (
    BLUE,
    GREEN,
    GREY,
    INK,
    ORANGE,
    PURPLE,
    RED,
    Axis,
    Chart,
    jitter,
    shorten,
)
from demand_bids.reports.page import Figure, known, method_name

MOST_TEMPLATES = 24
MEASURES = {
    "template_similarity": "Template similarity",
    "explained_variance": "Variance explained",
    "held_out_variance": "Held-out variance",
    "within_split-half": "Split-half reproducibility",
    "within_retest": "Retest reproducibility",
}
_LAYER_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, GREY)


def cohort_figures(record: GroupRecord) -> list[list[Figure]]:
    """Rows of figures, with a dot or a count for each run."""
    runs, accuracy, similarity = map(record.table, ("runs", "accuracy", "similarity"))
    complete = runs[runs["status"] == "complete"]
    ranks = [[int(rank) for rank in (text or "").split()] for text in complete["ranks"]]
    depth = max(map(len, ranks), default=0)
    first = [_rank_histogram(layer, ranks) for layer in range(1, max(depth, 1) + 1) if ranks]
    first += [_accuracy(accuracy)] if len(accuracy) else []
    return [first, [_similarity(similarity)] if len(similarity) else []]


def _rank_histogram(layer: int, ranks: list[list[int]]) -> Figure:
    counts = Counter(each[layer - 1] if len(each) >= layer else 0 for each in ranks)
    title = f"Ranks of layer {layer}"
    chart = Chart(
        title,
        Axis("Networks", max(min(counts) - 2.5, -0.7), max(counts) + 2.5, whole=True),
        Axis.around("Runs", 0, list(counts.values()), whole=True),
    )
    for rank, total in sorted(counts.items()):
        chart.box((rank - 0.42, rank + 0.42), (0, total), BLUE if rank else GREY)
    return Figure(title, chart.svg(), "0 counts the runs without this layer." * (0 in counts))


def _swarm(chart: Chart, position: float, values: pd.Series, colour: str, width: float) -> None:
    radius = 2.2 if len(values) < 60 else 1.3
    chart.dots(position + 0.6 * width * jitter(len(values)), values, colour, radius)
    middle = values.dropna().median() if values.notna().any() else np.nan
    chart.segments((position - width, middle), (position + width, middle), INK, 2)


def _accuracy(table: pd.DataFrame) -> Figure:
    layers, title = sorted(set(table["layer"])), "Reconstruction accuracy"
    kinds = {"explained_variance": ("in sample", BLUE), "held_out_variance": ("held out", ORANGE)}
    chart = Chart(
        title,
        Axis.of([f"layer {layer}" for layer in layers]),
        Axis.around("Variance explained (%)", 0, 100 * table[list(kinds)]),
        legend=list(kinds.values()),
    )
    for position, layer in enumerate(layers):
        for (column, (_, colour)), offset in zip(kinds.items(), (-0.2, 0.2), strict=True):
            values = 100 * table.loc[table["layer"] == layer, column]
            _swarm(chart, position + offset, values, colour, 0.14)
    return Figure(title, chart.svg(), "A dot is a run; black is the median.")


def _similarity(table: pd.DataFrame) -> Figure:
    title = "Similarity to the templates"
    caption = "Each template's correlation with its best map in a run; black is the median."
    templates = list(dict.fromkeys(table["template"]))
    if len(templates) > MOST_TEMPLATES:
        templates = list(table.groupby("template")["r"].median().nlargest(MOST_TEMPLATES).index)
        caption += f" The {MOST_TEMPLATES} best are shown; similarity.tsv has all."
    layers = dict(zip(sorted(set(table["layer"])), _LAYER_COLOURS, strict=False))
    chart = Chart(
        title,
        Axis.of([shorten(name, 160 // len(templates)) for name in templates]),
        Axis.around("Correlation", 0, table["r"]),
        size=(1110, 250),
        legend=[(f"layer {layer}", colour) for layer, colour in layers.items()],
    )
    slot = 0.8 / len(layers)
    for (template, layer), values in table.groupby(["template", "layer"])["r"]:
        if template in templates and layer in layers:
            position = templates.index(template) - 0.4 + slot * (list(layers).index(layer) + 0.5)
            _swarm(chart, position, values, layers[layer], 0.36 * slot)
    return Figure(title, chart.svg(), caption)


def comparison_figures(table: pd.DataFrame) -> list[Figure]:
    """For each measure, every method's paired difference from the reference, layer by layer."""
    return [_differences(measure, rows) for measure, rows in table.groupby("measure", sort=False)]


def _differences(measure: str, rows: pd.DataFrame) -> Figure:
    rows = rows.sort_values("layer", kind="stable")
    title = MEASURES.get(measure, measure)
    low, high = rows["difference_ci_low"], rows["difference_ci_high"]
    reach = Axis.around("", rows["difference"].abs(), low.abs(), high.abs(), 0).high
    reference = method_name(rows["reference"].iloc[0])
    names = [f"{row.method}, layer {row.layer}" for row in rows.itertuples()]
    chart = Chart(
        title,
        Axis(f"Difference from {reference}", -reach, reach),
        Axis.of(names, downwards=True),
        size=(360, 52 + 22 * len(rows)),
    )
    chart.cut(0, colour=INK)
    for position, row in enumerate(rows.itertuples()):
        ends = (row.difference_ci_low, row.difference_ci_high)
        colour = GREY
        if all(map(known, ends)) and ends[0] * ends[1] > 0:
            colour = BLUE if row.difference > 0 else RED
        chart.segments((ends[0], position), (ends[1], position), colour, 2)
        chart.dots(row.difference, position, colour, 3.5)
    return Figure(title, chart.svg())
