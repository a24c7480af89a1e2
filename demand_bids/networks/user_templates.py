"""The user's own templates: maps or labels in an image, named by the TSV beside it."""

import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine
from scipy import ndimage

from demand_bids.errors import BadDataError
from demand_bids.files.tables import is_missing, numbers, read_table
from demand_bids.files.text import require_content
from demand_bids.log import log
from demand_bids.preparation.label_images import as_labels
from demand_bids.preparation.loading import (
    affine_in_mm,
    is_oriented,
    load_nifti,
    read_array,
    reading,
)
from demand_bids.spaces.cifti import is_cifti, open_cifti
from demand_bids.spaces.geometry import CiftiGeometry, Geometry, SurfaceGeometry
from demand_bids.spaces.parcels import ParcelGeometry

MAX_TEMPLATES = 1024
MAX_VALUES = 2**30

_EXTENSION = re.compile(r"(\.(dscalar|dlabel|func|label|shape))?\.(nii|gii)(\.gz)?$", re.IGNORECASE)
_HEMISPHERE = re.compile(r"(^|_)hemi-[LR](?=[_.])")
# Colour codes and control characters, which the XML of GIFTI, CIFTI and SVG files cannot hold.
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]")


@dataclass(frozen=True, eq=False)
class TemplateFile:
    """``values`` is grid × n: a map for each name, or one image that holds ``labels``.

    ``frame`` places the grid: an affine (NIfTI), brain models (CIFTI) or the number of left
    vertices (GIFTI).
    """

    path: Path
    names: list[str]
    values: np.ndarray
    labels: np.ndarray | None
    frame: Any

    def sample(self, geometry: Geometry) -> dict[str, np.ndarray]:
        """Each template over the points of a run."""
        if isinstance(geometry, ParcelGeometry):
            if geometry.atlas is None:
                raise BadDataError(
                    f"{self.path} cannot be laid over parcels whose places are unknown. Give "
                    "--atlas-image, or leave it out."
                )
            dense = np.array(list(self.sample(geometry.dense).values()), dtype=np.float32)
            return dict(zip(self.names, geometry.average(dense), strict=True))
        if self.values.ndim == 4:
            rows = self._sample_volume(geometry)
        elif isinstance(geometry, CiftiGeometry) and not isinstance(self.frame, int):
            rows = geometry.extract(self._align_grayordinates(geometry.brain_models))
        elif isinstance(geometry, SurfaceGeometry) and self._fits_mesh(geometry):
            rows = geometry.extract(self.values)
        else:
            raise self._mismatch("is not on the run's mesh or in its format")
        maps = rows if self.labels is None else rows == self.labels[:, None]
        if not maps.any():
            raise self._mismatch("is empty everywhere inside the run's mask")
        return dict(zip(self.names, maps, strict=True))

    def _fits_mesh(self, geometry: SurfaceGeometry) -> bool:
        mesh = (geometry.n_left, geometry.mask.size)
        return isinstance(self.frame, int) and (self.frame, len(self.values)) == mesh

    def _sample_volume(self, geometry: Geometry) -> np.ndarray:
        coordinates = geometry.coordinates()
        if coordinates is None:
            raise self._mismatch("is a volume, and the run's vertices have no known coordinates")
        voxels = apply_affine(np.linalg.inv(self.frame), np.nan_to_num(coordinates, nan=1e6)).T
        order = 1 if self.labels is None else 0
        return np.array(
            [
                ndimage.map_coordinates(volume, voxels, order=order, mode="grid-constant")
                for volume in np.moveaxis(self.values, 3, 0)
            ]
        )

    def _align_grayordinates(self, target: Any) -> np.ndarray:
        """The values on other brain models; an atlas often leaves out or adds some structures."""
        source = self.frame
        meshes = source.nvertices.keys() & target.nvertices.keys()
        if any(source.nvertices[name] != target.nvertices[name] for name in meshes):
            raise self._mismatch("is not on the run's mesh")
        if source.affine is not None and target.affine is not None:  # noqa: SIM102
            if not np.allclose(source.affine, target.affine, atol=1e-3):
                raise self._mismatch("has its voxels on another grid than the run")
        rows = {key: row for row, key in enumerate(_grayordinates(source))}
        padded = np.vstack([self.values, np.zeros_like(self.values[:1])])
        return padded[[rows.get(key, -1) for key in _grayordinates(target)]]

    def _mismatch(self, cause: str) -> BadDataError:
        return BadDataError(
            f"{self.path} {cause}. Give an image in the run's own space and format, "
            "or choose another --space."
        )


def _grayordinates(models: Any) -> list[tuple[Any, ...]]:
    return list(zip(models.name, models.vertex.tolist(), *models.voxel.T.tolist(), strict=True))


