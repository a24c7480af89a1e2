"""Derivative images, written and read back in the format that the run came in."""

import io
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd
from nibabel.arrayproxy import ArrayProxy

from demand_bids.dataset.entities import Name
from demand_bids.derivatives import parcel_files
from demand_bids.files.compression import gzipped, open_inflated
from demand_bids.files.tables import encode_table
from demand_bids.spaces.cifti import cifti_matrix, encode_cifti, open_cifti
from demand_bids.spaces.geometry import (
    CiftiGeometry,
    Geometry,
    SurfaceGeometry,
    VolumeGeometry,
)
from demand_bids.spaces.parcels import ParcelGeometry

_HEMISPHERES = {"L": "CortexLeft", "R": "CortexRight"}


def image_paths(name: Name, suffix: str, image_format: str) -> list[Path]:
    """The one file of a volume, a CIFTI image or a table of parcels, or the two of a GIFTI pair."""
    if image_format == "parcels":
        return [parcel_files.table_path(name, suffix)]
    labelled = suffix == "dseg"
    if image_format == "gifti":
        ending = f"{suffix}.{'label' if labelled else 'func'}.gii"
        return [name.file(ending, hemi=hemisphere) for hemisphere in _HEMISPHERES]
    if image_format == "cifti":
        return [name.file(f"{suffix}.{'dlabel' if labelled else 'dscalar'}.nii")]
    return [name.file(f"{suffix}.nii.gz")]


def make_images(
    name: Name,
    suffix: str,
    geometry: Geometry,
    values: np.ndarray,
    labels: pd.DataFrame | None = None,
) -> list[Any]:
    """A nibabel image for each of ``image_paths``, of (n ×) point ``values``.

    A dseg's ``labels`` have index, name and color. Parcels give a DataFrame.
    """
    if isinstance(geometry, ParcelGeometry):
        return [parcel_files.parcel_table(geometry, values, suffix)]
    if isinstance(geometry, CiftiGeometry):
        rows, *axes, intent = _cifti_parts(geometry, values, suffix, labels)
        image = nib.Cifti2Image(rows, axes)
        image.nifti_header.set_intent(intent)
        return [image]
    grid = geometry.unmask(values)
    if isinstance(geometry, VolumeGeometry):
        return [_nifti(grid, geometry, name)]
    assert isinstance(geometry, SurfaceGeometry)
    halves = np.split(np.atleast_2d(grid.T), [geometry.n_left], axis=1)
    table = None if labels is None else _colour_table(labels)
    return [
        _gifti(half, structure, table)
        for half, structure in zip(halves, _HEMISPHERES.values(), strict=True)
    ]


def encode_image(
    name: Name,
    suffix: str,
    geometry: Geometry,
    values: np.ndarray,
    labels: pd.DataFrame | None = None,
) -> dict[Path, bytes]:
    """The contents of the files of ``make_images``."""
    paths = image_paths(name, suffix, geometry.format)
    if isinstance(geometry, CiftiGeometry):
        return {paths[0]: encode_cifti(*_cifti_parts(geometry, values, suffix, labels))}
    images = make_images(name, suffix, geometry, values, labels)
    return {path: _encode(image, path) for path, image in zip(paths, images, strict=True)}


def _encode(image: Any, path: Path) -> bytes:
    if path.suffix == ".tsv":
        return encode_table(image).encode(errors="replace")
    content: bytes = image.to_bytes()
    return gzipped(content) if path.suffix == ".gz" else content


def _nifti(grid: np.ndarray, geometry: VolumeGeometry, name: Name) -> Any:
    kind = nib.Nifti1Image if max(grid.shape) < 2**15 else nib.Nifti2Image
    image = kind(grid, geometry.affine, dtype=grid.dtype)
    code = "mni" if geometry.is_standard(name.get("space")) else "aligned"
    image.set_sform(geometry.affine, code)
    image.set_qform(geometry.affine, code)
    image.header.set_xyzt_units("mm")
    return image


