"""Where a tree's networks and links lie: deeper layers on the left, their children beside."""

from collections.abc import Sequence
from itertools import chain
from typing import Generic, NamedTuple

from demand_bids.reports.figures.charts import GREY, INK, MUTED
from demand_bids.reports.nodes import AnyNode, Node, in_order
from demand_bids.reports.page import known

WIDTH = 1120
MOST_COLUMNS, FEWEST_COLUMNS = 7, 6
GAP, BRANCH, BUS, HEADING, MARGIN = 8, 26, 26, 18, 4

Point = tuple[float, float]


class Stroke(NamedTuple):
    colour: str
    width: float
    dotted: bool


# By a link's weakness.
STROKES = (Stroke(INK, 2.4, False), Stroke(GREY, 1.4, False), Stroke(MUTED, 1.4, True))


class Link(NamedTuple):
    """``words`` give its support and any second parent, and start at ``place``."""

    weakness: int
    corners: list[Point]
    words: str
    place: Point


class TreeLayout(Generic[AnyNode]):
    """In pixels from the top left. ``layers`` runs from the finest.

    A node is ``width`` × ``height``: a picture of this ``aspect`` (height over width) inside a
    ``MARGIN``, above ``text_height``.
    """

    def __init__(
        self, layers: Sequence[Sequence[AnyNode]], aspect: float, text_height: float
    ) -> None:
        self._depth = len(layers)
        deeper = self._depth - 1
        families = [len(parent.children) for parent in layers[1]] if deeper else [len(layers[0])]
        columns = min(max(max(families) + deeper, FEWEST_COLUMNS), max(MOST_COLUMNS, deeper + 3))
        self._per_row = columns - deeper
        self.width = (WIDTH - deeper * BRANCH + GAP) / columns - GAP - 0.5
        self.picture_height = (self.width - 2 * MARGIN) * aspect
        self.height = MARGIN + self.picture_height + text_height
        self.nodes: list[tuple[AnyNode, Point]] = []
        self.links: list[Link] = []
        self.headings: list[tuple[str, Point]] = [
            (f"Layer {layer}", (self._left(layer), 13)) for layer in range(1, self._depth + 1)
        ]
        self.bottom = self._place(layers) + 2
        # Links share a trunk, where the firmest should lie on top.
        self.links.sort(key=lambda link: -link.weakness)

    def _place(self, layers: Sequence[Sequence[AnyNode]]) -> float:
        if self._depth == 1:
            return self._leaves(in_order(layers[0]), HEADING, None)
        bottom: float = HEADING
        for root in chain.from_iterable(reversed(layers[1:])):
            bottom = bottom if root.parent else self._family(root, bottom)
        if apart := [leaf for leaf in layers[0] if not leaf.parent]:
            self.headings.append(("Left out of the tree", (self._left(1), bottom + 22)))
            return self._leaves(apart, bottom + 22, None)
        return bottom

    def _left(self, layer: int) -> float:
        return 1 + (self._depth - layer) * (self.width + GAP + BRANCH)

    def _family(self, parent: AnyNode, top: float) -> float:
        """Place a deeper network and all below it from ``top``, and return where they end."""
        layer = parent.row["layer"]
        self.nodes.append((parent, (self._left(layer), top + BUS)))
        stem = (self._left(layer) + self.width, top + BUS + self.height / 2)
        if layer == 2:
            bottom = self._leaves(parent.children, top, stem)
        else:
            bottom = top
            for child in parent.children:
                self._link(child, stem, (self._left(layer - 1), bottom + BUS))
                bottom = self._family(child, bottom)
        return max(bottom, top + BUS + self.height) + (6 if parent.parent is None else 0)

    def _leaves(self, leaves: Sequence[AnyNode], top: float, stem: Point | None) -> float:
        above = BUS if stem else GAP
        for position, leaf in enumerate(leaves):
            row, column = divmod(position, self._per_row)
            left = self._left(1) + column * (self.width + GAP)
            corner = (left, top + row * (self.height + above) + above)
            self.nodes.append((leaf, corner))
            if stem:
                self._link(leaf, stem, corner)
        return top + -(-len(leaves) // self._per_row) * (self.height + above)

    def _link(self, child: Node, stem: Point, corner: Point) -> None:
        """From the parent's right side to the top of the child, whose top left is ``corner``."""
        (left, top), trunk = corner, stem[0] + (BRANCH + GAP) / 2
        bus = top - BUS + 8
        corners = [stem, (trunk, stem[1]), (trunk, bus), (left + 12, bus), (left + 12, top)]
        support, second = child.row["support"], child.second_parent
        words = [f"{support:.0%}"] * known(support) + ([f"also {second.number}"] if second else [])
        self.links.append(Link(child.weakness, corners, " · ".join(words), (left + 18, top - 4)))
