"""A tree or a network as a figure for a paper, with its text and lines as vectors.

matplotlib is too slow for the reports, and is imported only for this.
"""

import io
from collections.abc import Sequence
from pathlib import Path
from textwrap import wrap
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from demand_bids.derivatives.records import Record, ReferenceRecord, RunRecord
from demand_bids.log import listing
from demand_bids.reports.figures.charts import INK, MUTED, RED, shorten
from demand_bids.reports.figures.tree_layout import (
    MARGIN,
    STROKES,
    WIDTH,
    Point,
    Stroke,
    TreeLayout,
)
from demand_bids.reports.networks import to_peak
from demand_bids.reports.nodes import STRONG_SUPPORT, WEAK_SUPPORT, Node, connect
from demand_bids.reports.page import known, percent
from demand_bids.reports.pictures import WHITE, Tile, paint, ramps
from demand_bids.reports.views import View, choose_view

# Two columns of a journal. The tree's pixels are the unit of length, and ``_POINTS`` is their size.
MILLIMETRES, DPI = 180, 400
_PAD, _FOOT = 8, 36
_POINTS = MILLIMETRES / 25.4 * 72 / (WIDTH + 2 * _PAD)
# Without dates, the same result gives the same file.
_METADATA = {".png": {}, ".svg": {"Date": None}, ".pdf": {"CreationDate": None}}
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "demand-bids",
    "pdf.fonttype": 42,
    "text.parse_math": False,
}
_NOT_IN_A_REFERENCE = {"role": "other", "parent_share": np.nan, "second_parent": np.nan}


def paper_figure(record: Record, path: Path, network: str | None, threshold: float) -> bytes:
    """The tree, or else the ``network`` of that number or name, in the format of ``path``."""
    ending = path.suffix.lower()
    if ending not in _METADATA:
        raise ValueError(f"Expected a file name that ends in .png, .svg or .pdf, got {path.name}.")
    if not 0 <= threshold < 1:
        raise ValueError(f"Expected a threshold from 0 to below 1, got {threshold!r}.")
    layers, buffer = _nodes(record), io.BytesIO()
    with matplotlib.style.context(["default", _STYLE]):
        if network is None:
            figure = _tree(record, layers, threshold)
        else:
            figure = _network(record, _find(layers, network), threshold)
        figure.savefig(buffer, format=ending[1:], dpi=DPI, metadata=_METADATA[ending])
    return buffer.getvalue()


def _nodes(record: Record) -> list[list[Node]]:
    table = record.networks
    if isinstance(record, ReferenceRecord):
        table = table.assign(**_NOT_IN_A_REFERENCE)
    layers = [[*map(Node, rows.to_dict("records"))] for _, rows in table.groupby("layer")]
    connect(layers, record.labels.rows)
    return layers


def _find(layers: list[list[Node]], wanted: str) -> Node:
    nodes = [node for layer in layers for node in layer]
    named = sorted(nodes, key=lambda node: node.row["role"] != "canonical")
    choices = {node.name: node for node in reversed(named) if node.name}
    numbers = {node.number: node for node in nodes}
    if found := (choices | numbers).get(wanted):
        return found
    ranges = ", ".join(f"'{layer[0].number}' to '{layer[-1].number}'" for layer in layers)
    names = f", or one of {listing(sorted(choices))}" if choices else ""
    raise ValueError(f"There is no network {wanted!r}. Give {ranges}{names}.")


def _view(record: Record, zoom: int) -> View:
    mean = record.arrays("quality")["reference"] if isinstance(record, RunRecord) else None
    return choose_view(record.geometry, record.name.get("space"), mean, zoom)


def _tree(record: Record, layers: list[list[Node]], threshold: float) -> Figure:
    thumbnail = _view(record, zoom=1).thumbnail()
    maps = [to_peak(record.maps(layer)) for layer in range(1, len(layers) + 1)]
    pictures = {
        node: paint(thumbnail, values, level=threshold)
        for nodes, rows in zip(layers, maps, strict=True)
        for node, values in zip(nodes, rows, strict=True)
    }
    first = pictures[layers[0][0]]
    layout = TreeLayout(layers, first.height / first.width, text_height=24)
    figure, axes = _canvas(layout.bottom + _FOOT, "white")
    for text, place in layout.headings:
        axes.text(*place, text, size=15 * _POINTS, color=INK)
    for link in layout.links:
        _line(axes, link.corners, STROKES[link.weakness])
        axes.text(*link.place, link.words, size=12 * _POINTS, color=MUTED)
    for node, (left, top) in layout.nodes:
        bottom = top + MARGIN + layout.picture_height
        box = (left + MARGIN, left + layout.width - MARGIN, bottom, top + MARGIN)
        axes.imshow(pictures[node].pixels(), extent=box, interpolation="none")
        # A line may break before a plus, but not after it.
        title = node.title.replace("+ ", "+\N{NO-BREAK SPACE}") + " artefact?" * bool(node.cautions)
        lines = wrap(
            title, int(layout.width / 8.4), max_lines=2, placeholder=" …", break_on_hyphens=False
        )
        colour, place = RED if node.cautions else INK, (left + layout.width / 2, bottom + 1)
        axes.text(
            *place,
            "\n".join(lines),
            size=13 * _POINTS,
            color=colour,
            ha="center",
            va="top",
            linespacing=1,
        )
    signed = any(rows.min() < -threshold for rows in maps)
    _scale(axes, layout.bottom + 28, threshold, signed, dark=False)
    if any(known(node.row["support"]) for node in layers[0]):
        _key_to_links(axes, layout.bottom + 28)
    return figure


