"""The images of a parcel series are tables: a row for each parcel, and a column for each map."""

import io
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.schema import component_name
from demand_bids.errors import BadDataError
from demand_bids.files.tables import read_derivative_table
from demand_bids.files.text import require_content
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
    table = read_derivative_table(path, [_PARCEL])
    values = table.iloc[:, 1:]
    if _PARCEL not in table or not all(map(pd.api.types.is_numeric_dtype, values.dtypes)):
        raise _edited(path)
    return tuple(label or "n/a" for label in table[_PARCEL]), values.to_numpy(np.float32)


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
        with np.load(path) as arrays:
            atlas = Atlas.unpack(arrays)
    return ParcelGeometry(inside[:, 0] > 0, labels, atlas)


def read_parcel_values(root: Path, name: Name, suffix: str, geometry: ParcelGeometry) -> np.ndarray:
    """n × point; as in an image, 0 where the table has no value."""
    path = root / table_path(name, suffix)
    labels, values = _read(path)
    if labels != geometry.labels:
        raise _edited(path)
    return geometry.extract(np.where(np.isnan(values), np.float32(0), values))
