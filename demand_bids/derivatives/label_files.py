"""Where a user's labels lie, and whether they were written for the maps that are there now."""

import hashlib
import json
from pathlib import Path
from typing import Any, NamedTuple

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.schema import ResultInfo
from demand_bids.errors import BadDataError
from demand_bids.log import count
from demand_bids.networks.labels import Label, read_labels

LABELS = "labels.tsv"
# Without vowels and digits, no spreadsheet takes an identifier for a number, a date or a word.
_LETTERS = "bcdfghjkmnpqrstw"
_UNKNOWN_FIT = "unknown"


class Labels(NamedTuple):
    """The rows that hold for a result, and sentences about what was not applied."""

    rows: list[Label]
    warnings: list[str]


def is_users(path: Path) -> bool:
    """Whether a file is a table of labels, or an editor's copy of one."""
    return f"_{Path(LABELS).stem}" in path.name


def identify_fit(info: ResultInfo) -> str:
    """Eight letters that change whenever the maps do."""
    layers = [
        [layer["Rank"], layer["ExplainedVariance"], layer["Loss"]]
        for layer in info.get("Layers", [])
    ]
    digest = hashlib.sha256(json.dumps(layers).encode()).digest()
    return "".join(_LETTERS[byte % len(_LETTERS)] for byte in digest[:8])


def find_labels(root: Path, name: Name, info: ResultInfo) -> Labels:
    """``name`` holds ``desc``. Raises if a row names a map that the result does not have."""
    path = root / name.file(LABELS)
    if not _exists(path):
        misses = sorted(other.name for other in path.parent.glob(f"{path.stem}*"))
        return Labels([], [f"{miss} is not read. Save it as {path.name}." for miss in misses[:1]])
    fit, ranks, labels = identify_fit(info), info["Ranks"], _dated(path, info)
    current = {line: label for line, label in labels.items() if label.fit == fit}
    for line, (layer, component, *_) in current.items():
        if layer > len(ranks) or component > ranks[layer - 1]:
            raise BadDataError(
                f"{path}, line {line}: there is no map {layer}.{component}, since the ranks are "
                f"{' '.join(map(str, ranks)) or 'none'}. Correct or remove the row."
            )
    if len(current) == len(labels):
        return Labels(list(current.values()), [])
    warning = (
        f"{path.name}: {count(len(labels) - len(current), 'row')} written for maps that have since "
        "been refitted, and not applied. Check each against the present maps, then write "
        f"{fit} in a column named fit."
    )
    return Labels(list(current.values()), [warning])


def labels_before(root: Path, name: Name, replaced: ResultInfo | None) -> list[list[Any]]:
    """For ``EarlierLabels``: the rows that are there before a result is written, with their fit."""
    path = root / name.file(LABELS)
    return [list(label) for label in _dated(path, replaced).values()] if _exists(path) else []


def _exists(path: Path) -> bool:
    return path.exists() or path.is_symlink()


def _dated(path: Path, info: ResultInfo | None) -> dict[int, Label]:
    """A row that names no fit is for the present one, unless it was there before that was made."""
    earlier = {tuple(row[:-1]): row[-1] for row in info.get("EarlierLabels", [])} if info else {}
    present = identify_fit(info) if info else _UNKNOWN_FIT
    return {
        line: label._replace(fit=label.fit or earlier.get(label[:-1], present))
        for line, label in read_labels(path).items()
    }
