"""How a result shows itself in a notebook: its tree and its table."""

from base64 import b64encode

from demand_bids.derivatives.records import Record
from demand_bids.reports.figures.tree import draw_tree
from demand_bids.reports.networks import draw_model
from demand_bids.reports.page import render
from demand_bids.reports.views import choose_view


def summary(record: Record) -> str:
    """An HTML fragment. The tree is an image, so that its style stays out of the notebook's."""
    model = tree = None
    if record.ranks:
        model = draw_model(record, choose_view(record.geometry, record.name.get("space")))
        tree = b64encode(draw_tree(model.layers, linked=False).encode()).decode()
    return render("notebook.html", record=record, model=model, tree=tree)
