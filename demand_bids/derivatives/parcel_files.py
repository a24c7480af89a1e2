"""The images of a parcel series are tables: a row for each parcel, and a column for each map."""

import io
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.schema import component_name
from demand_bids.errors import BadDataError
from demand_bids.files.tables import MAX_TABLE_BYTES, MISSING, decode_table
from demand_bids.files.text import read_text, require_content
from demand_bids.spaces.parcels import Atlas, ParcelGeometry

_PARCEL = "parcel"


def table_path(name: Name, suffix: str) -> Path:
    """BIDS keeps dseg.tsv for the names and colours of a segmentation."""
    return name.file("winners.tsv" if suffix == "dseg" else f"{suffix}.tsv")


def _atlas_path(name: Name) -> Path:
    return name.file("atlas.npz")


def parcel_table(geometry: ParcelGeometry, values: np.ndarray, suffix: str) -> pd.DataFrame:
    """(n ×) point ``values``, with n/a for the parcels that were not analysed."""
    single = "component" if suffix == "dseg" else suffix
    columns = [single] if values.ndim == 1 else map(component_name, range(1, len(values) + 1))
    known = geometry.mask[:, None] | (suffix == "mask")
    cells = np.where(known, geometry.unmask(np.atleast_2d(values)), np.nan)
    table = pd.DataFrame(cells.astype(np.float32), columns=list(columns))
    table.insert(0, _PARCEL, geometry.labels)
    return table


def encode_atlas(name: Name, atlas: Atlas) -> dict[Path, bytes]:
    buffer = io.BytesIO()
    arrays: dict[str, Any] = atlas.pack()
    np.savez_compressed(buffer, **arrays)
    return {_atlas_path(name): buffer.getvalue()}


def _read(path: Path) -> tuple[tuple[str, ...], np.ndarray]:
    text = read_text(path, MAX_TABLE_BYTES)
    if as_written := _read_as_written(text):
        return as_written
    table = decode_table(text, path, [_PARCEL])
    values = table.iloc[:, 1:]
    if _PARCEL not in table or not all(map(pd.api.types.is_numeric_dtype, values.dtypes)):
        raise _edited(path)
    return tuple(label or "n/a" for label in table[_PARCEL]), values.to_numpy(np.float32)


def _read_as_written(text: str) -> tuple[tuple[str, ...], np.ndarray] | None:
    """Twenty times as fast as ``decode_table``; None where a spreadsheet or a label needs that."""
    header, _, body = text.partition("\n")
    rows = [line.partition("\t") for line in body.rstrip("\n").split("\n")]
    labels = tuple(row[0] for row in rows)
    plain = header.startswith(f"{_PARCEL}\t") and "'" not in body and '"' not in body
    if not plain or not all(label and label == label.strip() and cells for label, _, cells in rows):
        return None
    numbers = [cells.replace(MISSING, "nan") for _, _, cells in rows]
    try:
        values = np.loadtxt(numbers, delimiter="\t", comments=None, ndmin=2).astype(np.float32)
    except ValueError:
        return None
    return (labels, values) if values.shape == (len(labels), header.count("\t")) else None


def _edited(path: Path) -> BadDataError:
    return BadDataError(
        f"{path} has been sorted or edited, and does not fit its result. Put it back as it was, "
        "or make it again with --overwrite."
    )


def read_parcel_geometry(root: Path, name: Name) -> ParcelGeometry:
    labels, inside = _read(root / table_path(name, "mask"))
    atlas, path = None, root / _atlas_path(name)
    if path.exists() or path.is_symlink():
        require_content(path)
        atlas = _decode_atlas(path.read_bytes())
    return ParcelGeometry(inside[:, 0] > 0, labels, atlas)


@lru_cache(maxsize=1)
def _decode_atlas(content: bytes) -> Atlas:
    """Every run of a cohort has a copy of the same one."""
    with np.load(io.BytesIO(content)) as arrays:
        return Atlas.unpack(arrays)


def read_parcel_values(root: Path, name: Name, suffix: str, geometry: ParcelGeometry) -> np.ndarray:
    """n × point; as in an image, 0 where the table has no value."""
    path = root / table_path(name, suffix)
    labels, values = _read(path)
    if labels != geometry.labels:
        raise _edited(path)
    return geometry.extract(np.where(np.isnan(values), np.float32(0), values))
