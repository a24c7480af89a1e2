"""A result's images, tables and arrays in an output folder, read when they are asked for."""

import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from xml.parsers.expat import ExpatError
from zipfile import BadZipFile

import numpy as np
from nibabel.filebasedimages import ImageFileError
from nibabel.spatialimages import HeaderDataError

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.images import image_paths, read_geometry, read_values
from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.compression import InflateError
from demand_bids.files.tables import MAX_TABLE_BYTES
from demand_bids.files.text import read_text, require_content
from demand_bids.spaces.geometry import Geometry

DAMAGE = (
    *(OSError, EOFError, ValueError, zlib.error, BadZipFile, ExpatError),
    *(InflateError, ImageFileError, HeaderDataError),
    # From the damaged directory of an archive.
    NotImplementedError,
)


@dataclass(frozen=True)
class Folder:
    """``format`` is that of the result's images. A ``name`` holds ``desc``, and any ``scale``."""

    root: Path
    format: str

    def geometry(self, name: Name) -> Geometry:
        with self._reading(image_paths(name, "mask", self.format)):
            return read_geometry(self.root, name, self.format)

    def image(self, name: Name, suffix: str, geometry: Geometry) -> np.ndarray:
        with self._reading(image_paths(name, suffix, self.format)):
            return read_values(self.root, name, suffix, geometry)

    def text(self, path: Path) -> str:
        with self._reading([path]):
            return read_text(self.root / path, MAX_TABLE_BYTES)

    def arrays(self, name: Name, suffix: str, only: Sequence[str] = ()) -> dict[str, np.ndarray]:
        path = name.file(f"{suffix}.npz")
        with self._reading([path]), np.load(self.root / path) as archive:
            return {key: archive[key] for key in archive if key in only or not only}

    @contextmanager
    def _reading(self, paths: Sequence[Path]) -> Iterator[None]:
        remedy = "Put it back, or run the command that made it again, without --reports-only."
        for path in (self.root / path for path in paths):
            if not path.exists() and not path.is_symlink():
                raise MissingInputError(f"{path} is missing from its result. {remedy}")
            require_content(path)
        try:
            yield
        except DAMAGE as error:
            raise BadDataError(f"{self.root / paths[0]} is damaged ({error}). {remedy}") from error
