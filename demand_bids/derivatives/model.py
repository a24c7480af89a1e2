"""Adding a fitted model's named layers to a result; for a run or a group."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from demand_bids.decomposition.base import HierarchicalDecomposition, Layer
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.schema import TEMPLATE_STEPS
from demand_bids.networks.columns import NETWORK_COLUMNS
from demand_bids.networks.naming import MIN_CONFIDENCE
from demand_bids.networks.table import name_networks
from demand_bids.networks.templates import Templates
from demand_bids.spaces.geometry import Geometry

_CONTRACT = ("layer", "component", "template", "role", "parent", "r", "dice", "hausdorff_mm")
_COLUMNS = {
    **{column: NETWORK_COLUMNS[column] for column in _CONTRACT},
    "variance_explained": "The map's part of the variance that its layer explains, as a share of "
    "the data's variance.",
    "split_half_r": "Correlation between the network's nearest maps in independent fits to two "
    "halves (of the run; for a group, of the people), capped by how well each resembles it.",
    **NETWORK_COLUMNS,
}


def add_model(
    contents: Contents,
    model: HierarchicalDecomposition,
    geometry: Geometry,
    templates: Templates | None,
    split_half_r: Sequence[np.ndarray],
    motion: np.ndarray | None = None,
    runs: Sequence[int] = (),
) -> tuple[dict[str, Any], list[list[str | None]]]:
    """Add the mask, maps, segmentations and networks.tsv.

    ``motion`` and ``runs`` are a ``Screen``'s.
    Returns the model's entries for decomposition.json, and the name of each map in each layer.
    """
    layers, space = model.layers_, contents.name.get("space")
    naming = name_networks(layers, geometry, space, templates, motion, runs, model.left_out_)
    table = naming.table.assign(
        variance_explained=np.concatenate([[], *map(_variance_shares, layers)]),
        split_half_r=np.concatenate([[], *split_half_r]),
    )
    contents.add_mask(geometry)
    contents.add_table("networks", table, _COLUMNS)
    for number, (layer, (winners, labels)) in enumerate(zip(layers, naming.labels, strict=True), 1):
        contents.add_image("components", geometry, layer.maps, number)
        contents.add_segmentation(geometry, winners, labels, number)
    if templates:
        contents.add_arrays(
            "templates", {"maps": np.rint(templates.maps * TEMPLATE_STEPS).astype(np.int8)}
        )
    info = {
        "Ranks": model.ranks_,
        "Notes": naming.notes,
        "Templates": templates.names if templates else [],
        "MinConfidence": MIN_CONFIDENCE,
        "RankEvidence": getattr(model, "rank_evidence_", []),
        "Backpropagation": getattr(model, "backpropagation_", None),
        "Layers": [
            {
                "Rank": len(layer.maps),
                "Weights": layer.weights if depth else None,
                "Loss": layer.loss_curve,
                "ExplainedVariance": layer.explained_variance,
                "TemplateSimilarity": similarity,
            }
            for depth, (layer, similarity) in enumerate(zip(layers, naming.similarity, strict=True))
        ],
    }
    names = [list(rows) for _, rows in table.groupby("layer")["template"]]
    return info, names


def _variance_shares(layer: Layer) -> np.ndarray:
    """The layer's explained variance, shared out by each component's own energy."""
    energy = np.einsum("kv,kv->k", layer.maps, layer.maps).astype(np.float64)
    return layer.explained_variance * energy / (energy.sum() or 1)
