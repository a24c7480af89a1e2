"""The networks of a run or a group, each with its pictures, relatives and scores."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
from markupsafe import Markup

from demand_bids.derivatives.label_files import LABELS
from demand_bids.derivatives.records import Record
from demand_bids.networks.naming import REGION_LEVEL, peaks, upright
from demand_bids.networks.segmentation import label_table
from demand_bids.networks.templates import FULL_NAMES
from demand_bids.reports.nodes import Node, connect
from demand_bids.reports.page import Figure, anchor, for_script
from demand_bids.reports.pictures import Layout, Picture, paint, paint_labels, stain
from demand_bids.reports.viewer import Levels, Region, Viewable, Viewer, build_viewer
from demand_bids.reports.views import View

# Bytes before base64 for all networks of a model, and what a card takes besides its pictures.
NETWORK_BYTES, CARD_BYTES = 2_700_000, 9_000
# Beyond this, labels in the order of the file are only confetti.
MOST_LABELLED_CELLS = 2000


@dataclass(eq=False)
class Network(Node):
    """A node with its pictures. Its ``stain`` is its thumbnail's colour, without the brain.

    A report may add to its card ``charts``, ``scores``, and a design's ICC map as ``reliability``.
    """

    anchor: str
    colour: str
    full_name: str
    whereabouts: str
    signed: bool
    levels: Levels
    layout: Layout
    small_layout: Layout
    picture: Picture
    stain: Picture
    template_picture: Picture | None
    charts: list[Markup] = field(default_factory=list)
    scores: list[tuple[str, str]] = field(default_factory=list)
    reliability: tuple[str, Picture] | None = None

    @property
    def region(self) -> np.ndarray:
        return np.abs(self.levels.percents) > round(100 * REGION_LEVEL)

    @cached_property
    def thumbnail(self) -> Picture:
        return paint(self.small_layout, self.levels.percents / np.float32(100))

    @property
    def facts(self) -> dict[str, Any]:
        """What the page's script sorts, filters and marks it by."""
        scores = ("layer", "component", "parent", "support", "split_half_r", "r")
        return {
            **{key: for_script(self.row[key]) for key in scores},
            "name": self.name,
            "flagged": bool(self.cautions),
            "unreliable": bool(self.unreliable),
            "label": self.label and (self.label.template or ""),
        }

    @property
    def viewable(self) -> Viewable:
        kinds = {"Parent": self.parent, "Second parent": self.second_parent}
        relatives = {kind: (other.title, other.anchor) for kind, other in kinds.items() if other}
        return Viewable(self.anchor, self.levels, self.row["template"], relatives)


@dataclass
class Model:
    """The layers of a record, finest first."""

    record: Record
    view: View
    layers: list[list[Network]]
    segmentations: list[Figure]
    warnings: list[str]
    regions: dict[str, Region]

    def viewer(
        self, others: Sequence[Viewable] = (), regions: dict[str, Region] | None = None
    ) -> Viewer | None:
        """For these networks and ``others`` over the same points, with their own ``regions``."""
        networks = [*(network.viewable for network in self.networks), *others]
        everywhere = self.regions | (regions or {})
        return build_viewer(self.view, networks, everywhere) if networks else None

    @property
    def networks(self) -> list[Network]:
        return [network for layer in self.layers for network in layer]

    @property
    def found(self) -> dict[str, Network]:
        """For the templates that have a canonical network, that of the finest layer."""
        canonical = {
            network.row["template"]: network
            for network in reversed(self.networks)
            if network.row["role"] == "canonical" and not network.cautions
        }
        return {
            name: canonical[name] for name in self.record.info["Templates"] if name in canonical
        }

    @property
    def missing(self) -> list[str]:
        found = self.found
        return [name for name in self.record.info["Templates"] if name not in found]

    @property
    def labels_file(self) -> Path:
        """Inside the output folder."""
        return self.record.named().file(LABELS)

    @property
    def full_names(self) -> dict[str, str]:
        return _full_names(self.record)


def record_anchor(record: Record) -> str:
    return anchor(record.name.but(desc=record.method))


def _full_names(record: Record) -> dict[str, str]:
    """What the built-in abbreviations stand for; nothing if the templates are the user's."""
    return {} if record.info["Settings"]["templates"] else FULL_NAMES


def draw_model(record: Record, view: View, taken: int = 0) -> Model:
    """Each layer's networks, linked to their parents, and each layer's segmentation.

    Other pictures have ``taken`` so many of their bytes.
    """
    table, templates = record.networks, record.templates()
    templates = {name: to_peak(values[None])[0] for name, values in templates.items()}
    layers, segmentations, labels = [], [], record.labels
    for layer in range(1, len(record.ranks) + 1):
        maps = record.maps(layer)
        own = table[table["layer"] == layer]
        key = label_table(own, list(templates)) if labels.rows else record.table("dseg", layer)
        colours, rows = list(key["color"]), own.to_dict("records")
        layers.append(
            [
                _draw(record, view, row, values, colour, templates.get(row["template"]))
                for row, values, colour in zip(rows, to_peak(maps), colours, strict=True)
            ]
        )
        if view.anatomical or maps.shape[1] <= MOST_LABELLED_CELLS:
            picture = paint_labels(view.overview(), record.image("dseg", layer)[0], colours)
            title = f"Strongest network at each {view.point}, layer {layer}"
            segmentations.append(Figure(title, picture, key=f"layer{layer}"))
    _shrink([network for layer in layers for network in layer], NETWORK_BYTES - taken)
    connect(layers, labels.rows)
    regions = {
        name: Region(f"Template {name}", values > REGION_LEVEL, common=True)
        for name, values in templates.items()
    }
    return Model(record, view, layers, segmentations, labels.warnings, regions)


def _shrink(networks: list[Network], budget: int) -> None:
    """Keep a page of very many networks light enough to send around."""
    size = sum(
        len(picture.content)
        for network in networks
        for picture in (network.picture, network.template_picture)
        if picture
    )
    rest = sum(CARD_BYTES + len(network.stain.content) for network in networks)
    room = max(budget - rest, NETWORK_BYTES / 4)
    for network in networks if size > room else ():
        network.picture = network.picture.smaller(room / size)
        if network.template_picture:
            network.template_picture = network.template_picture.smaller(room / size)


def to_peak(maps: np.ndarray) -> np.ndarray:
    """Scaled so that each map's stronger side peaks at ±1."""
    heights = peaks(upright(maps)).astype(np.float32)[:, None]
    return np.divide(maps, heights, out=np.zeros(maps.shape, np.float32), where=heights > 0)


def _draw(
    record: Record,
    view: View,
    row: dict[str, Any],
    values: np.ndarray,
    colour: str,
    template: np.ndarray | None,
) -> Network:
    (main, beside), small = view.detail(values), view.thumbnail()
    return Network(
        row=row,
        anchor=anchor(record.name.but(desc=record.method), row["layer"], row["component"]),
        colour=colour,
        full_name=_full_names(record).get(row["template"], "") * (row["role"] != "meta"),
        whereabouts=view.whereabouts(values),
        signed=bool(values.min() < 0),
        levels=Levels.of(values),
        layout=main,
        small_layout=small,
        picture=paint(main, values, outline=template if view.anatomical else None),
        stain=stain(small, values),
        template_picture=None if template is None else _paint_template(beside, template),
    )


def _paint_template(layout: Layout, template: np.ndarray) -> Picture:
    """In the blue of its outline, so that it is never mistaken for a result."""
    return paint(layout, -np.maximum(template, 0), lossy=True)
