"""The stored format: the keys of decomposition.json, the scales of arrays, and migrations.

docs/outputs.md says what each key holds. A key that some released results lack is ``NotRequired``.
"""

from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, Literal, NotRequired, TypedDict

from demand_bids.derivatives.provenance import Recorded, record_settings
from demand_bids.errors import BadDataError
from demand_bids.preparation.account import PreparationInfo
from demand_bids.settings import AnalysisOptions

FORMAT_VERSION = 2
MARKER = "decomposition.json"
# What follows the method in ``desc``.
WHOLE, HALVES, GUIDED, REFERENCE = "", ("Half1", "Half2"), "Guided", "Reference"
# templates.npz holds ``maps`` as int8, with this many steps to a template's peak.
TEMPLATE_STEPS = 127
# The carpets of quality.npz are int8, with this many steps to a standard deviation.
CARPET_STEPS = 32


class LayerInfo(TypedDict):
    Rank: int
    Weights: list[list[float]] | None
    Loss: list[float]
    ExplainedVariance: float
    TemplateSimilarity: list[float]
    SplitHalfAgreement: NotRequired[float | None]
    HeldOutVariance: NotRequired[float | None]


class HalfInfo(TypedDict):
    Ranks: list[int]
    Volumes: int
    Warnings: list[str]
    Parents: NotRequired[list[list[int]]]


class ModelInfo(TypedDict):
    """An excluded run has ``Ranks`` alone."""

    Ranks: list[int]
    Notes: list[str]
    Templates: list[str]
    MinConfidence: NotRequired[float]
    RankEvidence: list[dict[str, Any]]
    Backpropagation: dict[str, Any] | None
    Layers: list[LayerInfo]


class ResultInfo(ModelInfo):
    """What runs and groups share. ``Files`` and the digests come with writing."""

    FormatVersion: int
    Method: str
    Format: str
    Raw: bool
    Dataset: str
    Settings: Recorded
    Versions: dict[str, str]
    Warnings: list[str]
    Files: dict[str, int | None]
    TableSha256: NotRequired[dict[str, str]]
    OwnSha256: NotRequired[str]
    EarlierLabels: NotRequired[list[list[Any]]]


class MemberInfo(TypedDict):
    """One of several combined runs. With a ``Reason``, it was left out."""

    Name: str
    Reason: str | None
    Preparation: PreparationInfo


class RunInfo(ResultInfo):
    """``Runs`` and ``Growth`` (minutes and agreement, in pairs) come with combined runs."""

    Status: Literal["complete", "excluded"]
    Reason: str | None
    Sources: list[str]
    SourceSha256: list[str]
    Preparation: PreparationInfo
    Registration: dict[str, Any] | None
    Halves: dict[str, HalfInfo]
    Runs: NotRequired[list[MemberInfo]]
    Growth: NotRequired[list[list[float]]]


class CohortInfo(TypedDict):
    People: list[str]
    Runs: int
    Missing: list[str]
    Excluded: list[str]
    Filter: list[str]
    Points: int
    Components: int


class GroupInfo(ResultInfo):
    Fingerprint: str
    ParticipantSettings: Recorded
    Cohort: CohortInfo
    Designs: dict[str, dict[str, Any]]
    Bootstrap: int
    Intervals: str
    ICC: str
    Null: str
    InputVariant: NotRequired[str]


class ReferenceSource(TypedDict):
    """``Sha256`` is of the maps, names, tree and norms. An atlas has no dataset and no people."""

    Name: str
    Sha256: str
    Dataset: str | None
    People: int | None


class ReferenceInfo(ResultInfo):
    """reference.json. Of a model's keys it has ``Ranks``, the reference's, and ``Notes``."""

    Reference: ReferenceSource
    Departures: bool


def _from_1(info: dict[str, Any]) -> dict[str, Any]:
    """A group's figures keep their old meaning, of which ``GroupRecord.outdated`` warns."""
    if "Bootstrap" in info:
        info["Intervals"] = f"those of {info['Bootstrap']:,} bootstrap samples of people"
    return info


# Each turns the decomposition.json of its version into that of the next, in memory.
MIGRATIONS: dict[int, Callable[[dict[str, Any]], dict[str, Any]]] = {1: _from_1}


def component_name(number: int) -> str:
    return f"component_{number:02}"


def upgrade(info: dict[str, Any], marker: Path) -> Any:
    """A stored decomposition.json as today's code reads it. ``FormatVersion`` stays as stored."""
    version = info.get("FormatVersion")
    if version not in range(1, FORMAT_VERSION + 1):
        raise BadDataError(
            f"{marker} has format version {version}, and this release reads up to version "
            f"{FORMAT_VERSION}. Upgrade demand-bids, or use another output folder."
        )
    if lacking := sorted({"Settings", "Ranks", "Format", "Files"} - info.keys()):
        raise BadDataError(
            f"{marker} has lost its {', '.join(lacking)}. Make it again with --overwrite."
        )
    for step in range(info["FormatVersion"], FORMAT_VERSION):
        info = MIGRATIONS[step](info)
    for key in info.keys() & {"Settings", "ParticipantSettings"}:
        info[key] = _defaults() | info[key]
    # The first release hashed the templates' image alone, but a run does list their names.
    if info["Settings"]["templates"] and "Status" in info and info.get("Templates"):
        info["Settings"]["templates"].setdefault("Names", info["Templates"])
    return info


@cache
def _defaults() -> Recorded:
    return record_settings(AnalysisOptions())
