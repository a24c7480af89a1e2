"""The group's figures of reproducibility: people, networks, identification and motion."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.reports.figures.charts import (
    BLUE,
    FAINT,
    GREY,
    INK,
    ORANGE,
    RED,
    Axis,
    Chart,
    jitter,
    shorten,
)
from demand_bids.reports.networks import Model
from demand_bids.reports.page import Figure, known, number, percent
from demand_bids.reports.pictures import paint, paint_matrix

# Viridis.
MATRIX_COLOURS = ("#440154", "#414487", "#2a788e", "#22a884", "#7ad151", "#fde725")
MOST_NAMED_PEOPLE = 20
_SCORES = (("within", BLUE), ("between", ORANGE), ("null", GREY))


class DesignSection(NamedTuple):
    """The figures of one design, in rows."""

    name: str
    repeats: str
    rows: list[list[Figure]]


def design_figures(record: GroupRecord, model: Model) -> list[DesignSection]:
    """For each design that compares people with themselves. Also adds its scores to the cards."""
    summary, people, networks = map(record.table, ("reproducibility", "people", "reliability"))
    designs = []
    for name, design in record.info["Designs"].items():
        if name == "cohort-split":
            continue
        rows = []
        for fit, scores in people[people["design"] == name].groupby("fit", sort=False):
            totals = summary[(summary["design"] == name) & (summary["fit"] == fit)]
            figures = [
                _within_and_between(fit, scores, totals),
                _identification(record, name, fit, totals),
                _against_motion(fit, scores, totals),
            ]
            rows.append([figure for figure in figures if figure])
        for layer, scores in networks[networks["design"] == name].groupby("layer"):
            # The model's names, which the user's labels may have overruled.
            templates = [network.row["template"] for network in model.layers[int(layer) - 1]]
            rows.append([_by_network(int(layer), scores, templates)])
            _add_to_cards(record, model, name, int(layer), scores)
        designs.append(DesignSection(name, design["Repeats"], rows))
    return designs


def _within_and_between(fit: str, people: pd.DataFrame, totals: pd.DataFrame) -> Figure:
    layers = sorted(set(people["layer"]))
    title = f"Within and between people, {fit} fits"
    chart = Chart(
        title,
        Axis.of([f"layer {layer}" for layer in layers]),
        Axis.around("Correlation of maps", 0, *(people[score] for score, _ in _SCORES)),
        size=(360, 290),
        legend=_SCORES,
    )
    radius = 2.4 if len(people) < 60 * len(layers) else 1.4
    for position, layer in enumerate(layers):
        scores = people[people["layer"] == layer]
        x = position + 0.05 * jitter(len(scores))
        chart.segments((x - 0.32, scores["within"]), (x - 0.02, scores["between"]), FAINT, 1)
        for (score, colour), offset in zip(_SCORES, (-0.32, -0.02, 0.28), strict=True):
            chart.dots(x + offset, scores[score], colour, radius)
            total = totals[totals["layer"] == layer]
            beside = position + offset + 0.11
            ends = (total[f"{score}_ci_{end}"] for end in ("low", "high"))
            chart.segments((beside, next(ends)), (beside, next(ends)), INK)
            chart.dots(beside, total[score], INK, 2.6)
    return Figure(title, chart.svg(), "A dot is a person; black is the mean and its 95% interval.")


def _identification(
    record: GroupRecord, design: str, fit: str, totals: pd.DataFrame
) -> Figure | None:
    matrix = record.similarity_matrix(design, fit, 1)
    if matrix is None or len(matrix) < 2 or not np.isfinite(matrix).any():
        return None
    size, title = len(matrix), f"Identification, {fit} fits of layer 1"
    labels = record.info["Designs"][design]["People"]
    names = [shorten(label, 8) for label in labels] if size <= MOST_NAMED_PEOPLE else None
    across = Axis("Person, retest", 0.5, size + 0.5, names=() if names else None, whole=True)
    down = Axis("Person, test", size + 0.5, 0.5, whole=True)
    down = Axis.of(names, "Person, test", downwards=True) if names else down
    chart = Chart(title, across, down, size=(340, 290))
    low, high = np.nanmin(matrix), np.nanmax(matrix)
    chart.image(paint_matrix((matrix - low) / (high - low or 1), MATRIX_COLOURS))
    caption = f"Correlations from {number(low)} (purple) to {number(high)} (yellow)."
    evened = ", allowing for each scan's quality" * (fit == "guided" and not record.outdated)
    for total in totals[totals["layer"] == 1].itertuples():
        caption += (
            f" A person is nearest to themselves in {percent(total.identification)} of the cases"
            f"{evened}; chance is 1 in {int(total.n)}."
        )
    return Figure(title, chart.svg(), caption)


def _against_motion(fit: str, people: pd.DataFrame, totals: pd.DataFrame) -> Figure | None:
    first = people[people["layer"] == 1].dropna(subset=["mean_fd", "within"])
    if len(first) < 2:
        return None
    title = f"Against motion, {fit} fits of layer 1"
    chart = Chart(
        title,
        Axis.around("Mean framewise displacement (mm)", first["mean_fd"]),
        Axis.around("Within a person", first["within"], first["within"].max() - 0.1),
        size=(360, 290),
    )
    chart.dots(first["mean_fd"], first["within"], BLUE, 3 if len(first) < 60 else 2)
    caption = "Too few people for a correlation."
    for total in totals[totals["layer"] == 1].itertuples():
        if known(total.motion_rho):
            caption = f"Spearman's ρ = {number(total.motion_rho)}, p = {total.motion_p:.2g}."
    return Figure(title, chart.svg(), caption)


def _by_network(layer: int, scores: pd.DataFrame, templates: list[str | None]) -> Figure:
    title = f"Each network of layer {layer}, guided fits"
    width = min(1110, max(460, 100 + 64 * len(scores)))
    room = (width - 60) / len(scores)
    names = [
        f"{k}\n{shorten(templates[k - 1] or '', int(room / 6))}" if room > 24 else ""
        for k in scores["component"]
    ]
    columns = [f"{score}{end}" for score, _ in _SCORES for end in ("", "_ci_low", "_ci_high")]
    x = Axis.of(names, " ") if room > 24 else Axis("Network", 0.5, len(scores) + 0.5, whole=True)
    chart = Chart(
        title,
        x,
        Axis.around("Correlation; ICC", 0, scores[[*columns, "icc"]]),
        size=(width, 230),
        legend=(*_SCORES, ("ICC", RED)),
    )
    positions = np.arange(len(scores)) + x.low + 0.5
    for (score, colour), offset in zip(_SCORES, (-0.18, -0.06, 0.06), strict=True):
        ends = [(positions + offset, scores[f"{score}_ci_{end}"]) for end in ("low", "high")]
        chart.segments(ends[0], ends[1], colour)
        chart.dots(positions + offset, scores[score], colour)
    chart.segments((positions + 0.1, scores["icc"]), (positions + 0.3, scores["icc"]), RED, 2.5)
    return Figure(
        title, chart.svg(), "Means with 95% intervals, and the mean ICC inside the network."
    )


def _add_to_cards(
    record: GroupRecord, model: Model, design: str, layer: int, scores: pd.DataFrame
) -> None:
    """Scores for every design, and the ICC map of the best one: a second visit, if there is one."""
    best = "retest" if "retest" in record.info["Designs"] else "split-half"
    # One person has no ICC, and so no image of it.
    shown = design == best and scores["icc"].notna().any()
    icc = np.nan_to_num(record.icc(design, layer)) if shown else None
    for row in scores.itertuples():
        network = model.layers[layer - 1][int(row.component) - 1]
        network.scores += [
            (f"Within / between, {design}", f"{number(row.within)} / {number(row.between)}"),
            (f"ICC, {design}", number(row.icc)),
            (f"Match of its guide, {design}", number(row.guide_r)),
        ]
        if icc is not None and known(row.icc):
            values = np.maximum(icc[int(row.component) - 1], 0.002) * network.region
            network.reliability = (design, paint(network.layout, values, level=0.001, smooth=False))
