"""Opening and encoding CIFTI-2 files, and the names of their structures.

nibabel's own loader refuses the voxel sizes of 0 in some of the HCP's files, though they mean
nothing in CIFTI. It also spends half a second on the 91k brain models of every file that it reads
or writes.
"""

import io
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

_HEADER_BYTES = 540
_BLOCK_BYTES = 8 * 2**20
_PASSES = 8


def open_cifti(path: Path) -> tuple[Any, list[Any]]:
    """A proxy for a CIFTI file's matrix, and its nibabel axes; no axes if it is another image."""
    if not is_cifti(path):
        return getattr(nib.load(path), "dataobj", None), []
    proxy = cifti_matrix(path)
    with path.open("rb") as stream:
        axes = _read_axes(stream.read(min(proxy.offset, path.stat().st_size)))
    if tuple(map(len, axes)) != proxy.shape:
        raise ValueError("its matrix does not match its header")
    for axis in axes:
        if isinstance(axis, nib.cifti2.BrainModelAxis) and not _lies_within_bounds(axis):
            raise ValueError("it has vertices beyond their mesh, or voxels beyond their grid")
    return proxy, list(axes)


def is_cifti(path: Path) -> bool:
    """By the intent code, as nibabel tells it."""
    header = _read_header(path)
    return header is not None and 3000 <= header["intent_code"] < 3100


def cifti_matrix(path: Path) -> Any:
    """A proxy for the matrix alone."""
    header = _read_header(path)
    if header is None or int(header["datatype"]) not in nib.nifti1.data_type_codes.value_set():
        raise ValueError("it has no CIFTI-2 header")
    proxy = nib.arrayproxy.ArrayProxy(path, header, mmap=False)
    return proxy.reshape(proxy.shape[4:])


def _read_header(path: Path) -> Any:
    with path.open("rb") as stream:
        block = stream.read(_HEADER_BYTES)
    found = nib.Nifti2Header.may_contain_header(block)
    return nib.Nifti2Header(block, check=False) if found else None


@lru_cache(maxsize=4)
def _read_axes(opening: bytes) -> tuple[Any, ...]:
    try:
        for extension in nib.Nifti2Header.from_fileobj(io.BytesIO(opening), check=False).extensions:
            if isinstance(extension, nib.cifti2.Cifti2Extension):
                matrix = extension.get_content().matrix
                return tuple(matrix.get_axis(axis) for axis in sorted(matrix.mapped_indices))
    except (nib.cifti2.Cifti2HeaderError, KeyError, IndexError) as error:
        raise ValueError(f"its CIFTI-2 header is faulty: {error}") from error
    raise ValueError("it has no CIFTI-2 header")


def _lies_within_bounds(models: Any) -> bool:
    sizes = models.nvertices.items()
    on_mesh = all((models.vertex[models.name == name] < size).all() for name, size in sizes)
    return on_mesh and (models.volume_shape is None or (models.voxel < models.volume_shape).all())


def stream_rows(proxy: Any) -> Iterator[np.ndarray]:
    """Consecutive rows of a matrix, as float32 chunks.

    A file holds one column after another, so each chunk costs a pass through all of it.
    """
    n_rows, n_columns = proxy.shape
    width = max(1, _BLOCK_BYTES // (4 * n_rows))
    height = max(-(-n_rows // _PASSES), _BLOCK_BYTES // (4 * n_columns))
    for top in range(0, n_rows, height):
        chunk = np.empty((min(height, n_rows - top), n_columns), dtype=np.float32)
        for left in range(0, n_columns, width):
            chunk[:, left : left + width] = proxy[:, left : left + width][top : top + height]
        yield chunk


def encode_cifti(rows: np.ndarray, axis: Any, brain_models: Any, intent: str) -> bytes:
    """The file that nibabel writes of float32 ``axis`` × ``brain_models`` values."""
    start, end, rest = nib.Cifti2Header.from_axes([axis]).to_xml().rpartition(b"</Matrix>")
    xml = start + _models_xml(_Same(brain_models)) + end + rest
    header = nib.Nifti2Header()
    header.set_intent(intent)
    header.extensions.append(nib.nifti1.Nifti1Extension("cifti", xml))
    image = nib.Nifti2Image(rows.reshape(1, 1, 1, 1, *rows.shape), None, header, dtype=np.float32)
    return image.to_bytes()


@dataclass(frozen=True, eq=False)
class _Same:
    """A cache's key for an axis, which has no hash and is slow to compare."""

    axis: Any

    def __hash__(self) -> int:
        return id(self.axis)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Same) and other.axis is self.axis


@lru_cache(maxsize=2)
def _models_xml(models: _Same) -> bytes:
    return bytes(models.axis.to_mapping(1).to_xml())


def structure_name(structure: str) -> str:
    """From CIFTI_STRUCTURE_CORTEX_LEFT to left cortex."""
    words = structure.removeprefix("CIFTI_STRUCTURE_").lower().split("_")
    return " ".join(words[-1:] + words[:-1] if words[-1] in ("left", "right") else words)
