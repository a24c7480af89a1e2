"""Opening a run's images, and streaming their volumes. Opening reads no more than a header."""

import logging
import math
import operator
import re
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.parsers.expat import ExpatError

import nibabel as nib
import numpy as np
from nibabel.affines import voxel_sizes
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError, HeaderTypeError

from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.compression import InflateError, inflated_size, open_inflated
from demand_bids.files.text import require_content
from demand_bids.spaces.cifti import open_cifti, stream_rows
from demand_bids.spaces.geometry import (
    CiftiGeometry,
    Geometry,
    SurfaceGeometry,
    VolumeGeometry,
)

CHUNK_BYTES = 8 * 2**20
# The most that deflate can shrink anything.
_BEST_COMPRESSION = 1032
_SECONDS = {"sec": 1.0, "msec": 1e-3, "usec": 1e-6, "unknown": 1.0}
# By NIfTI's codes for metres and micrometres.
_MILLIMETRES = {1: 1e3, 3: 1e-3}
_PLAUSIBLE_EXTENT_MM = (3, 2000)
_DAMAGE = (
    *(OSError, EOFError, ValueError, LookupError, TypeError, OverflowError, zlib.error, ExpatError),
    *(InflateError, ImageFileError, HeaderDataError, HeaderTypeError, nib.cifti2.Cifti2HeaderError),
)


@dataclass(frozen=True)
class Series:
    """A run that has not been read yet.

    ``chunks()`` yields consecutive volumes as volume × cell arrays, with the grid flattened in
    Fortran order. ``grid()`` is its geometry with every cell in the mask. ``repetition_time`` is
    the header's, in seconds. ``voxel_volume`` is in mm³, and 0 for a surface.
    """

    path: Path
    shape: tuple[int, ...]
    n_volumes: int
    repetition_time: float | None
    voxel_volume: float
    grid: Callable[[], Geometry]
    chunks: Callable[[], Iterator[np.ndarray]]
    warnings: tuple[str, ...] = ()
    oriented: bool = True

    @property
    def n_cells(self) -> int:
        return math.prod(self.shape)

    def read_all(self) -> np.ndarray:
        """Grid × time, float32."""
        volumes = np.empty((self.n_volumes, self.n_cells), dtype=np.float32)
        start = 0
        for chunk in self.chunks():
            volumes[start : start + len(chunk)] = chunk
            start += len(chunk)
        return volumes.T.reshape((*self.shape, self.n_volumes), order="F")


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn a failure to read an image into a message."""
    require_content(path)
    # nibabel prints what it mends in a header; what it cannot mend is raised.
    mends, silence = logging.getLogger("nibabel.global"), logging.Filter("nothing")
    mends.addFilter(silence)
    try:
        yield
    except PermissionError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}.") from error
    except MemoryError as error:
        raise BadDataError(
            f"{path} declares more than fits in memory. Check the file, or give the job more."
        ) from error
    except _DAMAGE as error:
        cause = " ".join(str(error).split()) or type(error).__name__
        raise BadDataError(
            f"{path} is truncated or corrupt ({cause}). Download or make it again."
        ) from error
    finally:
        mends.removeFilter(silence)


def open_series(paths: Sequence[Path], image_format: str, space: str | None) -> Series:
    if image_format == "gifti":
        return _open_gifti(paths, space)
    return _open_cifti(paths[0], space) if image_format == "cifti" else _open_nifti(paths[0])


def series_in_memory(path: Path, volumes: np.ndarray, affine: np.ndarray) -> Series:
    """x × y × z × time volumes that were made from the image at ``path``."""
    shape, frames = volumes.shape[:3], volumes.reshape((-1, volumes.shape[3]), order="F").T
    step = max(1, CHUNK_BYTES // frames[0].nbytes)
    return Series(
        path,
        shape,
        len(frames),
        None,
        abs(float(np.linalg.det(affine))),
        lambda: VolumeGeometry(np.ones(shape, dtype=bool), affine),
        lambda: (frames[start : start + step] for start in range(0, len(frames), step)),
    )


def load_nifti(path: Path) -> Any:
    """A NIfTI image whose header is sound and promises no more than its file can hold."""
    with reading(path):
        image = nib.load(path)
    if not isinstance(image, nib.Nifti1Image):
        raise BadDataError(f"{path} is not a NIfTI volume. Check that it is the right file.")
    require_size(path, image.dataobj)
    if not np.isfinite(image.affine).all() or np.linalg.matrix_rank(image.affine[:3, :3]) < 3:
        raise BadDataError(f"{path} has no usable affine in its header. Convert the image again.")
    return image


def is_oriented(image: Any) -> bool:
    return bool(image.header["sform_code"] or image.header["qform_code"])


def affine_in_mm(image: Any) -> np.ndarray:
    """A header's unit is believed unless it makes the image far too large or small for any head."""
    factor = _MILLIMETRES.get(int(image.header["xyzt_units"]) & 0x07, 1.0)
    extent = factor * max(map(operator.mul, voxel_sizes(image.affine), image.shape))
    believed = factor if _PLAUSIBLE_EXTENT_MM[0] <= extent <= _PLAUSIBLE_EXTENT_MM[1] else 1.0
    return np.diag([believed, believed, believed, 1.0]) @ image.affine


