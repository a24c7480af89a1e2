"""Why a fit has the layers that it has, and how its optimisation went."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from demand_bids.derivatives.schema import ResultInfo
from demand_bids.log import count
from demand_bids.reports.figures.charts import BLUE, GREEN, GREY, ORANGE, Axis, Chart
from demand_bids.reports.page import Figure, number

_SIZE = (266, 200)
_CRITERIA = (("wr", BLUE), ("wd", ORANGE), ("wc", GREEN))


class Finding(NamedTuple):
    title: str
    text: str
    figures: list[Figure]


def findings(info: ResultInfo) -> list[Finding]:
    """From a decomposition.json: one for each rank decision, then one for the optimisation."""
    found = [_rank(evidence) for evidence in info["RankEvidence"]]
    if info["Settings"]["ranks"] and not found:
        given = ", ".join(map(str, info["Settings"]["ranks"]))
        found.append(Finding("Ranks", f"The ranks were given with --ranks: {given}.", []))
    if info["Layers"]:
        found.append(_optimisation(info))
    return found


def _rank(evidence: dict[str, Any]) -> Finding:
    layer, rank = evidence["layer"], evidence["rank"]
    figures = []
    for key, (title, label, caption, threshold) in _profiles(layer).items():
        if values := evidence.get(key):
            level = evidence.get(threshold)
            chart = _by_component(title, Axis.around(label, values, level or 0, 0), values, rank)
            positions = np.arange(len(values)) + 1
            chart.dots(positions[:rank], values[:rank], BLUE, 2)
            chart.dots(positions[rank:], values[rank:], GREY, 2)
            if level:
                chart.level(level, "threshold")
            figures.append(Figure(title, chart.svg(), caption))
    if evidence.get("wr"):
        figures.append(_criteria(evidence))
    text = evidence["reason"]
    if evidence.get("structure") is not None:
        text += (
            f" The strongest maps stand out by {number(evidence['structure'], 1)}; noise stays "
            f"below {number(evidence['structure_threshold'], 1)}."
        )
    title = f"Layer {layer}: {count(rank, 'network')}" if rank else f"No layer {layer}"
    return Finding(title, text, figures)


def _profiles(layer: int) -> dict[str, tuple[str, str, str, str]]:
    """For each falling series of a decision: title, axis, caption and the key of its threshold."""
    if layer == 1:
        spectrum, source = ("Singular value", "Of the cleaned data."), "a fit with too many maps"
    else:
        source = f"layer {layer - 1}'s time courses"
        spectrum = ("Eigenvalue", f"Of the correlations between {source}.")
    return {
        "spectrum": ("Spectrum", *spectrum, "spectrum_threshold"),
        "merge_strengths": (
            "What each map adds",
            "Strength over noise",
            "To a fit with one map fewer.",
            "merge_threshold",
        ),
        "qr_diagonal": ("Pivoted QR", "Diagonal of R", f"Of {source}.", ""),
    }


def _by_component(
    title: str, y: Axis, values: list[float], rank: int, legend: Sequence[tuple[str, str]] = ()
) -> Chart:
    x = Axis("Component", 0, max(len(values), rank) + 1, whole=True)
    chart = Chart(title, x, y, size=_SIZE, legend=legend)
    if rank:
        chart.cut(rank + 0.5, f"rank {rank}")
    return chart


def _criteria(evidence: dict[str, Any]) -> Figure:
    legend = [(key.upper(), colour) for key, colour in _CRITERIA]
    y = Axis("Lowest to highest", 0, 1.15)
    chart = _by_component("The paper's criteria", y, evidence["wr"], evidence["rank"], legend)
    for key, colour in _CRITERIA:
        values = np.nan_to_num(np.array(evidence[key], dtype=float))
        # The k-th value speaks for a cut after k components.
        scaled = (values - values.min()) / (np.ptp(values) or 1)
        chart.line(np.arange(len(values)) + 1.5, scaled, colour, width=1.2)
    return Figure(chart.alt, chart.svg(), "Weighted ratio, difference and correlation.")


def _optimisation(info: ResultInfo) -> Finding:
    figures = [
        _loss(f"Loss of layer {layer}", entry["Loss"], "Iteration")
        for layer, entry in enumerate(info["Layers"], 1)
        if len(entry["Loss"] or ())
    ]
    text = "A curve shows how far the objective was above its last value, as a share of its first."
    if tuning := info["Backpropagation"]:
        curve, steps = tuning["loss_curve"], tuning["steps_kept"]
        if steps:
            moved = " and ".join(_small(share) for share in tuning["moved"])
            text += (
                f" Backpropagation kept {count(steps, 'step')}, which lowered the summed loss by "
                f"{_small(1 - curve[-1] / curve[0])} and moved the layers' weights by {moved}."
            )
            figures.append(_loss("Backpropagation", curve, "Step"))
        else:
            text += " Backpropagation kept no step, so it changed nothing."
    return Finding("Optimisation", text, figures)


def _small(share: float) -> str:
    return np.format_float_positional(100 * share, 2, fractional=False, trim="-") + "%"


def _loss(title: str, curve: list[float], step: str) -> Figure:
    values = np.array(curve, dtype=float)
    excess = 100 * (values - values[-1]) / (abs(values[0]) or 1)
    steps = np.arange(len(values))
    x = Axis(step, 0, max(len(values) - 1, 1), whole=True)
    chart = Chart(title, x, Axis.around("Above the end (%)", excess), size=_SIZE)
    chart.line(steps, excess, BLUE, width=1.8)
    if len(values) <= 30:
        chart.dots(steps, excess, BLUE, 2.2)
    return Figure(title, chart.svg())
