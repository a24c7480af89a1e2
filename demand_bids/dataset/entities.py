"""BIDS entities, and the names of derivatives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

# `cohort` qualifies the space and follows it, as in fMRIPrep's names. None stands for any entity
# that this list does not know.
_ORDER = (
    *("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "flip", "inv", "mt", "part"),
    *("proc", "chunk", None, "from", "to", "mode", "hemi", "space", "cohort", "scale", "res"),
    *("den", "label", "stat", "desc"),
)
# A comparison's names begin with the whole name of its group.
_CONTRAST_ORDER = (
    *(key for key in _ORDER[:-2] if key != "scale"),
    "contrast",
    "scale",
    "stat",
    "desc",
)
SPACE_ENTITIES = ("space", "cohort", "res", "den")
ATLAS_ENTITIES = ("atlas", "seg")
_NUMBERED = ("run", "echo", "res", "chunk")
_CASELESS = ("task", "space", "den")
# Spaces that are no template: a person's anatomy, and one run's own.
_ANATOMICAL = ("t1w", "t2w", "t1", "flair", "anat", "fsnative", "individual", "subject", "acpc")
_FUNCTIONAL = ("native", "orig", "scanner", "func", "run", "bold", "epi", "boldref", "sbref")


def plain_label(key: str, label: str) -> str:
    """What all spellings of a label have in common: fMRIPrep 20 turned run-01 into run-1."""
    if key in _NUMBERED and label.isdecimal():
        return str(int(label))
    return label.lower() if key in _CASELESS else label


@dataclass(frozen=True)
class Name:
    """The entities of a run or a group, such as ``sub-01_task-rest_space-fsLR``. All are text."""

    entities: tuple[tuple[str, str], ...]

    @classmethod
    def of(cls, entities: Mapping[str, str | int | None]) -> Name:
        pairs = [(key, str(label)) for key, label in entities.items() if label is not None]
        order = _CONTRAST_ORDER if entities.get("contrast") else _ORDER
        pairs.sort(key=lambda pair: order.index(pair[0] if pair[0] in order else None))
        return cls(tuple(pairs))

    @classmethod
    def parse(cls, filename: str) -> Name:
        pairs = (part.partition("-") for part in filename.split(".")[0].split("_"))
        return cls.of({key: label for key, dash, label in pairs if dash})

    def __str__(self) -> str:
        return "_".join(f"{key}-{label}" for key, label in self.entities)

    def get(self, key: str) -> str | None:
        return dict(self.entities).get(key)

    def but(self, **entities: str | int | None) -> Name:
        """A copy with entities set, or removed where None."""
        return Name.of({**dict(self.entities), **entities})

    def without(self, *keys: str) -> Name:
        return self.but(**dict.fromkeys(keys))

    @cached_property
    def plain(self) -> Name:
        """A copy to compare with names that may be spelled otherwise."""
        return Name(tuple((key, plain_label(key, label)) for key, label in self.entities))

    def applies_to(self, other: Name) -> bool:
        """Whether ``other`` has all of these entities, as BIDS inheritance asks."""
        return set(self.plain.entities) <= set(other.plain.entities)

    @property
    def subject(self) -> str:
        return self.get("sub") or ""

    @property
    def atlas(self) -> str | None:
        """The label of ``atlas`` or ``seg``, which pipelines use alike; both if it has both."""
        return "".join(self.get(key) or "" for key in ATLAS_ENTITIES) or None

    def space_owner(self, data_format: str | None) -> Name | None:
        """The person, session or run whose own the space is; None if everyone shares it."""
        space = self.plain.get("space")
        # A parcel is one place in everyone. So is a grayordinate, though fMRIPrep 1.2 to 1.5 did
        # not name its space.
        if data_format == "parcels" or (data_format == "cifti" and not space):
            return None
        if space in _ANATOMICAL:
            return Name.of({"sub": self.subject})
        if space in ("session", "ses"):
            return Name.of({"sub": self.subject, "ses": self.get("ses")})
        return self if space in (None, *_FUNCTIONAL) else None

    @property
    def sort_key(self) -> list[str]:
        """Sorts ses-2 before ses-10."""
        return [
            part.zfill(12) if part.isdigit() else part for part in re.split(r"(\d+)", str(self))
        ]

    @property
    def folder(self) -> Path:
        """Where the derivatives go, relative to the output folder."""
        if not self.subject:
            return Path("group")
        session = self.get("ses")
        return Path(f"sub-{self.subject}", f"ses-{session}" if session else "", "func")

    def file(self, ending: str, **entities: str | int | None) -> Path:
        """The relative path of a derivative; ``ending`` is its suffix and extension."""
        return self.folder / f"{self.but(**entities)}_{ending}"
