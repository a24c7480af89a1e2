"""The hierarchy as a tree of small pictures: deeper layers on the left, their children beside."""

from itertools import chain

from markupsafe import Markup

from demand_bids.reports.figures.charts import (
    BLUE,
    CHARACTER_WIDTH,
    FAINT,
    GREY,
    INK,
    MUTED,
    RED,
    document,
    element,
    shorten,
)
from demand_bids.reports.networks import Network
from demand_bids.reports.page import known, number

WIDTH = 1120
MOST_COLUMNS, FEWEST_COLUMNS = 7, 6
GAP, BRANCH, BUS, HEADING, TEXT = 8, 26, 22, 18, 40
STRONG_SUPPORT, WEAK_SUPPORT, WEAK_SHARE = 0.8, 0.5, 0.1
# Firm, middling and weak links.
_STROKES = ((MUTED, 2.5, None), (GREY, 1.5, None), (GREY, 1.2, "2 3"))
_ROLE_ORDER = ("meta", "canonical", "sub", "other")


def draw_tree(layers: list[list[Network]], *, linked: bool = True) -> Markup:
    """``layers`` runs from the finest. With ``linked``, a click goes to the network's card."""
    return _Tree(layers, linked).svg()


def _weakness(child: Network) -> int:
    """0 for a firm link, 1 for a middling one and 2 for a weak one; by share without a support."""
    support = child.row["support"]
    if not known(support):
        return 1 + bool(child.row["parent_share"] < WEAK_SHARE)
    return int(support < STRONG_SUPPORT) + int(support < WEAK_SUPPORT)


