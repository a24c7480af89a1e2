"""BIDS entities, and the names of derivatives."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

# `cohort` qualifies the space and follows it, as in fMRIPrep's names. None stands for any entity
# that this list does not know.
_ORDER = (
    *("sub", "ses", "task", "acq", "ce", "rec", "dir", "run", "echo", "flip", "inv", "mt", "part"),
    *("proc", "chunk", None, "from", "to", "mode", "hemi", "space", "cohort", "scale", "res"),
    *("den", "label", "desc"),
)
# A comparison's names begin with the whole name of its group.
_CONTRAST_ORDER = (
    *(key for key in _ORDER[:-1] if key != "scale"),
    "contrast",
    "scale",
    "stat",
    "desc",
)
SPACE_ENTITIES = ("space", "cohort", "res", "den")
ATLAS_ENTITIES = ("atlas", "seg")
_NATIVE_SPACES = frozenset(
    {"t1w", "t2w", "anat", "func", "run", "boldref", "sbref", "fsnative", "individual", "scanner"}
    | {"native", "orig", "acpc"}
)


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

    def unpadded(self) -> Name:
        """A copy to compare across datasets: fMRIPrep 20 turned run-01 into run-1."""
        return self.but(run=(self.get("run") or "").lstrip("0") or None)

    def applies_to(self, other: Name) -> bool:
        """Whether ``other`` has all of these entities, as BIDS inheritance asks."""
        return set(self.entities) <= set(other.entities)

    @property
    def subject(self) -> str:
        return self.get("sub") or ""

    @property
    def atlas(self) -> str | None:
        """The label of ``atlas`` or ``seg``, which pipelines use alike; both if it has both."""
        return "".join(self.get(key) or "" for key in ATLAS_ENTITIES) or None

    @property
    def in_own_space(self) -> bool:
        """Whether the space is this person's own, which nobody else shares."""
        return (self.get("space") or "native").lower() in _NATIVE_SPACES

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
