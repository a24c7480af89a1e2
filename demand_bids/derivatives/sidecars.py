"""Tables and images are written with a JSON sidecar that says what they hold."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.files.tables import encode_table
from demand_bids.files.text import encode_json

_GRID_FIELDS = {"res": "Resolution", "den": "Density"}
_STANDARD_SPACE = re.compile(
    r"MNI152(Lin|NLin(2009[abc]|6)(Sym|Asym))|MNI305|MNIColin27|ICBM452(Air|Warp5)Space|IXI549Space"
    r"|fsaverage([3-6]|Sym)?|fsLR|NIHPD|OASIS30AntsOASISAnts|OASIS30Atropos|Talairach|UNCInfant"
)


def described_table(
    name: Name, suffix: str, table: pd.DataFrame, columns: Mapping[str, Any], **fields: Any
) -> dict[Path, str]:
    """The TSV with ``columns`` in their order, and its sidecar. A description is text or a dict."""
    undescribed = set(table.columns) - set(columns)
    if undescribed:
        raise KeyError(f"the {suffix} table has columns without a description: {undescribed}")
    described = {
        column: {"Description": text} if isinstance(text, str) else text
        for column, text in columns.items()
    }
    return {
        name.file(f"{suffix}.tsv"): encode_table(table.reindex(columns=list(columns))),
        name.file(f"{suffix}.json"): encode_json({**fields, **described}),
    }


def image_sidecar(name: Name, suffix: str, description: str, **fields: Any) -> dict[Path, str]:
    content = {"Description": description, **grid_fields(name), **fields}
    return {name.file(f"{suffix}.json"): encode_json(content)}


def grid_fields(name: Name) -> dict[str, str]:
    """BIDS asks for these wherever a name has ``res``, ``den`` or a space that it lacks."""
    fields = {
        field: f"The grid that the input calls {key}-{name.get(key)}."
        for key, field in _GRID_FIELDS.items()
        if name.get(key)
    }
    if not _STANDARD_SPACE.fullmatch(name.get("space") or ""):
        # BIDS's word for "as in the input".
        fields["SpatialReference"] = "orig"
    return fields
