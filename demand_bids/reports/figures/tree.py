"""The hierarchy as an SVG tree of small pictures."""

import numpy as np
from markupsafe import Markup

from demand_bids.reports.figures.charts import (
    BLUE,
    CHARACTER_WIDTH,
    FAINT,
    INK,
    MUTED,
    RED,
    document,
    element,
    shorten,
)
from demand_bids.reports.figures.tree_layout import MARGIN, STROKES, WIDTH, Link, TreeLayout
from demand_bids.reports.networks import Network
from demand_bids.reports.page import known, number
from demand_bids.reports.pictures import Picture, paint

TEXT_HEIGHT = 40


def draw_tree(layers: list[list[Network]], *, linked: bool = True) -> Markup:
    """``layers`` runs from the finest. With ``linked``, a click goes to the network's card."""
    first = layers[0][0]
    brain, name = (
        paint(first.small_layout, np.zeros(len(first.levels.percents))),
        f"{first.anchor}_brain",
    )
    layout = TreeLayout(layers, brain.height / brain.width, TEXT_HEIGHT)
    parts = [element("defs", _image(brain, layout, id=name))]
    parts += [
        element("text", text, x=x, y=y, font_size=13, fill=INK) for text, (x, y) in layout.headings
    ]
    parts += map(_link, layout.links)
    for network, (left, top) in layout.nodes:
        node = element(
            "g", _node(network, layout, name), transform=f"translate({left:.0f} {top:.0f})"
        )
        parts.append(element("a", node, href=f"#{network.anchor}") if linked else node)
    return document(parts, WIDTH, layout.bottom, "The hierarchy of networks", "group")


def _link(link: Link) -> Markup:
    stroke, (x, y) = STROKES[link.weakness], link.place
    line = element(
        "polyline",
        points=" ".join(f"{across:.0f},{down:.0f}" for across, down in link.corners),
        fill="none",
        stroke=stroke.colour,
        stroke_width=stroke.width,
        stroke_dasharray="2 3" if stroke.dotted else None,
    )
    return line + element("text", link.words, x=x, y=y) if link.words else line


def _image(picture: Picture, layout: TreeLayout[Network], id: str | None = None) -> Markup:
    size = {"width": layout.width - 2 * MARGIN, "height": layout.picture_height}
    return element("image", None, id=id, href=picture.uri, x=MARGIN, y=MARGIN, **size)


def _node(network: Network, layout: TreeLayout[Network], brain: str) -> Markup:
    """``brain`` is the id of the picture that lies under every map."""
    width, text_top = layout.width, layout.picture_height + MARGIN
    score = network.row["split_half_r"]
    title = network.title
    words, room = title.replace("+ ", "+").replace(" +", "+"), (width - 24) / (CHARACTER_WIDTH + 1)
    size = 12 if len(words) <= room else 10
    flagged = bool(network.cautions)
    status = "⚠ artefact?" if flagged else network.role
    parts = [
        element("title", "; ".join(filter(None, [title, network.role, *network.cautions]))),
        element(
            "rect",
            width=width,
            height=layout.height,
            rx=6,
            fill="#fff",
            stroke=RED if flagged else "#ccd2da",
        ),
        element("use", href=f"#{brain}"),
        _image(network.stain, layout),
        element("circle", cx=12, cy=text_top + 12, r=5, fill=network.colour),
        element(
            "text",
            shorten(words, int(room * 12 / size)),
            x=22,
            y=text_top + 16,
            font_size=size,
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
    return Markup("").join(parts)
