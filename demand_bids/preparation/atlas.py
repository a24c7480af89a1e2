"""Reading an atlas, and telling which of its parcels each column of a series is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from demand_bids.dataset.atlases import atlas_space, label_table
from demand_bids.errors import BadDataError
from demand_bids.files.compression import inflated_size
from demand_bids.log import listing
from demand_bids.preparation.label_images import as_labels
from demand_bids.preparation.loading import (
    affine_in_mm,
    is_oriented,
    load_nifti,
    open_series,
    read_array,
    reading,
    require_size,
)
from demand_bids.preparation.masking import MAX_MASK_VOXELS
from demand_bids.preparation.parcel_tables import read_labels, whole_numbers
from demand_bids.spaces.cifti import open_cifti
from demand_bids.spaces.parcels import Atlas

# Of a probabilistic map's peak: below this, a voxel is not drawn as part of it.
_LEAST_WEIGHT = 0.1
_REMEDY = "Give --atlas-image the atlas that the series was made with."


@dataclass(frozen=True)
class AtlasFile:
    """``names`` go by the parcels' numbers, and may list more than the image holds."""

    path: Path
    atlas: Atlas
    names: Mapping[int, str]

    def arrange(
        self, header: Sequence[str] | None, has_data: np.ndarray, series: Path
    ) -> tuple[np.ndarray, list[str]]:
        """The number of the parcel in each column of a series, and any warning."""
        order = self._usual_order(has_data, series)
        numbers = whole_numbers(header or ())
        if not header or numbers in (list(range(len(order))), list(range(1, len(order) + 1))):
            return order, []
        if numbers is None:
            numbers = self._by_name(header, order)
        if sorted(numbers) == order.tolist():
            return np.array(numbers), []
        misplaced = [
            name for name, own, usual in zip(header, numbers, order, strict=True)
            if own and own != usual
        ]  # fmt: skip
        if misplaced:
            raise BadDataError(
                f"The columns of {series} are not the parcels of {self.path}: they differ at "
                f"{listing(misplaced)}. {_REMEDY}"
            )
        return order, [
            f"The series names its parcels otherwise than {self.path.name} does, so they were "
            "taken in the order of the atlas's numbers. Check that it is the right atlas."
        ] * bool(self.names)

    def _by_name(self, header: Sequence[str], order: np.ndarray) -> list[int]:
        """0 for a name that the atlas lacks. One that it repeats is taken in order."""
        numbers: dict[str, list[int]] = {}
        for number in order.tolist():
            numbers.setdefault(_plain(self.names.get(number, "")), []).append(number)
        return [(numbers.get(_plain(name)) or [0]).pop(0) for name in header]

    def _usual_order(self, has_data: np.ndarray, series: Path) -> np.ndarray:
        """The parcels of the image or of the table, or HALFpipe's: every number up to the last."""
        present, count = self.atlas.numbers, len(has_data)
        if count == len(present):
            return present
        if count == len(self.names):
            return np.array(sorted(self.names))
        if count == present[-1] and has_data[present - 1].sum() == has_data.sum():
            return np.arange(1, count + 1)
        raise BadDataError(
            f"{series} has {count} columns, but the atlas {self.path} has {len(present)} parcels. "
            f"{_REMEDY}"
        )


def _plain(name: str) -> str:
    """R and spreadsheets respell column names."""
    return "".join(filter(str.isalnum, name.casefold()))


def read_atlas(path: Path) -> AtlasFile:
    """A NIfTI of labels or of one map for each parcel, or a CIFTI dlabel, with its names."""
    files = filter(None, (path, label_table(path)))
    return _read_atlas(path, tuple(file.exists() and file.stat().st_ctime_ns for file in files))


@lru_cache(maxsize=1)
def _read_atlas(path: Path, _changed: object) -> AtlasFile:
    names: dict[int, str] = {}
    if path.name.lower().endswith(".dlabel.nii"):
        atlas, names = _read_dlabel(path)
    else:
        atlas = _read_volume(path)
    if len(atlas.numbers) < 2:
        raise BadDataError(f"{path} holds fewer than two parcels, so it is no atlas. {_REMEDY}")
    present = atlas.numbers.tolist()
    if table := label_table(path):
        names = read_labels(table, present)
        if unnamed := [str(number) for number in present if number not in names]:
            raise BadDataError(
                f"{table} has no row for the labels {listing(unnamed)} of {path.name}. Give each "
                "label a row, with its number in the image as the index."
            )
    return AtlasFile(path, replace(atlas, space=atlas_space(path)).coarsened(), names)


