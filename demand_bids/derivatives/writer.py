"""Collecting the files of one decomposition, and putting them in place as a whole."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.images import encode_arrays, encode_image
from demand_bids.derivatives.records import FORMAT_VERSION, MARKER, WHOLE
from demand_bids.derivatives.sidecars import described_table, grid_fields, image_sidecar
from demand_bids.files.atomic import Content, write_files
from demand_bids.files.text import encode_json
from demand_bids.spaces.geometry import Geometry

_LABEL_COLUMNS = {
    "index": "The value in the image, which is the component's number.",
    "name": "The network's name.",
    "color": "Its colour, in hexadecimal.",
}


class Derivatives:
    """Files by their path in the output folder. ``variant`` follows the method in ``desc``."""

    def __init__(self, name: Name, method: str) -> None:
        self.name, self.method = name, method
        self.files: dict[Path, Content] = {}

    def _name(self, layer: int | None, variant: str = WHOLE) -> Name:
        return self.name.but(scale=layer, desc=self.method + variant)

    def add_image(
        self,
        suffix: str,
        geometry: Geometry,
        values: np.ndarray,
        layer: int | None = None,
        variant: str = WHOLE,
        description: str | None = None,
    ) -> None:
        """(n ×) point ``values``, stored as float32, with a sidecar if there is a description."""
        name, single = self._name(layer, variant), values.astype(np.float32, copy=False)
        self.files.update(encode_image(name, suffix, geometry, single))
        if description:
            self.files.update(image_sidecar(name, suffix, description))

    def add_mask(self, geometry: Geometry, variant: str = WHOLE) -> None:
        name, ones = self._name(None, variant), np.ones(geometry.n_points, dtype=np.uint8)
        self.files.update(encode_image(name, "mask", geometry, ones))
        self.files.update(image_sidecar(name, "mask", "The points analysed.", Type="Brain"))

    def add_segmentation(
        self, geometry: Geometry, winners: np.ndarray, labels: pd.DataFrame, layer: int
    ) -> None:
        name = self._name(layer)
        self.files.update(encode_image(name, "dseg", geometry, winners.astype(np.int16), labels))
        fields = {"Description": "The strongest network at each point.", **grid_fields(name)}
        self.files.update(described_table(name, "dseg", labels, _LABEL_COLUMNS, **fields))

    def add_table(
        self,
        suffix: str,
        table: pd.DataFrame,
        columns: Mapping[str, Any],
        layer: int | None = None,
        variant: str = WHOLE,
        **fields: Any,
    ) -> None:
        name = self._name(layer, variant)
        self.files.update(described_table(name, suffix, table, columns, **fields))

    def add_time_courses(
        self,
        courses: np.ndarray,
        rows: np.ndarray,
        seconds: float,
        layer: int,
        variant: str = WHOLE,
    ) -> None:
        """Time × rank ``courses`` go to the volumes flagged in ``rows``; the others are n/a."""
        values = np.full((len(rows), courses.shape[1]), np.nan)
        values[rows] = courses
        columns = {
            component_name(number): f"The time course of map {number}, of unit length; n/a at "
            "volumes that were left out."
            for number in range(1, courses.shape[1] + 1)
        }
        table = pd.DataFrame(values, columns=list(columns))
        self.add_table("mixing", table, columns, layer, variant, RepetitionTime=seconds)

    def add_arrays(self, suffix: str, arrays: Mapping[str, Any], variant: str = WHOLE) -> None:
        self.files[self._name(None, variant).file(f"{suffix}.npz")] = encode_arrays(arrays)

    def commit(
        self,
        root: Path,
        info: Mapping[str, Any],
        earlier: Iterable[Path],
        shared: Mapping[Path, Content] | None = None,
    ) -> None:
        """Replace the ``earlier`` files, and write the marker last. Call it under ``locked``.

        ``shared`` files belong to every method, so the marker lists them without a size.
        """
        shared = shared or {}
        sizes = {path.as_posix(): _size(content) for path, content in self.files.items()}
        listed = {**sizes, **{path.as_posix(): None for path in shared}}
        header = {"FormatVersion": FORMAT_VERSION, "Method": self.method}
        marker = root / self._name(None).file(MARKER)
        files = {root / path: content for path, content in {**self.files, **shared}.items()}
        files[marker] = encode_json({**header, **info, "Files": listed})
        write_files(files, retire=[marker, *(path for path in earlier if path not in files)])


def component_name(number: int) -> str:
    return f"component_{number:02}"


def files_of(root: Path, name: Name, descriptions: Sequence[str]) -> list[Path]:
    """What is on disk for a run or group under these ``desc`` labels, finished or not."""
    return [
        path
        for path in (root / name.folder).glob("[!.]*_desc-*")
        if (entities := Name.parse(path.name)).get("desc") in descriptions
        if entities.without("scale", "hemi", "desc") == name
    ]


def _size(content: Content) -> int:
    if isinstance(content, Path):
        return content.stat().st_size
    return len(content.encode(errors="replace") if isinstance(content, str) else content)
