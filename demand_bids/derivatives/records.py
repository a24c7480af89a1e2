"""A decomposition with all that goes with it, in memory or in an output folder.

docs/outputs.md describes the files.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate, pairwise, starmap
from pathlib import Path
from typing import ClassVar, Self

import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.dataset.selection import choose_people
from demand_bids.dataset.sources import Source
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.folder import Folder
from demand_bids.derivatives.label_files import Labels, find_labels, identify_fit
from demand_bids.derivatives.reduction import Reduced
from demand_bids.derivatives.schema import (
    HALVES,
    MARKER,
    REFERENCE,
    TEMPLATE_STEPS,
    WHOLE,
    MemberInfo,
    ReferenceInfo,
    ResultInfo,
    RunInfo,
    upgrade,
)
from demand_bids.errors import BadDataError, MissingInputError
from demand_bids.files.annex import is_unfetched
from demand_bids.files.tables import decode_table
from demand_bids.files.text import read_json, require_content
from demand_bids.log import log
from demand_bids.networks.columns import NETWORK_COLUMNS
from demand_bids.networks.labels import apply_labels
from demand_bids.networks.naming import upright
from demand_bids.networks.table import template_similarity
from demand_bids.preparation.censoring import split_in_two
from demand_bids.settings import Settings
from demand_bids.spaces.geometry import Geometry

_TEXT_COLUMNS = (
    *("template", "role", "artefact", "name", "participant_id", "run", "note", "reason"),
    *("ranks", "outlier", "nearest_template", "part_of"),
)
_NETWORK_COLUMNS = (
    *("layer", "component", "template", "role", "parent", "r", "dice", "hausdorff_mm"),
    *("variance_explained", "split_half_r", "artefact", "nearest_template", "part_of"),
)


@dataclass(frozen=True, eq=False)
class Record:
    """The writer takes one, and reports draw one. ``info`` is its decomposition.json.

    ``name`` holds the entities without ``desc``. Layers count from 1, and a ``variant`` follows
    the method in ``desc``.
    """

    name: Name
    method: str
    info: ResultInfo
    source: Contents | Folder
    ending: ClassVar[str] = MARKER

    @classmethod
    def open(cls, root: Path, marker: Path) -> Self | None:
        """None without a readable marker, which is written last. No other file is looked at."""
        if is_unfetched(marker):
            require_content(marker)
        try:
            stored = read_json(marker)
        except (BadDataError, MissingInputError):
            return None
        name, info = Name.parse(marker.name), upgrade(stored, marker)
        return cls(name.without("desc"), name.get("desc") or "", info, Folder(root, info["Format"]))

    @property
    def root(self) -> Path:
        """The output folder of a stored result."""
        assert isinstance(self.source, Folder)
        return self.source.root

    @property
    def marker(self) -> Path:
        return self.root / self.named().file(self.ending)

    @property
    def ranks(self) -> tuple[int, ...]:
        """Empty for an excluded run, and where no network stood out from noise."""
        return tuple(self.info["Ranks"])

    def named(self, layer: int | None = None, variant: str = WHOLE) -> Name:
        return self.name.but(scale=layer, desc=self.method + variant)

    @cached_property
    def geometry(self) -> Geometry:
        return self.source.geometry(self.named())

    def image(self, suffix: str, layer: int | None = None, variant: str = WHOLE) -> np.ndarray:
        """The n × point values of an image, which must be left unchanged."""
        return self.source.image(self.named(layer, variant), suffix, self.geometry)

    def maps(self, layer: int, variant: str = WHOLE) -> np.ndarray:
        """Rank × point."""
        return self.image("components", layer, variant)

    def table(self, suffix: str, layer: int | None = None, variant: str = WHOLE) -> pd.DataFrame:
        """A TSV such as mixing or dseg; n/a is NaN in numbers and None in text."""
        path = self.named(layer, variant).file(f"{suffix}.tsv")
        return decode_table(self.source.text(path), path, _TEXT_COLUMNS)

    @property
    def fit_id(self) -> str:
        """What a table of labels calls these maps; it changes when they are refitted."""
        return identify_fit(self.info)

    @property
    def labels(self) -> Labels:
        """The user's own names and artefact labels."""
        if not isinstance(self.source, Folder) or not self.ranks:
            return Labels([], [])
        return find_labels(self.root, self.named(), self.info)

    @property
    def networks(self) -> pd.DataFrame:
        """The one source of names, parents and flags: networks.tsv under the user's labels.

        Its rows are in the order of the maps.
        """
        table, labels = self._stored_networks(), self.labels
        for sentence in labels.warnings:
            log.warning("%s", sentence)
        if not labels.rows:
            return table
        coordinates = self.geometry.coordinates()
        return apply_labels(table, labels.rows, self._upright(), self.templates(), coordinates)

    def template_similarity(self) -> list[list[float]]:
        """For each layer, each template's correlation with its best map that is not flagged."""
        # The first release counted flagged maps too.
        if not self.ranks or ("MinConfidence" in self.info and not self.labels.rows):
            return [layer["TemplateSimilarity"] for layer in self.info.get("Layers", [])]
        found = template_similarity(self.networks, self._upright(), self.templates())
        return [layer.tolist() for layer in found]

    def _upright(self) -> list[np.ndarray]:
        return [upright(self.maps(layer)) for layer in range(1, len(self.ranks) + 1)]

    def _stored_networks(self) -> pd.DataFrame:
        table = self.table("networks")
        maps = [(layer, k + 1) for layer, rank in enumerate(self.ranks, 1) for k in range(rank)]
        lacking = [column for column in _NETWORK_COLUMNS if column not in table]
        if not lacking:
            table = table.sort_values(["layer", "component"], ignore_index=True)
            if list(zip(table["layer"], table["component"], strict=True)) == maps:
                later = [column for column in NETWORK_COLUMNS if column not in table]
                return table.assign(**dict.fromkeys(later, np.nan))
        fault = f"lacks the column {lacking[0]}" if lacking else "needs one row for each map"
        raise BadDataError(
            f"{self.named().file('networks.tsv')} has been edited, and {fault}. Undo that edit, "
            "or make the result again with --overwrite."
        )

    def arrays(
        self, suffix: str, variant: str = WHOLE, only: Sequence[str] = ()
    ) -> dict[str, np.ndarray]:
        """``only`` names the arrays that are needed, to save reading the others from disk."""
        if isinstance(self.source, Folder):
            return self.source.arrays(self.named(None, variant), suffix, only)
        return self.source.arrays(self.named(None, variant), suffix)

    def templates(self) -> dict[str, np.ndarray]:
        """The templates that named the maps, each over the points; empty if there were none."""
        names = self.info["Templates"]
        maps = self.arrays("templates")["maps"] / np.float32(TEMPLATE_STEPS) if names else []
        return dict(zip(names, maps, strict=True))


