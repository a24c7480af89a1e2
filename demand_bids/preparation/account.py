"""What preparation did to a run."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple, TypedDict

import numpy as np
import pandas as pd

from demand_bids.spaces.geometry import Geometry


class DenoisedInfo(TypedDict):
    """The program that denoised the input, if known, and which of its outputs this is."""

    Pipeline: str | None
    Variant: str


class PreparationInfo(TypedDict, total=False):
    """The Preparation of decomposition.json. An excluded run has what was known by then."""

    RepetitionTime: float
    Volumes: int
    Points: int
    UnusablePoints: int
    Mask: str
    Confounds: list[str]
    NonSteady: int
    Censored: int
    Kept: int
    Strategy: str
    FdThreshold: float | None
    MeanFD: float | None
    MaxFD: float | None
    HighPass: float
    DegreesOfFreedom: int
    Halved: bool
    SmoothingFwhm: float
    Denoised: DenoisedInfo
    BlankVolumes: int
    SmoothingMesh: str


class Registered(NamedTuple):
    """What preprocessing a raw run leaves besides its volumes. ``transforms`` go by extension."""

    brain: Geometry
    confounds: pd.DataFrame
    transforms: dict[str, bytes]
    quality: dict[str, Any]


@dataclass
class Account:
    """Grows as preparation goes on. ``traces`` go into quality.npz."""

    facts: PreparationInfo = field(default_factory=lambda: PreparationInfo())
    warnings: list[str] = field(default_factory=list)
    traces: dict[str, np.ndarray] = field(default_factory=dict)
    registered: Registered | None = None