ColourTable = dict[int, tuple[str, tuple[float, ...]]]


def _colour_table(labels: pd.DataFrame) -> ColourTable:
    table: ColourTable = {0: ("none", (0.0, 0.0, 0.0, 0.0))}
    for index, label, colour in labels[["index", "name", "color"]].itertuples(index=False):
        table[int(index)] = (label, (*(part / 255 for part in bytes.fromhex(colour[1:])), 1.0))
    return table


def _gifti(rows: np.ndarray, structure: str, table: ColourTable | None) -> Any:
    dtype, intent = (np.float32, "none") if table is None else (np.int32, "label")
    image = nib.GiftiImage(
        darrays=[nib.gifti.GiftiDataArray(row.astype(dtype), intent=intent) for row in rows],
        meta=nib.gifti.GiftiMetaData(AnatomicalStructurePrimary=structure),
    )
    for index, (label, colour) in (table or {}).items():
        entry = nib.gifti.GiftiLabel(index, *colour)
        entry.label = label
        image.labeltable.labels.append(entry)
    return image


def _cifti_parts(
    geometry: CiftiGeometry, values: np.ndarray, suffix: str, labels: pd.DataFrame | None
) -> tuple[np.ndarray, Any, Any, str]:
    """The matrix, its two axes and its intent."""
    rows = np.atleast_2d(geometry.unmask(values).T).astype(np.float32)
    names = [f"{suffix} {number}" for number in range(1, len(rows) + 1)]
    if labels is None:
        return rows, nib.cifti2.ScalarAxis(names), geometry.brain_models, "ConnDenseScalar"
    axis = nib.cifti2.LabelAxis(names, _colour_table(labels))
    return rows, axis, geometry.brain_models, "ConnDenseLabel"


def _read_grid(images: list[Any]) -> np.ndarray:
    """Grid (× n) values of a volume or a GIFTI pair."""
    if isinstance(images[0], nib.GiftiImage):
        return np.vstack([np.column_stack([a.data for a in image.darrays]) for image in images])
    proxy = images[0].dataobj
    layout = (proxy.shape, proxy.dtype, proxy.offset, proxy.slope, proxy.inter)
    with open_inflated(Path(proxy.file_like)) as stream:
        return np.asarray(ArrayProxy(stream, layout, mmap=False))


def read_geometry(root: Path, name: Name, image_format: str) -> Geometry:
    """The geometry that a derivative mask describes."""
    if image_format == "parcels":
        return parcel_files.read_parcel_geometry(root, name)
    paths = [root / path for path in image_paths(name, "mask", image_format)]
    if image_format == "cifti":
        matrix, (_, brain_models) = open_cifti(paths[0])
        return CiftiGeometry(np.asarray(matrix)[0] > 0, brain_models, name.get("space"))
    images = [nib.load(path) for path in paths]
    mask = _read_grid(images) > 0
    if image_format == "gifti":
        return SurfaceGeometry(mask[:, 0], len(images[0].darrays[0].data), name.get("space"))
    return VolumeGeometry(mask, images[0].affine)


def read_values(root: Path, name: Name, suffix: str, geometry: Geometry) -> np.ndarray:
    """The n × point values of a derivative image."""
    if isinstance(geometry, ParcelGeometry):
        return parcel_files.read_parcel_values(root, name, suffix, geometry)
    paths = [root / path for path in image_paths(name, suffix, geometry.format)]
    if isinstance(geometry, CiftiGeometry):
        return geometry.extract(np.asarray(cifti_matrix(paths[0])).T)
    return np.atleast_2d(geometry.extract(_read_grid([nib.load(path) for path in paths])))


def encode_arrays(arrays: Mapping[str, Any]) -> bytes:
    """An uncompressed ``.npz``: what it holds is mostly noise, which deflates slowly and little."""
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    return buffer.getvalue()
