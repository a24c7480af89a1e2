"""An image of maps, or of labels, as a reference."""

from dataclasses import replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import ReferenceSource
from demand_bids.group.norms import ratio
from demand_bids.networks.user_templates import names_path, read_templates
from demand_bids.reference.base import Placed, Reference, content_digest, energies
from demand_bids.spaces.geometry import Geometry, VolumeGeometry, is_adult_mni
from demand_bids.spaces.parcels import ParcelGeometry


class AtlasReference(Reference):
    def __init__(self, path: Path) -> None:
        self.path, self._file, self._name = path, read_templates(path), Name.parse(path.name)
        self._is_volume = self._file.values.ndim == 4

    @property
    def space(self) -> str | None:
        """As its file name states it."""
        return self._name.get("space") or self._name.get("tpl")

    def shares_space(self, name: Name, image_format: str) -> bool:
        """As far as names can tell. An image that names no space is taken for a standard one."""
        if self._is_volume and image_format != "nifti":
            return is_adult_mni(self.space or "MNI")
        if image_format == "parcels":
            return True
        if name.space_owner(image_format) and name.subject and self._name.subject != name.subject:
            return False
        return None in (self.space, name.get("space")) or self.space == name.get("space")

    @cached_property
    def networks(self) -> pd.DataFrame:
        names = self._file.names
        return pd.DataFrame(
            {
                "layer": 1,
                "component": np.arange(1, len(names) + 1),
                "template": names if names_path(self.path) else None,
                "artefact": None,
                "parent": np.nan,
            }
        )

    @cached_property
    def source(self) -> ReferenceSource:
        frame = [self._file.frame] * self._is_volume
        digest = content_digest(self.networks, self._file.values, *frame)
        return {"Name": self.path.name, "Sha256": digest, "Dataset": None, "People": None}

    def notes(self) -> list[str]:
        return [
            "The reference is an atlas of maps, so there is no tree and no z-map of departures."
        ]

    def cautions(self, run: RunRecord) -> list[str]:
        if self.space or not self._is_volume or run.geometry.is_standard(run.name.get("space")):
            return []
        return [f"Nothing shows that {self.path.name} and the run are in one space. Check that."]

    def _lay_over(self, geometry: Geometry) -> Placed:
        maps = self._sample(geometry)
        inside = np.ones(geometry.n_points, dtype=bool)
        if self._is_volume and isinstance(geometry, VolumeGeometry):
            box = np.ones((*self._file.values.shape[:3], 1), np.float32)
            view = replace(self._file, names=[""], values=box, labels=None)
            inside = view.sample(geometry)[""] > 0
        if isinstance(geometry, ParcelGeometry):
            coverage = self._coverage(geometry.dense, self._sample(geometry.dense))
        else:
            coverage = self._coverage(geometry, maps)
        return Placed(inside, [maps], [coverage], [])

    def _sample(self, geometry: Geometry) -> np.ndarray:
        return np.array(list(self._file.sample(geometry).values()), dtype=np.float32)

    def _coverage(self, geometry: Geometry, sampled: np.ndarray) -> np.ndarray:
        file = self._file
        rows = file.values.reshape(-1, file.values.shape[-1]).T
        if self._is_volume and not isinstance(geometry, VolumeGeometry):
            # A sheet holds little of any volume, so there it is enough to meet a map's peak.
            peaks = np.abs(rows).max(axis=1) if file.labels is None else np.ones(1)
            return ratio(np.abs(sampled).max(axis=1), peaks)
        if file.labels is None:
            whole = energies(rows)
        else:
            whole = np.unique(rows[rows != 0], return_counts=True)[1].astype(float)
        if isinstance(geometry, VolumeGeometry):
            whole *= abs(np.linalg.det(file.frame) / np.linalg.det(geometry.affine))
        return ratio(energies(sampled), whole).clip(0, 1)
