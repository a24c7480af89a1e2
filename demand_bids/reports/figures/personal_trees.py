"""Everyone's own tree over the group's networks, as one picture for each layer of links."""

import numpy as np
import pandas as pd

from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.reports.figures.charts import FAINT, Axis, Chart, shorten
from demand_bids.reports.networks import Model
from demand_bids.reports.page import Figure, percent
from demand_bids.reports.pictures import paint_categories

MOST_NAMED_PEOPLE = 30
WEAK_SUPPORT = 0.5


def personal_tree_figures(record: GroupRecord, model: Model) -> list[Figure]:
    if record.outdated or len(record.ranks) < 2:
        return []
    links = record.table("trees").dropna(subset=["group_parent"])
    return [_figure(rows, model, int(layer)) for layer, rows in links.groupby("layer")]


def _figure(links: pd.DataFrame, model: Model, layer: int) -> Figure:
    links = links.assign(same=links["parent"] == links["group_parent"])
    networks = links.groupby("component")[["group_parent", "same"]].mean()
    networks = networks.sort_values(["group_parent", "same"], ascending=[True, False])
    people = links.groupby("participant_id")["same"].mean()
    people = people.sort_values(ascending=False, kind="stable").index
    parents, support = (
        links.pivot(index="participant_id", columns="component", values=column)
        .loc[people, networks.index]
        .to_numpy(float)
        for column in ("parent", "support")
    )
    colours = [network.colour for network in model.layers[layer]]
    cells = np.nan_to_num(parents + len(colours) * (support < WEAK_SUPPORT)).astype(int)

    title, width = f"Each person's tree, from layer {layer} to {layer + 1}", 1110
    room = (width - 90) / len(networks)
    names = [
        f"{k}\n{shorten(model.layers[layer - 1][k - 1].name, int(room / 6))}" if room > 16 else ""
        for k in networks.index
    ]
    down = Axis("Person", len(people) + 0.5, 0.5, whole=True)
    if len(people) <= MOST_NAMED_PEOPLE:
        down = Axis.of([shorten(label[4:], 10) for label in people], "Person", downwards=True)
    height = 60 + 14 * min(len(people), MOST_NAMED_PEOPLE)
    legend = [(parent.number, parent.colour) for parent in model.layers[layer]]
    chart = Chart(title, Axis.of(names, " "), down, size=(width, height), legend=legend)
    chart.image(paint_categories(cells, [FAINT, *colours, *map(_pale, colours)]))
    return Figure(
        title,
        chart.svg(),
        "A row is a person and a column is one of the group's networks, coloured by its parent in "
        f"that person's own tree; pale links have a support below {WEAK_SUPPORT}. Columns are "
        "sorted by the group's parents, and rows by how like the group's their tree is. "
        f"{percent(links['same'].mean())} of the links are the group's.",
    )


def _pale(colour: str) -> str:
    return "#" + bytes(255 - (255 - part) // 3 for part in bytes.fromhex(colour[1:])).hex()