class _Tree:
    def __init__(self, layers: list[list[Network]], linked: bool) -> None:
        self.layers, self.linked = layers, linked
        deeper = len(layers) - 1
        families = [len(parent.children) for parent in layers[1]] if deeper else [len(layers[0])]
        columns = min(max(max(families) + deeper, FEWEST_COLUMNS), max(MOST_COLUMNS, deeper + 3))
        self.per_row = columns - deeper
        self.width = (WIDTH - deeper * BRANCH + GAP) / columns - GAP - 0.5
        thumbnail = layers[0][0].thumbnail
        self.picture_height = (self.width - 8) * thumbnail.height / thumbnail.width
        self.height = self.picture_height + TEXT + 4
        self.links: list[str] = []
        self.nodes: list[str] = []

    def svg(self) -> Markup:
        depth = len(self.layers)
        if depth == 1:
            bottom = self._leaves(self.layers[0], HEADING, None)
        else:
            bottom = HEADING
            for root in chain.from_iterable(reversed(self.layers[1:])):
                bottom = bottom if root.parent else self._family(root, bottom)
            bottom = self._left_out([leaf for leaf in self.layers[0] if not leaf.parent], bottom)
        headings = [
            element("text", f"Layer {layer}", x=self._left(layer), y=13, font_size=13, fill=INK)
            for layer in range(1, depth + 1)
        ]
        parts = [*headings, *self.links, *self.nodes]
        return document(parts, WIDTH, bottom + 2, "The hierarchy of networks", "group")

    def _left(self, layer: int) -> float:
        return 1 + (len(self.layers) - layer) * (self.width + GAP + BRANCH)

    def _family(self, parent: Network, top: float) -> float:
        """Draw a deeper network and all below it from ``top``, and return where they end."""
        layer = parent.row["layer"]
        self._node(parent, self._left(layer), top + BUS)
        stem = (self._left(layer) + self.width, top + BUS + self.height / 2)
        if layer == 2:
            bottom = self._leaves(parent.children, top, stem)
        else:
            bottom = top
            for child in parent.children:
                middle = bottom + BUS + self.height / 2
                self._link(child, stem, f"V{middle:.0f}H{self._left(layer - 1):.0f}")
                self._annotate(child, self._left(layer - 1) + 2, bottom + BUS - 3)
                bottom = self._family(child, bottom)
        return max(bottom, top + BUS + self.height) + (6 if parent.parent is None else 0)

    def _left_out(self, leaves: list[Network], top: float) -> float:
        if not leaves:
            return top
        self.nodes.append(
            element(
                "text", "Left out of the tree", x=self._left(1), y=top + 22, font_size=13, fill=INK
            )
        )
        return self._leaves(leaves, top + 22, None)

    def _leaves(self, leaves: list[Network], top: float, stem: tuple[float, float] | None) -> float:
        ordered = sorted(
            leaves, key=lambda leaf: (_weakness(leaf), _ROLE_ORDER.index(leaf.row["role"]))
        )
        above = BUS if stem else GAP
        for position, leaf in enumerate(ordered):
            row, column = divmod(position, self.per_row)
            left = self._left(1) + column * (self.width + GAP)
            y = top + row * (self.height + above) + above
            self._node(leaf, left, y)
            if stem:
                self._link(leaf, stem, f"V{y - 15:.0f}H{left + 12:.0f}V{y:.0f}")
                self._annotate(leaf, left + 17, y - 3)
        return top + -(-len(leaves) // self.per_row) * (self.height + above)

    def _link(self, child: Network, stem: tuple[float, float], onwards: str) -> None:
        path = f"M{stem[0]:.0f} {stem[1]:.0f}h{(BRANCH + GAP) // 2}{onwards}"
        colour, width, dashes = _STROKES[_weakness(child)]
        link = element(
            "path", d=path, fill="none", stroke=colour, stroke_width=width, stroke_dasharray=dashes
        )
        # Links share a trunk, where the firmest should lie on top.
        self.links.insert(0, link)

    def _annotate(self, child: Network, left: float, baseline: float) -> None:
        """Write the link's support, and any second parent."""
        support, second = child.row["support"], child.second_parent
        words = [f"{support:.0%}"] * known(support) + ([f"also {second.number}"] if second else [])
        if words:
            text = element("text", " · ".join(words), x=left, y=baseline, font_size=11, fill=MUTED)
            self.nodes.append(text)

    def _node(self, network: Network, left: float, top: float) -> None:
        width, text_top = self.width, self.picture_height + 4
        score = network.row["split_half_r"]
        title = f"{network.number} {network.name}".strip()
        flagged = bool(network.cautions)
        status = "⚠ artefact?" if flagged else network.role
        parts = [
            element("title", "; ".join(filter(None, [title, network.role, *network.cautions]))),
            element(
                "rect",
                width=width,
                height=self.height,
                rx=6,
                fill="#fff",
                stroke=RED if flagged else "#ccd2da",
            ),
            element(
                "image",
                href=network.thumbnail.uri,
                x=4,
                y=4,
                width=width - 8,
                height=self.picture_height,
            ),
            element("circle", cx=12, cy=text_top + 12, r=5, fill=network.colour),
            element(
                "text",
                shorten(title.replace(" + ", "+"), int((width - 24) / (CHARACTER_WIDTH + 1.7))),
                x=22,
                y=text_top + 16,
                font_size=12,
                font_weight=600,
                fill=INK,
            ),
            element(
                "text",
                shorten(status, int((width - 66) / (CHARACTER_WIDTH - 0.6))),
                x=7,
                y=text_top + 32,
                fill=RED if flagged else MUTED,
            ),
        ]
        if known(score):
            colour = RED if network.unreliable else BLUE
            meter = {"x": width - 64, "y": text_top + 25, "height": 6, "rx": 2}
            parts += [
                element("rect", None, width=22, fill=FAINT, **meter),
                element("rect", None, width=22.0 * max(score, 0), fill=colour, **meter),
                element(
                    "text",
                    number(score),
                    x=width - 6,
                    y=text_top + 32,
                    text_anchor="end",
                    fill=RED if network.unreliable else None,
                ),
            ]
        node = element("g", Markup("").join(parts), transform=f"translate({left:.0f} {top:.0f})")
        self.nodes.append(element("a", node, href=f"#{network.anchor}") if self.linked else node)
