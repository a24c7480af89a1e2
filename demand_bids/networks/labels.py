"""A user's own names and artefact labels: reading their table, and laying it over the app's."""

import unicodedata
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from demand_bids.errors import BadDataError
from demand_bids.files.tables import is_missing, numbers, plain_text, read_table
from demand_bids.networks.artefacts import FLAGS
from demand_bids.networks.hierarchy import with_roles
from demand_bids.networks.matching import correlate
from demand_bids.networks.naming import MIN_CONFIDENCE, Scores, score_pairs
from demand_bids.networks.table import set_aside

NO_NAME = "none"
USERS_FLAG = "user"
_COLUMNS = ("layer", "component", "template", "artefact", "fit")
_ALIASES = {"artifact": "artefact", "name": "template"}
_YES = {"yes", "y", "true", "1", "1.0", USERS_FLAG, *FLAGS}
_NO = {"no", "n", "false", "0", "0.0", "none"}


class Label(NamedTuple):
    """One row. None leaves things as they are; ``fit`` says which maps the row was written for."""

    layer: int
    component: int
    template: str | None
    artefact: bool | None
    fit: str | None


def read_labels(path: Path) -> dict[int, Label]:
    """The rows that say something, by line number."""
    table = _with_known_columns(read_table(path), path)
    table = table[~table[["template", "artefact"]].map(is_missing).all(axis=1).astype(bool)]
    layers, components = (_counts(table, column, path) for column in _COLUMNS[:2])
    labels: dict[int, Label] = {}
    lines: dict[tuple[int, int, str | None], int] = {}
    for row, layer, component in zip(table.itertuples(), layers, components, strict=True):
        where = f"{path}, line {row.Index}"
        fit = None if is_missing(row.fit) else row.fit.lower()
        name, verdict = _name(row.template, where), _verdict(row.artefact, where)
        labels[row.Index] = Label(layer, component, name, verdict, fit)
        first = lines.setdefault((layer, component, fit), row.Index)
        if labels[first] != labels[row.Index]:
            raise BadDataError(f"{where}: line {first} labels the same map. Keep one of them.")
    return labels


def _with_known_columns(table: pd.DataFrame, path: Path) -> pd.DataFrame:
    table = table.rename(columns={old: new for old, new in _ALIASES.items() if new not in table})
    lacking = [column for column in _COLUMNS if column not in table]
    for column in table.columns.difference(_COLUMNS):
        if meant := get_close_matches(column, lacking, cutoff=0.8):
            raise BadDataError(f"{path} has a column {column!r}. Did you mean {meant[0]}?")
    if {"layer", "component"} & set(lacking) or {"template", "artefact"} <= set(lacking):
        raise BadDataError(
            f"{path} needs the columns layer and component, and template or artefact or both. "
            f"It has: {', '.join(table.columns)}."
        )
    return table.assign(**dict.fromkeys(lacking, ""))


def _counts(table: pd.DataFrame, column: str, path: Path) -> list[int]:
    values = numbers(table, column, path)
    for (line, cell), value in zip(table[column].items(), values, strict=True):
        if not (value >= 1 and value.is_integer()):
            raise BadDataError(
                f"{path}, line {line}: {column} is {cell!r}. Write a whole number from 1; "
                "the report's map 1.12 is layer 1, component 12."
            )
    return [int(value) for value in values]


def _name(cell: str, where: str) -> str | None:
    name = unicodedata.normalize("NFC", plain_text(" ".join(cell.split())))
    if "Cc" in map(unicodedata.category, name):
        raise BadDataError(f"{where}: the name {name!r} holds a control character. Retype it.")
    return None if is_missing(name) else name


def _verdict(cell: str, where: str) -> bool | None:
    words = {word.strip() for word in cell.lower().split(",")}
    if is_missing(cell):
        return None
    if not (words <= _YES or words <= _NO):
        raise BadDataError(f"{where}: artefact is {cell!r}. Write yes or no, or leave it empty.")
    return words <= _YES


def apply_labels(
    table: pd.DataFrame,
    labels: Sequence[Label],
    maps: Sequence[np.ndarray],
    templates: Mapping[str, np.ndarray],
    coordinates: np.ndarray | None,
) -> pd.DataFrame:
    """The networks table with these labels, and the roles and links that follow from them.

    ``maps`` are each layer's, upright. A name of the user's has no confidence.
    """
    table, preferred = table.copy(), []
    spellings = {name.casefold(): name for name in templates}
    for label in labels:
        row = sum(map(len, maps[: label.layer - 1])) + label.component - 1
        values = maps[label.layer - 1][label.component - 1]
        name = label.template
        if name is not None and name not in templates:
            name = spellings.setdefault(name.casefold(), name)
        named = name is not None and name.lower() != NO_NAME
        flagged = pd.notna(table.loc[row, "artefact"])
        if label.artefact and not flagged:
            table.loc[row, "artefact"] = USERS_FLAG
        elif flagged and (label.artefact is False or (label.artefact is None and named)):
            _restore(table, row, values, maps[label.layer :])
        if name is not None:
            table.loc[row, ["template", "confidence"]] = [name if named else None, np.nan]
            preferred.append(row)
        if name and name in templates and name != table.loc[row, "nearest_template"]:
            scores = score_pairs(values[None], templates[name][None], coordinates)
            table.loc[row, ["nearest_template", *Scores._fields]] = [name, *np.ravel(scores)]
    return with_roles(set_aside(table), maps, templates, preferred)


def _restore(
    table: pd.DataFrame, row: int, values: np.ndarray, deeper: Sequence[np.ndarray]
) -> None:
    """Clear a flag. The map took no part in the next layer, so it joins the nearest map there."""
    table.loc[row, "artefact"] = None
    if table.loc[row, "confidence"] >= MIN_CONFIDENCE:
        table.loc[row, "template"] = table.loc[row, "nearest_template"]
    if deeper and pd.isna(table.loc[row, "parent"]):
        r = correlate(values[None], deeper[0])[0]
        if r.max() > 0:
            table.loc[row, ["parent", "parent_share"]] = [r.argmax() + 1, r.max() ** 2]
