"""Why a fit has the layers that it has, and how its optimisation went."""

from typing import Any, NamedTuple

import numpy as np

from demand_bids.log import count
from demand_bids.reports.charts import BLUE, GREEN, GREY, ORANGE, Axis, Chart
from demand_bids.reports.page import Figure, number

_CRITERIA = (("wr", BLUE), ("wd", ORANGE), ("wc", GREEN))


class Finding(NamedTuple):
    title: str
    text: str
    figures: list[Figure]


def findings(info: dict[str, Any]) -> list[Finding]:
    """From a decomposition.json: one for each rank decision, then one for the optimisation."""
    found = [_rank(evidence) for evidence in info["RankEvidence"]]
    if info["Settings"]["ranks"]:
        given = ", ".join(map(str, info["Settings"]["ranks"]))
        found.insert(0, Finding("Ranks", f"The ranks were given with --ranks: {given}.", []))
    if info["Layers"]:
        found.append(_optimisation(info))
    return found


def _rank(evidence: dict[str, Any]) -> Finding:
    layer, rank = evidence["layer"], evidence["rank"]
    figures = []

    def chart(title: str, label: str, *values: Any, **options: Any) -> Chart:
        size = max(len(values[0]), rank + 1)
        x = Axis("Component", 0, size + 1, whole=True)
        return Chart(title, x, Axis.around(label, *values, 0), **options)

    def finish(drawn: Chart, caption: str) -> None:
        if rank:
            drawn.cut(rank + 0.5, f"rank {rank}")
        figures.append(Figure(drawn.alt, drawn.svg(), caption))

    if len(spectrum := evidence["spectrum"]):
        threshold = evidence["spectrum_threshold"]
        label = "Singular value" if layer == 1 else "Eigenvalue"
        drawn = chart("Spectrum", label, spectrum, threshold or 0)
        _profile(drawn, spectrum, rank)
        if threshold:
            drawn.level(threshold, "threshold")
        source = (
            "the data" if layer == 1 else f"the correlations of layer {layer - 1}'s time courses"
        )
        finish(drawn, f"{label}s of {source}.")
    if len(diagonal := evidence["qr_diagonal"]):
        drawn = chart("Pivoted QR", "Diagonal of R", diagonal)
        _profile(drawn, diagonal, rank)
        finish(drawn, "Of a fit with too many maps. A gap marks the rank.")
    criteria = {key: np.array(evidence[key], dtype=float) for key, _ in _CRITERIA}
    if any(map(len, criteria.values())):
        legend = [(key.upper(), colour) for key, colour in _CRITERIA]
        longest = np.ones(max(map(len, criteria.values())))
        drawn = chart("Rank criteria", "Share of maximum", longest, legend=legend)
        for key, colour in _CRITERIA:
            values = np.nan_to_num(criteria[key])
            top = np.abs(values).max(initial=0) or 1
            drawn.line(np.arange(len(values)) + 1, np.abs(values) / top, colour)
        finish(drawn, "The paper's weighted ratio, difference and correlation.")
    text = evidence["reason"]
    if evidence["coupling"] is not None and evidence["coupling_null"] is not None:
        text += (
            f" The coupling of the time courses is {number(evidence['coupling'])}, against "
            f"{number(evidence['coupling_null'])} for copies shifted in time."
        )
    title = f"Layer {layer}: {count(rank, 'network')}" if rank else f"No layer {layer}"
    return Finding(title, text, figures)


def _profile(chart: Chart, values: list[float], rank: int) -> None:
    positions = np.arange(len(values)) + 1
    chart.dots(positions[:rank], values[:rank], BLUE, 2.2)
    chart.dots(positions[rank:], values[rank:], GREY, 2.2)


def _optimisation(info: dict[str, Any]) -> Finding:
    figures = [
        _loss(f"Loss of layer {layer}", entry["Loss"], "Iteration")
        for layer, entry in enumerate(info["Layers"], 1)
        if len(entry["Loss"] or ())
    ]
    text = "Each curve is the objective, less its last value, as a share of its first value."
    if tuning := info["Backpropagation"]:
        curve, steps = tuning["loss_curve"], tuning["steps_kept"]
        if steps:
            moved = " and ".join(f"{100 * share:.2g}%" for share in tuning["moved"])
            text += (
                f" Backpropagation kept {count(steps, 'step')}, which lowered the summed loss by "
                f"{100 * (1 - curve[-1] / curve[0]):.2g}% and moved the layers' maps by {moved}."
            )
            figures.append(_loss("Backpropagation", curve, "Step"))
        else:
            text += " Backpropagation kept no step, so it changed nothing."
    return Finding("Optimisation", text, figures)


def _loss(title: str, curve: list[float], step: str) -> Figure:
    values = np.array(curve, dtype=float)
    excess = 100 * (values - values[-1]) / (abs(values[0]) or 1)
    steps = np.arange(len(values))
    x = Axis(step, 0, max(len(values) - 1, 1), whole=True)
    chart = Chart(title, x, Axis.around("Above the end (%)", excess), size=(360, 180))
    chart.line(steps, excess, BLUE, width=1.8)
    if len(values) <= 30:
        chart.dots(steps, excess, BLUE, 2.2)
    return Figure(title, chart.svg())
