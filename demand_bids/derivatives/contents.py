"""A result's images, tables and arrays while they are in memory."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.images import encode_arrays, encode_image
from demand_bids.derivatives.parcel_files import encode_atlas
from demand_bids.derivatives.schema import WHOLE, component_name
from demand_bids.derivatives.sidecars import described_table, grid_fields, image_sidecar
from demand_bids.spaces.geometry import Geometry
from demand_bids.spaces.parcels import ParcelGeometry

_LABEL_COLUMNS = {
    "index": "The value in the image, which is the component's number.",
    "name": "The network's name.",
    "color": "Its colour, in hexadecimal.",
}


class Contents:
    """Filled by the ``add`` methods, read like a ``Folder``, and encoded only when it is written.

    ``variant`` follows the method in ``desc``.
    """

    def __init__(self, name: Name, method: str) -> None:
        self.name, self.method = name, method
        self._geometries: dict[Name, Geometry] = {}
        self._images: dict[tuple[Name, str], np.ndarray] = {}
        self._arrays: dict[tuple[Name, str], dict[str, np.ndarray]] = {}
        self._texts: dict[Path, str] = {}
        self._encoders: list[Callable[[], Mapping[Path, bytes]]] = []

    def _name(self, layer: int | None, variant: str = WHOLE) -> Name:
        return self.name.but(scale=layer, desc=self.method + variant)

    def _hold(
        self,
        name: Name,
        suffix: str,
        geometry: Geometry,
        values: np.ndarray,
        labels: pd.DataFrame | None = None,
    ) -> None:
        self._images[name, suffix] = np.atleast_2d(values)
        self._encoders.append(partial(encode_image, name, suffix, geometry, values, labels))

    def add_image(
        self,
        suffix: str,
        geometry: Geometry,
        values: np.ndarray,
        layer: int | None = None,
        variant: str = WHOLE,
        description: str | None = None,
        stat: str | None = None,
    ) -> None:
        """(n ×) point ``values``, stored as float32, with a sidecar if there is a description."""
        name = self._name(layer, variant)
        name = name.but(stat=stat) if stat else name
        self._hold(name, suffix, geometry, values.astype(np.float32, copy=False))
        if description:
            self._texts |= image_sidecar(name, suffix, description)

    def add_mask(self, geometry: Geometry, variant: str = WHOLE) -> None:
        name = self._name(None, variant)
        self._geometries[name] = geometry
        self._hold(name, "mask", geometry, np.ones(geometry.n_points, dtype=np.uint8))
        self._texts |= image_sidecar(name, "mask", "The points analysed.", Type="Brain")
        if isinstance(geometry, ParcelGeometry) and geometry.atlas and variant == WHOLE:
            self._encoders.append(partial(encode_atlas, name, geometry.atlas))

    def add_segmentation(
        self, geometry: Geometry, winners: np.ndarray, labels: pd.DataFrame, layer: int
    ) -> None:
        name = self._name(layer)
        self._hold(name, "dseg", geometry, winners.astype(np.int16), labels)
        fields = {"Description": "The strongest network at each point.", **grid_fields(name)}
        self._texts |= described_table(name, "dseg", labels, _LABEL_COLUMNS, **fields)

    def add_table(
        self,
        suffix: str,
        table: pd.DataFrame,
        columns: Mapping[str, Any],
        layer: int | None = None,
        variant: str = WHOLE,
        **fields: Any,
    ) -> None:
        self._texts |= described_table(self._name(layer, variant), suffix, table, columns, **fields)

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
        self._arrays[self._name(None, variant), suffix] = dict(arrays)

    def geometry(self, name: Name) -> Geometry:
        return self._geometries[name]

    def image(self, name: Name, suffix: str, geometry: Geometry) -> np.ndarray:
        return self._images[name, suffix]

    def text(self, path: Path) -> str:
        return self._texts[path]

    def arrays(self, name: Name, suffix: str) -> dict[str, np.ndarray]:
        return self._arrays[name, suffix]

    def encode(self) -> Iterator[tuple[Path, bytes | str]]:
        """Each file's path in the output folder, and its content."""
        for encoder in self._encoders:
            yield from encoder().items()
        yield from self._texts.items()
        for (name, suffix), arrays in self._arrays.items():
            yield name.file(f"{suffix}.npz"), encode_arrays(arrays)