def read_array(path: Path, proxy: Any) -> np.ndarray:
    """An image's values. No memory is taken for them until the file is known to hold them."""
    with reading(path):
        require_size(path, proxy, inflated_size(path))
        return np.asarray(proxy)


def require_size(path: Path, proxy: Any, held: int | None = None) -> None:
    """``held`` is the file's inflated size, if that is known."""
    if proxy.dtype.kind not in "fiu":
        raise BadDataError(f"{path} holds {proxy.dtype} values. Convert it to real numbers.")
    promised = math.prod(int(size) for size in proxy.shape) * proxy.dtype.itemsize
    most = held or path.stat().st_size * (_BEST_COMPRESSION if path.suffix == ".gz" else 1)
    if min(proxy.shape, default=0) < 1 or promised + proxy.offset > most:
        raise BadDataError(
            f"{path} is truncated or its header is corrupt: its shape, "
            f"{' × '.join(map(str, proxy.shape))}, needs {promised / 2**20:,.0f} MB of memory and "
            "is too large for the size of the file. Download or make it again."
        )


def _open_nifti(path: Path) -> Series:
    image = load_nifti(path)
    shape = tuple(int(size) for size in image.shape)
    if len(shape) < 4 or shape[3] == 1 or math.prod(shape[4:]) > 1:
        raise BadDataError(
            f"{path} is a {3 if math.prod(shape[3:]) == 1 else len(shape)}D image of shape "
            f"{' × '.join(map(str, shape))}, and a run must be 4D. Check that it is the right file."
        )
    header, affine = image.header, affine_in_mm(image)
    unit = nib.nifti1.unit_codes.label.get(int(header["xyzt_units"]) & 0x38, "")
    step = float(header["pixdim"][4])
    # 1 without a unit is what libraries write when nobody has set the value.
    known = unit in _SECONDS and (unit, step) != ("unknown", 1.0)
    warning = "The image's header gives no orientation: left and right may be swapped."
    return Series(
        path,
        shape[:3],
        shape[3],
        round(step * _SECONDS[unit], 6) if known else None,
        abs(float(np.linalg.det(affine))),
        lambda: VolumeGeometry(np.ones(shape[:3], dtype=bool), affine),
        lambda: _stream_nifti(path, image.dataobj),
        () if is_oriented(image) else (warning,),
        is_oriented(image),
    )