class ReferenceRecord(Record):
    """A run's version of a reference's networks. Its ``method`` is the whole of its ``desc``."""

    info: ReferenceInfo
    ending = "reference.json"

    @property
    def networks(self) -> pd.DataFrame:
        table = self.table("networks").sort_values(["layer", "component"], ignore_index=True)
        if len(table) != sum(self.ranks):
            raise BadDataError(
                f"{self.named().file('networks.tsv')} has been edited, and needs one row for each "
                "map. Undo that edit, or make the result again with --overwrite."
            )
        return table

    def departures(self, layer: int) -> np.ndarray:
        """Rank × point z-scores, if ``info["Departures"]``."""
        return self.source.image(self.named(layer).but(stat="z"), "statmap", self.geometry)


@dataclass(frozen=True, eq=False)
class RunRecord(Record):
    """One run under one method. An excluded run has ``info`` and nothing else."""

    info: RunInfo
    unwritten_reference: ReferenceRecord | None = None

    @property
    def reference(self) -> ReferenceRecord | None:
        """Its version of a reference's networks, if it has been given one."""
        if isinstance(self.source, Contents):
            return self.unwritten_reference
        marker = self.root / self.named(None, REFERENCE).file(ReferenceRecord.ending)
        return ReferenceRecord.open(self.root, marker)

    @property
    def excluded(self) -> bool:
        return bool(self.info["Status"] == "excluded")

    @property
    def members(self) -> list[MemberInfo]:
        """The runs behind the result, those that were left out included; often just itself."""
        info = self.info
        alone = MemberInfo(
            Name=str(self.name), Reason=info["Reason"], Preparation=info["Preparation"]
        )
        return info.get("Runs", [alone])

    @property
    def spans(self) -> list[tuple[MemberInfo, slice]]:
        """Each run that was fitted, and its rows in the time courses and in quality.npz."""
        used = [member for member in self.members if not member["Reason"]]
        edges = accumulate((member["Preparation"]["Volumes"] for member in used), initial=0)
        return list(zip(used, starmap(slice, pairwise(edges)), strict=True))

    def volumes_of(self, part: str = WHOLE) -> np.ndarray:
        """Flags the input volumes of the whole or a half; a half has that half of every run."""
        kept = self.arrays("quality", only=["kept"])["kept"]
        if part == WHOLE:
            return kept
        volumes = np.zeros_like(kept)
        for member, span in self.spans:
            if member["Preparation"].get("Halved", True):
                half = split_in_two(kept[span])[HALVES.index(part)]
                volumes[span][half] = kept[span][half]
        return volumes

    def ranks_of(self, part: str) -> tuple[int, ...]:
        """The ranks of the whole run or of a half."""
        return self.ranks if part == WHOLE else tuple(self.info["Halves"][part]["Ranks"])

    def reduced(self, part: str = WHOLE) -> Reduced:
        """The leading principal components of the cleaned run or half."""
        return Reduced.unpack(self.arrays("reduced", part))


def run_markers(root: Path, subject: str | None = None) -> list[Path]:
    """The decomposition.json files of one person, or of all, in the order of their names."""
    person = f"sub-{subject}" if subject else "sub-*"
    found = [
        marker
        for folder in ("func", "ses-*/func")
        for marker in root.glob(f"{person}/{folder}/sub-*_{MARKER}")
    ]
    return sorted(found, key=lambda marker: Name.parse(marker.name).sort_key)


def iter_run_records(root: Path, subject: str | None = None) -> Iterator[RunRecord]:
    """Finished and excluded runs of every method."""
    return filter(None, (RunRecord.open(root, marker) for marker in run_markers(root, subject)))


def find_run_records(root: Path, subject: str) -> list[RunRecord]:
    return list(iter_run_records(root, subject))


def people_with_results(settings: Settings) -> list[str]:
    """The selected people who have results. Raises if there are none."""
    finished = {Name.parse(marker.name).subject for marker in run_markers(settings.output_dir)}
    known = finished | Source(settings.bids_dir, {}, is_derivative=False).people()
    people = [label for label in choose_people(settings, known) if label in finished]
    if not people:
        whom = " for the selected people" if finished else ""
        raise MissingInputError(
            f"{settings.output_dir} holds no participant results{whom}. Run participant level "
            "first, with the same output folder."
        )
    return people