def _read_volume(path: Path) -> Atlas:
    image = load_nifti(path)
    if len(image.shape) < 3 or np.prod(image.shape[:3], dtype=float) > MAX_MASK_VOXELS:
        raise BadDataError(
            f"{path} has the shape {' × '.join(map(str, image.shape))}. An atlas must be a 3D or "
            f"4D image of at most {MAX_MASK_VOXELS:,} voxels."
        )
    if not is_oriented(image):
        raise BadDataError(
            f"{path} has no orientation (neither qform nor sform), so its parcels cannot be "
            "placed. Use the atlas's original image."
        )
    if max(image.shape[3:], default=1) > 1:
        return Atlas(_strongest_map(path), affine_in_mm(image), {}, None)
    values = read_array(path, image.dataobj).reshape(image.shape[:3])
    return Atlas(_parcel_numbers(values, path), affine_in_mm(image), {}, None)


def _parcel_numbers(values: np.ndarray, path: Path) -> np.ndarray:
    labels = as_labels(np.nan_to_num(values, nan=0, posinf=-1))
    if labels is None or labels.min() < 0:
        raise BadDataError(
            f"{path} holds values that are not parcel numbers. An atlas needs whole numbers from "
            "0 up; resample it with nearest-neighbour interpolation."
        )
    return labels


def _strongest_map(path: Path) -> np.ndarray:
    """Overlapping maps, such as DiFuMo's, as the number of the strongest at each voxel."""
    series = open_series([path], "nifti", None)
    with reading(path):
        require_size(path, load_nifti(path).dataobj, inflated_size(path))
    best, winners = np.full(series.n_cells, _LEAST_WEIGHT), np.zeros(series.n_cells, np.int32)
    peaks = []
    for number, frame in enumerate((row for chunk in series.chunks() for row in chunk), 1):
        weights = np.nan_to_num(frame.astype(np.float32))
        peaks.append(weights.argmax())
        weights /= max(weights.max(), np.finfo(np.float32).tiny)
        winners[weights > best] = number
        best = np.maximum(best, weights)
    winners[peaks] = np.arange(1, len(peaks) + 1)
    return winners.reshape(series.shape, order="F")


def _read_dlabel(path: Path) -> tuple[Atlas, dict[int, str]]:
    with reading(path):
        proxy, axes = open_cifti(path)
        if [type(axis) for axis in axes] != [nib.cifti2.LabelAxis, nib.cifti2.BrainModelAxis]:
            raise BadDataError(f"{path} is not a dense CIFTI label file. {_REMEDY}")
        labels, (table, models) = _parcel_numbers(read_array(path, proxy)[0], path), axes
        atlas = _blank(models)
        inside = models.volume_mask
        atlas.volume[tuple(models.voxel[inside].T)] = labels[inside]
        for name, sheet in atlas.sheets.items():
            sheet[models.vertex[models.name == name]] = labels[models.name == name]
    return atlas, {int(key): name for key, (name, _) in table.label[0].items() if key > 0}


def atlas_of_parcels(parcels: Any, space: str | None) -> Atlas:
    """From the nibabel ``ParcelsAxis`` of a ptseries, which lists its vertices and voxels."""
    atlas = _blank(parcels)
    for number, (voxels, vertices) in enumerate(zip(parcels.voxels, parcels.vertices, strict=True)):
        atlas.volume[tuple(np.reshape(voxels, (-1, 3)).astype(int).T)] = number + 1
        for name, members in vertices.items():
            atlas.sheets[name][members] = number + 1
    return replace(atlas, space=space).coarsened()


def _blank(axis: Any) -> Atlas:
    shape = axis.volume_shape or (1, 1, 1)
    if max(np.prod(shape, dtype=float), sum(axis.nvertices.values())) > MAX_MASK_VOXELS:
        raise ValueError("its header declares a grid that is too large for a brain")
    sheets = {name: np.zeros(count, np.int32) for name, count in sorted(axis.nvertices.items())}
    affine = np.eye(4) if axis.affine is None else axis.affine
    return Atlas(np.zeros(shape, np.int32), affine, sheets, None)