def _stream_nifti(path: Path, proxy: Any) -> Iterator[np.ndarray]:
    n_cells, n_volumes = math.prod(proxy.shape[:3]), proxy.shape[3]
    step = max(1, CHUNK_BYTES // (4 * n_cells))
    with reading(path), open_inflated(path) as stream:
        stream.seek(proxy.offset)
        for start in range(0, n_volumes, step):
            size = min(step, n_volumes - start) * n_cells * proxy.dtype.itemsize
            content = stream.read(size)
            if len(content) < size:
                raise EOFError(f"it ends before volume {n_volumes}")
            chunk = np.frombuffer(content, proxy.dtype).reshape(-1, n_cells)
            scaled = (proxy.slope, proxy.inter) != (1, 0)
            yield chunk * np.float64(proxy.slope) + proxy.inter if scaled else chunk
        # gzip compares its checksum only at the end of the stream, which nibabel never reaches.
        stream.read(CHUNK_BYTES)


def _open_cifti(path: Path, space: str | None) -> Series:
    with reading(path):
        matrix, axes = open_cifti(path)
    if [type(axis) for axis in axes] != [nib.cifti2.SeriesAxis, nib.cifti2.BrainModelAxis]:
        raise BadDataError(f"{path} is not a dense CIFTI time series. Check the file.")
    require_size(path, matrix)
    time, brain_models = axes

    def chunks() -> Iterator[np.ndarray]:
        with reading(path):
            yield from stream_rows(matrix)

    return Series(
        path,
        (len(brain_models),),
        len(time),
        float(time.step) if time.unit == "SECOND" else None,
        0.0,
        lambda: CiftiGeometry(np.ones(len(brain_models), dtype=bool), brain_models, space),
        chunks,
    )


def _open_gifti(paths: Sequence[Path], space: str | None) -> Series:
    (n_volumes, n_left, step), (n_right_volumes, n_right, _) = map(_gifti_header, paths)
    if n_volumes != n_right_volumes:
        raise BadDataError(
            f"{paths[0]} has {n_volumes} volumes and {paths[1].name} has {n_right_volumes}. "
            "Make the pair again."
        )

    def hemisphere(path: Path, n_vertices: int) -> np.ndarray:
        with reading(path):
            values = np.column_stack([array.data for array in nib.load(path).darrays])
            values = values.T if len(values) == n_vertices else values
            if values.shape != (n_volumes, n_vertices):
                raise ValueError("its arrays do not match its header")
            return values

    return Series(
        paths[0],
        (n_left + n_right,),
        n_volumes,
        step,
        0.0,
        lambda: SurfaceGeometry(np.ones(n_left + n_right, dtype=bool), n_left, space),
        lambda: iter([np.hstack([hemisphere(paths[0], n_left), hemisphere(paths[1], n_right)])]),
    )


def _gifti_header(path: Path) -> tuple[int, int, float | None]:
    """Volumes, vertices and time step, from the opening text: nibabel reads all or nothing."""
    with reading(path), path.open("rb") as stream:
        text = stream.read(2**20).decode(errors="replace")
        found = {
            key: re.search(rf"{key}\s*=\s*[\"']\s*(\d+)", text)
            for key in ("NumberOfDataArrays", "Dim0", "Dim1")
        }
        arrays, vertices, columns = (int(match[1]) if match else 0 for match in found.values())
        if not arrays or not vertices:
            raise ValueError("it has no GIFTI data array")
    # A single matrix may lie either way round; a mesh has more vertices than a run has volumes.
    columns, vertices = sorted((max(columns, 1), vertices))
    if arrays * columns == 1:
        raise BadDataError(f"{path} holds one volume, and a run needs many. Check the file.")
    stated = re.search(r"TimeStep(?:\]\]>)?\s*</Name>\s*<Value>(?:<!\[CDATA\[)?(\d+\.?\d*)", text)
    step = float(stated[1]) if stated else None
    # FreeSurfer writes milliseconds, and other tools seconds.
    return arrays * columns, vertices, step / 1000 if step and step >= 50 else step
