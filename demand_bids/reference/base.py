"""What both kinds of reference offer: their networks, laid over one run's points."""

import hashlib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import ReferenceSource
from demand_bids.errors import BadDataError
from demand_bids.group.norms import Norms
from demand_bids.spaces.geometry import Geometry

# The run must hold this much of the networks, and the reference this much of the run.
LEAST_COVERAGE, LEAST_REACH = 0.5, 0.25


@dataclass(frozen=True)
class Placed:
    """A reference on a run's points; each list has an entry for each layer.

    Attributes:
        inside: the points that the reference knows.
        maps: rank × point.
        coverage: the share of each map that lies on the run's points.
        norms: empty where the reference does not say how people differ.
    """

    inside: np.ndarray
    maps: list[np.ndarray]
    coverage: list[np.ndarray]
    norms: list[Norms]


class Reference(ABC):
    """One cohort under one method, or one atlas. ``path`` is its marker or its image."""

    path: Path

    @property
    @abstractmethod
    def networks(self) -> pd.DataFrame:
        """A row for each map: layer, component, template, artefact and parent."""

    @property
    @abstractmethod
    def source(self) -> ReferenceSource:
        """What a result records of it."""

    @abstractmethod
    def notes(self) -> list[str]:
        """What it cannot give."""

    @abstractmethod
    def cautions(self, run: RunRecord) -> list[str]:
        """Why it may suit this run badly."""

    @abstractmethod
    def _lay_over(self, geometry: Geometry) -> Placed: ...

    def place(self, geometry: Geometry) -> Placed:
        """Raises if it does not fit these points."""
        placed = self._lay_over(geometry)
        coverage, reach = float(placed.coverage[0].mean()), float(placed.inside.mean())
        if coverage < LEAST_COVERAGE:
            raise BadDataError(
                f"The reference {self.path} has too little overlap with the run: {coverage:.0%} of "
                f"its networks lie in the run's mask, and {LEAST_COVERAGE:.0%} are needed. Check "
                "that both are in one space, and the run's registration and mask."
            )
        if reach < LEAST_REACH:
            raise BadDataError(
                f"The reference {self.path} has too little overlap with the run: it covers "
                f"{reach:.0%} of the run's mask, and {LEAST_REACH:.0%} is needed. Check that both "
                "are in one space, or confine the run to the reference with --mask."
            )
        return placed


def energies(maps: np.ndarray) -> np.ndarray:
    """Each row's sum of squares."""
    return np.einsum("kv,kv->k", maps, maps, dtype=np.float64)


def content_digest(networks: pd.DataFrame, *arrays: np.ndarray) -> str:
    """Of what is used, so that copying, renaming or compressing a reference changes nothing."""
    digest = hashlib.sha256(networks.to_csv().encode(errors="replace"))
    for values in arrays:
        digest.update(np.ascontiguousarray(values, dtype="<f4").data)
    return digest.hexdigest()
