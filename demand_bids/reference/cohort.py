"""A saved cohort as a reference. Only its files in group/ are read."""

from dataclasses import fields
from functools import cached_property

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.derivatives.provenance import differences, variant_of
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import ReferenceSource
from demand_bids.errors import BadDataError
from demand_bids.group.norms import FEWEST_PEOPLE, Norms, ratio, unpack_norms
from demand_bids.group.overlap import Covered
from demand_bids.log import count
from demand_bids.reference.base import Placed, Reference, content_digest, energies
from demand_bids.settings import PreparationOptions
from demand_bids.spaces.geometry import Geometry, VolumeGeometry

# These change which points and volumes a run has, or where they are drawn, not what they measure.
_HARMLESS = ("mask", "dummy_scans", "combine_runs", "combine_sessions", "atlas_image")
_FEW_PEOPLE = 20


class CohortReference(Reference):
    def __init__(self, record: GroupRecord) -> None:
        self.record, self.path = record, record.marker
        self._people = record.info["Cohort"]["People"]

    def shares_space(self, name: Name, image_format: str) -> bool:
        """Whether a run of this name and format has the same places, as far as names can tell."""
        own = self.record.name
        if image_format != self.record.info["Format"]:
            return False
        if image_format == "parcels":
            return name.atlas in (None, own.atlas)
        if name.space_owner(image_format) and name.subject and self._people != [name.subject]:
            return False
        densities = {own.get("den"), name.get("den")} - {None}
        return len(densities) < 2 and all(own.get(k) == name.get(k) for k in ("space", "cohort"))

    @cached_property
    def networks(self) -> pd.DataFrame:
        return self.record.networks[["layer", "component", "template", "artefact", "parent"]]

    @cached_property
    def _maps(self) -> list[np.ndarray]:
        if not self.record.ranks:
            raise BadDataError(f"The reference {self.path} has no network. Choose another.")
        return [self.record.maps(layer) for layer in range(1, len(self.record.ranks) + 1)]

    @cached_property
    def _norms(self) -> list[Norms]:
        if not any(name.endswith("_norms.npz") for name in self.record.info["Files"]):
            return []
        arrays = self.record.arrays("norms")
        return [unpack_norms(arrays, layer) for layer in range(1, len(self._maps) + 1)]

    @cached_property
    def source(self) -> ReferenceSource:
        arrays = [self.record.geometry.cells, *self._maps]
        arrays += [values for norms in self._norms for values in vars(norms).values()]
        return {
            "Name": str(self.record.named()),
            "Sha256": content_digest(self.networks, *arrays),
            "Dataset": self.record.info["Dataset"],
            "People": len(self._people),
        }

    def notes(self) -> list[str]:
        people = count(len(self._people), "person", "people")
        if self._norms:
            few = f"The reference has only {people}, so only large departures can show."
            return [few] * (len(self._people) < _FEW_PEOPLE)
        cause = "It was written without norms; run its group level again with --overwrite."
        if len(self._people) < FEWEST_PEOPLE:
            cause = f"It has {people}, and that takes {FEWEST_PEOPLE}."
        return [
            "The reference does not say how far its people differ, so there is no z-map of "
            f"departures, and its maps are used as an atlas is. {cause}"
        ]

    def cautions(self, run: RunRecord) -> list[str]:
        info, sentences = self.record.info, []
        if unlike := self._differences(run):
            sentences.append(
                f"The reference was prepared differently: {'; '.join(unlike)}. Departures from it "
                "may show that, and not the person."
            )
        is_member = run.name.subject in self._people and run.info["Dataset"] == info["Dataset"]
        if self._norms and is_member:
            sentences.append(
                f"sub-{run.name.subject} seems to be one of the reference's own people, whose "
                "departures from it come out too small."
            )
        return sentences

    def _differences(self, run: RunRecord) -> list[str]:
        info, own = self.record.info, self.record.geometry
        names = [entry.name for entry in fields(PreparationOptions) if entry.metadata]
        settings = {name: run.info["Settings"][name] for name in names if name not in _HARMLESS}
        phrases = differences(info["ParticipantSettings"], settings)
        tasks = self.record.name.get("task"), run.name.get("task")
        if all(tasks) and tasks[0] != tasks[1]:
            phrases.append(f"task {tasks[0]}, not {tasks[1]}")
        if (variant := info.get("InputVariant")) not in (None, variant_of(run.info)):
            phrases.append(f"the input {variant}, not {variant_of(run.info)}")
        if info["Raw"] != run.info["Raw"]:
            phrases.append("from raw runs" if info["Raw"] else "from preprocessed runs")
        sizes = _cell_volume(own), _cell_volume(run.geometry)
        if not np.isclose(sizes[0], sizes[1], rtol=0.1):
            phrases.append(f"voxels of {sizes[0]:.3g} mm³, not {sizes[1]:.3g}")
        return phrases

    def _lay_over(self, geometry: Geometry) -> Placed:
        own = self.record.geometry
        if not isinstance(own, VolumeGeometry) and not own.same_grid(geometry):
            raise BadDataError(
                f"The reference {self.path} is in another space than the run: its vertices, "
                "grayordinates or parcels differ. Choose a reference on the run's mesh or atlas."
            )
        sources, reached = geometry.locate(own), own.locate(geometry) >= 0
        return Placed(
            sources >= 0,
            [Covered.gather(maps, sources).values for maps in self._maps],
            [ratio(energies(maps * reached), energies(maps)) for maps in self._maps],
            [norms.gather(sources) for norms in self._norms],
        )


def _cell_volume(geometry: Geometry) -> float:
    return abs(np.linalg.det(geometry.affine)) if isinstance(geometry, VolumeGeometry) else 0.0
