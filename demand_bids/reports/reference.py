"""A run's version of a reference's networks, as its page shows them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from demand_bids.derivatives.records import ReferenceRecord
from demand_bids.group.norms import ratio
from demand_bids.group.overlap import Covered
from demand_bids.networks.naming import REGION_LEVEL, upright
from demand_bids.reports.nodes import WEAK, weakness_of
from demand_bids.reports.page import anchor, known
from demand_bids.reports.pictures import Picture, paint
from demand_bids.reports.viewer import Levels, Region, Viewable
from demand_bids.reports.views import View
from demand_bids.spaces.geometry import Geometry

# Departures are drawn from a two-sided p of 0.001, and saturate at the second z.
SHOWN_Z, FULL_Z = 3.29, 6.0
PICTURE_BYTES = 800_000


@dataclass
class PersonalNetwork:
    """``row`` is its row of networks.tsv. One outside the run's mask has no picture."""

    row: dict[str, Any]
    anchor: str
    picture: Picture | None = None
    departures: Picture | None = None
    peak_place: str = ""
    levels: Levels | None = None
    region: np.ndarray | None = None

    @property
    def title(self) -> str:
        return f"{self.row['layer']}.{self.row['component']} {self.row['template'] or ''}".strip()

    @property
    def peak(self) -> float:
        return abs(float(self.row["peak_z"]))

    @property
    def weak(self) -> bool:
        return weakness_of(self.row["support"]) == WEAK

    @property
    def moved(self) -> bool:
        """Whether the person's tree has it in another cluster than the reference's."""
        return known(self.row["parent"]) and self.row["parent"] != self.row["reference_parent"]


@dataclass
class ReferenceSection:
    record: ReferenceRecord
    layers: list[list[PersonalNetwork]]
    z_range: tuple[float, float] = SHOWN_Z, FULL_Z

    @property
    def networks(self) -> list[PersonalNetwork]:
        return [network for layer in self.layers for network in layer]

    @property
    def picture_bytes(self) -> int:
        return sum(len(p.content) for n in self.networks for p in (n.picture, n.departures) if p)

    @property
    def viewables(self) -> list[Viewable]:
        return [Viewable(n.anchor, n.levels, n.anchor, {}) for n in self.networks if n.levels]

    @property
    def regions(self) -> dict[str, Region]:
        return {
            network.anchor: Region(f"The reference's {network.title}", network.region, common=False)
            for network in self.networks
            if network.region is not None
        }


def draw_reference(record: ReferenceRecord, view: View, geometry: Geometry) -> ReferenceSection:
    """``view`` shows the run's ``geometry``, of which the reference may lack a part."""
    sources, table = geometry.locate(record.geometry), record.networks

    def spread(values: np.ndarray) -> np.ndarray:
        return Covered.gather(values, sources).values

    outlines = iter(_to_peak(upright(spread(record.arrays("templates")["maps"]))))
    layers: list[list[PersonalNetwork]] = []
    for layer in range(1, len(record.ranks) + 1):
        maps = _to_peak(spread(record.maps(layer)))
        z = spread(record.departures(layer)) if record.info["Departures"] else [None] * len(maps)
        rows = table[table["layer"] == layer].to_dict("records")
        layers.append([])
        for row, values, scores in zip(rows, maps, z, strict=True):
            network = PersonalNetwork(row, anchor(record.named(), layer, row["component"]))
            _paint(network, view, values, next(outlines), scores)
            layers[-1].append(network)
    section = ReferenceSection(record, layers)
    _lighten(section.networks, section.picture_bytes)
    return section


def _to_peak(maps: np.ndarray) -> np.ndarray:
    return ratio(maps, np.abs(maps).max(axis=1, keepdims=True))


def _paint(
    network: PersonalNetwork,
    view: View,
    values: np.ndarray,
    outline: np.ndarray,
    z: np.ndarray | None,
) -> None:
    if not values.any():
        return
    network.levels, network.region = Levels.of(values), outline > REGION_LEVEL
    drawn = outline if view.anatomical else None
    network.picture = paint(view.detail(values)[0], values, outline=drawn)
    if z is None or not z.any():
        return
    strongest = (np.abs(z) / np.abs(z).max()) ** 4
    network.peak_place = view.whereabouts(strongest)
    if np.abs(z).max() > SHOWN_Z:
        layout, level = view.detail(strongest)[0], SHOWN_Z / FULL_Z
        network.departures = paint(layout, z / FULL_Z, level=level, outline=drawn, smooth=False)


def _lighten(networks: list[PersonalNetwork], size: int) -> None:
    for network in networks if size > PICTURE_BYTES else ():
        network.picture, network.departures = (
            picture and picture.smaller(PICTURE_BYTES / size)
            for picture in (network.picture, network.departures)
        )