def _network(record: Record, node: Node, threshold: float) -> Figure:
    view = _view(record, zoom=3)
    values = to_peak(record.maps(node.row["layer"])[[node.row["component"] - 1]])[0]
    rows, dark = view.detail(values)[0]
    scales = [WIDTH / sum(tile.base.shape[1] for tile in row) for row in rows]
    heights = [max(len(t.base) for t in row) * s for row, s in zip(rows, scales, strict=True)]
    figure, axes = _canvas(36 + sum(heights) + 24 * len(rows) + _FOOT, "black" if dark else "white")
    ink, top = "white" if dark else INK, 36.0
    axes.text(0, 18, shorten(node.title, 80), size=18 * _POINTS, color=ink, weight="bold")
    for row, scale, height in zip(rows, scales, heights, strict=True):
        left = 0.0
        for tile in row:
            tall, wide = np.multiply(tile.base.shape, scale)
            box = (left, left + wide, top + (height + tall) / 2, top + (height - tall) / 2)
            _tile(axes, tile, box, values, threshold, dark, view.anatomical)
            for word, share in ((tile.caption, 0.5), *zip(tile.sides, (0.15, 0.85), strict=False)):
                place, word = (left + share * wide, top + height + 16), word.replace("-", "−")
                axes.text(*place, word, size=14 * _POINTS, color=ink, ha="center")
            left += wide
        top += height + 24
    _scale(axes, top + 28, threshold, bool(values.min() < -threshold), dark)
    return figure


def _canvas(height: float, colour: str) -> tuple[Figure, Axes]:
    inches = (np.array([WIDTH, height]) + 2 * _PAD) * _POINTS / 72
    figure = Figure(figsize=tuple(inches), facecolor=colour)
    axes = figure.add_axes((0, 0, 1, 1), autoscale_on=False)
    axes.set(xlim=(-_PAD, WIDTH + _PAD), ylim=(height + _PAD, -_PAD))
    axes.set_axis_off()
    return figure, axes


def _tile(
    axes: Axes,
    tile: Tile,
    box: tuple[float, float, float, float],
    values: np.ndarray,
    threshold: float,
    dark: bool,
    smooth: bool,
) -> None:
    """The map is enlarged before it is thresholded, which keeps its edges sharp."""
    field, interpolation = tile.blend(values), "bilinear" if smooth else "nearest"
    axes.imshow(tile.base, "gray", vmin=0, vmax=WHITE, extent=box, interpolation=interpolation)
    for sign, stops in zip((1, -1), ramps(dark), strict=True):
        if (sign * field).max() > threshold:
            axes.imshow(
                sign * field,
                _colours(stops).with_extremes(under="none"),
                vmin=threshold + 1e-4,
                vmax=1,
                extent=box,
                interpolation=interpolation,
                interpolation_stage="data",
            )


def _colours(stops: Sequence[str]) -> LinearSegmentedColormap:
    return LinearSegmentedColormap.from_list("", stops)


def _scale(axes: Axes, baseline: float, threshold: float, signed: bool, dark: bool) -> None:
    text: dict[str, Any] = {"size": 13 * _POINTS, "color": "white" if dark else INK}
    (warm, cold), level, left = ramps(dark), percent(threshold), 64
    bars = [(cold[::-1], "−100%", f"−{level}")] * signed + [(warm, level, "100% of the peak")]
    for stops, first, last in bars:
        box = (left, left + 110, baseline + 1, baseline - 11)
        axes.imshow(np.arange(64)[None], _colours(stops), extent=box, interpolation="bilinear")
        axes.text(left - 6, baseline, first, ha="right", **text)
        axes.text(left + 116, baseline, last, **text)
        left += 210


def _key_to_links(axes: Axes, baseline: float) -> None:
    strong, weak, left = percent(STRONG_SUPPORT), percent(WEAK_SUPPORT), WIDTH - 420
    text: dict[str, Any] = {"size": 13 * _POINTS, "color": INK}
    axes.text(left - 12, baseline, "Support of a link", ha="right", **text)
    words = (f"from {strong}", f"from {weak}", f"below {weak}")
    for stroke, meaning in zip(STROKES, words, strict=True):
        _line(axes, [(left, baseline - 5), (left + 36, baseline - 5)], stroke)
        axes.text(left + 44, baseline, meaning, **text)
        left += 140


def _line(axes: Axes, corners: list[Point], stroke: Stroke) -> None:
    axes.plot(
        *np.transpose(corners),
        color=stroke.colour,
        linewidth=stroke.width * _POINTS,
        linestyle=":" if stroke.dotted else "-",
    )
