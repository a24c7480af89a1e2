"""What a page's viewer needs to draw any network again: its values, and where the points lie."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from demand_bids.networks.naming import REGION_LEVEL
from demand_bids.reports.packing import Packed, pack
from demand_bids.reports.views import View
from demand_bids.reports.views.base import Scene

# Values under a floor, in percent of the peak, are left out. It is the first of these with which a
# result's maps fit into so many characters.
FLOORS, MAP_CHARACTERS = (5, 10, 15, 20, 30, 50, 70), 1_000_000
MOST_PERCENT = np.iinfo(np.int8).max


class Levels(NamedTuple):
    """A map in whole percents of its peak (int8), and its strongest point."""

    percents: np.ndarray
    strongest: int

    @classmethod
    def of(cls, values: np.ndarray) -> "Levels":
        """``values`` have a peak of 1."""
        percents = np.rint(100 * values).clip(-MOST_PERCENT, MOST_PERCENT)
        return cls(percents.astype(np.int8), int(np.abs(values).argmax()))


class Viewable(NamedTuple):
    """A network on the card ``anchor``.

    ``relatives`` go by their kind, such as parent, and give a title and another card. ``template``
    is the key of its own region.
    """

    anchor: str
    levels: Levels
    template: str | None
    relatives: Mapping[str, tuple[str, str]]


class Region(NamedTuple):
    """Boolean ``points`` to outline. A ``common`` region is offered for every network."""

    title: str
    points: np.ndarray
    common: bool


class Viewer(NamedTuple):
    """``facts`` are written as JSON, and name the ``arrays`` by their keys."""

    facts: dict[str, Any]
    arrays: list[Packed]


def build_viewer(view: View, networks: Sequence[Viewable], regions: Mapping[str, Region]) -> Viewer:
    arrays = []

    def keep(packed: Packed) -> str:
        arrays.append(packed)
        return packed.key

    def describe(scene: Scene) -> dict[str, Any]:
        # Without the gaps, the points count up in even steps, which take next to no room.
        filled = scene.points >= 0
        own = scene.arrays | {"filled": filled, "held": scene.points[filled]}
        keys = {name: keep(pack(array)) for name, array in own.items()}
        return {"kind": scene.kind, "arrays": keys, **scene.facts}

    # Points are numbered anew as the scenes meet them. Those finer than any scene are left out.
    scenes = view.scenes()
    drawn = pd.unique(np.concatenate([scene.points[scene.points >= 0] for scene in scenes]))
    numbers = np.full(len(networks[0].levels.percents), -1, dtype=np.int32)
    numbers[drawn] = np.arange(len(drawn))
    floor, maps = _pack_maps(np.array([network.levels.percents[drawn] for network in networks]))
    facts = {
        "count": len(drawn),
        "point": view.point,
        "labels": [view.labels[point] for point in drawn] if view.labels else [],
        "level": round(100 * REGION_LEVEL),
        "floor": floor,
        "ceiling": MOST_PERCENT,
        "maps": keep(maps),
        "outlines": keep(pack(np.array([r.points[drawn] for r in regions.values()], dtype=bool))),
        "regions": [
            {"key": key, "title": region.title, "common": region.common}
            for key, region in regions.items()
        ],
        "networks": [
            {
                "anchor": network.anchor,
                "strongest": int(numbers[network.levels.strongest]),
                "template": network.template,
                "relatives": network.relatives,
            }
            for network in networks
        ],
        "scenes": [describe(scene.of(numbers)) for scene in scenes],
    }
    return Viewer(facts, arrays)


def _pack_maps(percents: np.ndarray) -> tuple[int, Packed]:
    for floor in FLOORS:
        percents *= np.abs(percents) >= floor
        if len((packed := pack(percents)).text) <= MAP_CHARACTERS:
            break
    return floor, packed
