"""What an input file is, from its name: raw BIDS, and fMRIPrep from 0.4 to today."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from demand_bids.dataset.entities import SPACE_ENTITIES, Name

# Entities that tell versions of one acquisition apart.
VERSION_ENTITIES = (*SPACE_ENTITIES, "desc", "hemi", "echo", "part")

_PAIR = re.compile(r"[a-z]+-[A-Za-z0-9+]+")
_OLD_HEMISPHERE = re.compile(r"\.([LR])(?=\.func\.gii$)")
_FORMATS = {"nii": "nifti", "nii.gz": "nifti", "func.gii": "gifti", "dtseries.nii": "cifti"}
# What is left of a name without its entities. Before fMRIPrep 1.2, `bold` stood in the middle.
_OLD_ROLES = {"bold_preproc": "bold", "bold_brainmask": "mask", "bold_confounds": "confounds"}


@dataclass(frozen=True)
class InputFile:
    """``role`` is bold, mask, confounds or sidecar; ``name`` is in today's entities."""

    path: Path
    name: Name
    role: str
    format: str | None
    old_style: bool

    @classmethod
    def recognise(cls, path: Path) -> InputFile | None:
        """None for a file that is of no use here."""
        hemisphere = _OLD_HEMISPHERE.search(path.name)
        stem, _, extension = _OLD_HEMISPHERE.sub("", path.name).partition(".")
        parts = stem.split("_")
        entities = dict(part.split("-") for part in parts if _PAIR.fullmatch(part))
        suffix = "_".join(part for part in parts if not _PAIR.fullmatch(part))
        old_style = suffix in _OLD_ROLES or bool(hemisphere)
        if hemisphere:
            entities["hemi"] = hemisphere[1]
        if suffix == "bold_preproc":
            variant = entities.pop("variant", "preproc")
            entities["desc"] = variant if extension != "dtseries.nii" else "preproc"
        role = _role(suffix, entities.get("desc"), extension)
        if role is None or (role != "sidecar" and not {"sub", "task"} <= entities.keys()):
            return None
        return cls(path, Name.of(entities), role, _FORMATS.get(extension), old_style)

    @property
    def acquisition(self) -> Name:
        """What all spaces, echoes and companions of one run have in common."""
        return self.name.without(*VERSION_ENTITIES)


def _role(suffix: str, desc: str | None, extension: str) -> str | None:
    role = _OLD_ROLES.get(suffix, suffix)
    if extension in ("json", "dtseries.json"):
        return "sidecar" if role == "bold" else None
    if extension == "tsv":
        current = desc == "confounds" and suffix in ("timeseries", "regressors")
        return "confounds" if current or suffix == "bold_confounds" else None
    if extension not in _FORMATS:
        return None
    # fMRIPrep 1.2 to 1.5 wrote surfaces without a suffix.
    if role == "bold" or (not suffix and extension == "func.gii"):
        return "bold"
    is_mask = suffix == "bold_brainmask" or (suffix == "mask" and desc == "brain")
    return "mask" if is_mask and _FORMATS[extension] == "nifti" else None
