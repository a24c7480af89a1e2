"""A stored comparison between people: its keys and columns, and reading it back."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self, TypedDict, cast

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.tables import decode_table
from demand_bids.files.text import read_json

_MARKER = "tests.json"
_TEXT_COLUMNS = ("participant_id", "level", "levels", "correlation", "point")
_ADJUSTED = "Adjusted"

TEST_COLUMNS = {
    "measure": "maps, connectivity or amplitude. For maps, a row is a network's strongest point.",
    "motion": "adjusted has the mean framewise displacement as a further covariate.",
    "layer": "The layer, from 1.",
    "component": "The network's number in its layer.",
    "partner": "For connectivity, the other network.",
    "effect": "The first level less the second, or the slope. For several groups, the largest "
    "difference between two. Maps are in usual standard deviations of the point's signal, "
    "connectivity in Fisher's z, and amplitudes in natural logarithms.",
    "statistic": "t, or F for more than two groups. Maps weigh each person by their precision.",
    "p_fwe": "From sign flips, corrected over every point, network and layer of the measure. Maps "
    "whose points have neighbours are tested by TFCE.",
    "n": "The people who have a value.",
    "correlation": "For connectivity, full or partial. Both are corrected together.",
    "levels": "What the effect subtracts.",
    "ci_low": "The effect's 95% interval, for unequal variances. It is not corrected for having "
    "picked the strongest of many tests.",
    "ci_high": "The upper end of that interval.",
    "standardised": "The effect in residual standard deviations: Cohen's d, or for a slope the "
    "change for one standard deviation of the column.",
    "n_points": "For maps, the points of this network with p_fwe of at most 0.05.",
    "point": "For maps, the parcel, or the point's index from 0 in the flattened image.",
    **{axis: {"Description": "Where that point lies.", "Units": "mm"} for axis in "xyz"},
}
QUALITY_COLUMNS = {
    "quality": "mean_fd (mm), noise (its standard deviation, in the units of the maps) or "
    "volumes_kept (summed over a person's runs).",
    "level": "The group or session; all for a slope.",
    "n": "The people who have a value.",
    "mean": "Their mean.",
    "sd": "Their standard deviation.",
    "statistic": "The comparison's own t or F for this quality, with its covariates.",
    "p": "From sign flips, not corrected.",
}
_STATISTICS = {
    "effect": "The effect, as in tests.tsv; for several groups, the highest less the lowest.",
    "t": "The weighted t statistic. Its p comes from sign flips, not from Student's distribution.",
    "F": "The weighted F statistic. Its p comes from sign flips, not from Fisher's distribution.",
    "p": "p, corrected over all points, networks and layers; 1 where nothing was tested.",
}


class ContrastInfo(TypedDict):
    """The keys of tests.json, beside its descriptions of columns. It is written last."""

    FormatVersion: int
    Version: str
    Term: str
    Column: str
    Kind: str
    Levels: list[str]
    Covariates: list[str]
    Permutations: int
    RandomSeed: int
    Measures: list[str]
    TFCE: bool
    DegreesOfFreedom: dict[str, list[int]]
    People: list[str]
    LeftOut: dict[str, list[str]]
    Warnings: list[str]
    Notes: list[str]
    Exported: bool
    Fingerprint: str
    GroupFingerprint: str
    Files: list[str]


def statistic_label(statistic: str, motion: str) -> str:
    return statistic + _ADJUSTED * (motion == "adjusted")


def describe_statistic(label: str) -> str:
    adjusted = " Adjusted for motion." * label.endswith(_ADJUSTED)
    return f"One map for each network. {_STATISTICS[label.removesuffix(_ADJUSTED)]}{adjusted}"


def value_column(row: Mapping[str, Any]) -> str:
    """The column of values.tsv that belongs to a row of tests.tsv."""
    numbers = [row.get(key) for key in ("layer", "component", "partner")]
    words = [row["motion"], row.get("correlation") or row["measure"]]
    return "_".join(words + [f"{number:.0f}" for number in numbers if pd.notna(number)])


def describe_values(findings: Iterable[str]) -> dict[str, str]:
    text = "Each person's value in this finding, or their difference, at the average covariates."
    keys = {"participant_id": "The person, in the design's order.", "level": "What was compared."}
    return keys | dict.fromkeys(findings, text)


@dataclass(frozen=True)
class ContrastRecord:
    """``name`` is the group's, with ``contrast``."""

    group: GroupRecord
    name: Name
    info: ContrastInfo

    @classmethod
    def open(cls, group: GroupRecord, label: str) -> Self | None:
        """None unless it was finished, and with this very model."""
        name = group.name.but(contrast=label)
        try:
            info = read_json(group.root / name.file(_MARKER, desc=group.method))
        except (BadDataError, MissingInputError):
            return None
        current = info.get("GroupFingerprint") == group.info["Fingerprint"]
        return cls(group, name, cast(ContrastInfo, info)) if current else None

    @property
    def method(self) -> str:
        return self.group.method

    @property
    def marker(self) -> Path:
        return self.group.root / self.name.file(_MARKER, desc=self.method)

    @property
    def is_whole(self) -> bool:
        return all((self.group.root / path).exists() for path in self.info["Files"])

    def table(self, suffix: str) -> pd.DataFrame:
        """tests, quality or values."""
        path = self.name.file(f"{suffix}.tsv", desc=self.method)
        return decode_table(self.group.source.text(path), path, _TEXT_COLUMNS)

    def statmap(self, statistic: str, motion: str, layer: int) -> np.ndarray:
        """Network × point."""
        name = self.name.but(scale=layer, stat=statistic_label(statistic, motion), desc=self.method)
        return self.group.source.image(name, "statmap", self.group.geometry)


def find_contrasts(group: GroupRecord) -> list[ContrastRecord]:
    markers = sorted(group.root.glob(f"group/*_contrast-*_{_MARKER}"))
    labels = dict.fromkeys(Name.parse(marker.name).get("contrast") or "" for marker in markers)
    return [record for label in labels if (record := ContrastRecord.open(group, label))]