def read_templates(path: Path) -> TemplateFile:
    """A NIfTI or CIFTI image, or either file of a GIFTI pair, with the names of its templates.

    One frame of whole numbers is a label image. Without a TSV, templates go by their numbers.
    """
    values, frame = _read_image(path)
    values[~np.isfinite(values)] = 0
    labels = None
    if values.shape[-1] == 1 and (whole := as_labels(values)) is not None:
        values = whole.astype(np.float32)
        labels = np.unique(whole[whole != 0]).astype(np.int64)
    elif values.shape[-1] == 1 and values.any():
        log.warning("%s does not hold whole numbers, so it is read as one map, not labels.", path)
    if not values.any():
        raise BadDataError(f"{path} holds only zeros. Check that it is the right file.")
    keys = np.arange(1, values.shape[-1] + 1) if labels is None else labels
    if len(keys) > MAX_TEMPLATES:
        raise BadDataError(
            f"{path} holds {len(keys):,} maps or labels; the limit is {MAX_TEMPLATES:,}. "
            "Check that it is the right file."
        )
    table = names_path(path)
    if table is None:
        names = [f"template {key}" for key in keys]
    else:
        names = _read_names(table, keys.tolist(), path, labelled=labels is not None)
    return TemplateFile(path, names, values, labels, frame)


def template_files(path: Path) -> list[Path]:
    """The image, then whatever else is read with it: its other hemisphere, and its names."""
    names = [_HEMISPHERE.sub(rf"\1hemi-{side}", path.name) for side in "LR"]
    pair = [path.with_name(name) for name in names if path.suffix == ".gii"]
    return list(dict.fromkeys(filter(None, [path, *pair, names_path(path)])))


def names_path(path: Path) -> Path | None:
    """The TSV with the image's name, if there is one. A GIFTI pair's has no ``hemi``."""
    stem = _EXTENSION.sub("", _HEMISPHERE.sub("", path.name).lstrip("_"))
    table = path.with_name(f"{stem}.tsv")
    return table if table.exists() or table.is_symlink() else None


def _read_image(path: Path) -> tuple[np.ndarray, Any]:
    require_content(path)
    if not _EXTENSION.search(path.name):
        raise BadDataError(
            f"{path} is not a NIfTI, CIFTI or GIFTI image. Give the image itself; "
            "the TSV of names lies beside it under the same name."
        )
    with reading(path):
        if is_cifti(path):
            matrix, axes = open_cifti(path)
            if len(axes) != 2 or not isinstance(axes[1], nib.cifti2.BrainModelAxis):
                raise BadDataError(f"{path} is not a dscalar or dlabel file. Check the file.")
            return _read_values(path, matrix).T, axes[1]
    if ".gii" in path.name.lower():
        left, right = (_read_hemisphere(path, side) for side in "LR")
        with reading(path):
            return np.vstack([left, right]), len(left)
    image = load_nifti(path)
    if len(image.shape) < 3 or sum(size > 1 for size in image.shape[3:]) > 1:
        raise BadDataError(f"{path} has the shape {image.shape}, not 3D or 4D. Check the file.")
    if not is_oriented(image):
        log.warning("%s has no orientation (neither qform nor sform), so may be misplaced.", path)
    values = _read_values(path, image.dataobj)
    return values.reshape((*values.shape[:3], -1), order="F"), affine_in_mm(image)


def _read_values(path: Path, proxy: Any) -> np.ndarray:
    if np.prod(proxy.shape, dtype=float) > MAX_VALUES:
        raise BadDataError(
            f"{path} holds more than {MAX_VALUES:,} values. Resample it to larger voxels."
        )
    with reading(path), np.errstate(over="ignore"):
        return read_array(path, proxy).astype(np.float32)


def _read_hemisphere(path: Path, side: str) -> np.ndarray:
    if not _HEMISPHERE.search(path.name):
        raise BadDataError(
            f"{path} holds one hemisphere. Name the two files alike, with hemi-L and hemi-R."
        )
    half = path.with_name(_HEMISPHERE.sub(rf"\1hemi-{side}", path.name))
    with reading(half):
        return np.column_stack([array.data for array in nib.load(half).darrays]).astype(np.float32)


def _read_names(path: Path, keys: list[int], image: Path, *, labelled: bool) -> list[str]:
    """A name for each label, or each volume from 1: by ``index``, or else by row."""
    table = read_table(path)
    if "name" not in table:
        raise BadDataError(
            f"{path} has no column `name` (it has {', '.join(table.columns)}). "
            "Give it a header row with the columns `index` and `name`."
        )
    names = [" ".join(_CONTROL.sub(" ", name).split()) for name in table["name"]]
    what = "label" if labelled else "volume"
    if "index" in table:
        indices = numbers(table, "index", path).tolist()
        _refuse_repeats([f"{index:g}" for index in indices], "index", path)
        if not labelled and sorted(indices) == list(range(len(keys))):
            indices = [index + 1 for index in indices]
        by_index = dict(zip(indices, names, strict=True))
    else:
        by_index = dict(zip(keys, names, strict=False))
    # A label table may list more than the image holds, as look-up tables do.
    if len(names) != len(keys) and not (labelled and "index" in table):
        raise BadDataError(
            f"{path} has {len(names)} rows, but {image.name} has {len(keys)} {what}s. "
            f"Give one row to each {what}."
        )
    for key in keys:
        if is_missing(by_index.get(key, "")):
            raise BadDataError(f"{path} has no name for {what} {key} of {image.name}. Add one.")
    chosen = [by_index[key] for key in keys]
    _refuse_repeats(chosen, "name", path)
    return chosen


def _refuse_repeats(cells: list[str], column: str, path: Path) -> None:
    repeated = [cell for cell, count in Counter(cells).items() if count > 1]
    if repeated:
        raise BadDataError(f"{path} has the {column} {repeated[0]!r} twice. Make each one unique.")
