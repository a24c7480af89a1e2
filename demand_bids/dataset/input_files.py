"""What an input file is, from its name: raw BIDS, fMRIPrep from 0.4, and what follows it."""

from __future__ import annotations

import re
from dataclasses import dataclass
from pathlib import Path

from demand_bids.dataset.entities import ATLAS_ENTITIES, SPACE_ENTITIES, Name

# Entities that tell versions of one acquisition apart.
VERSION_ENTITIES = (*SPACE_ENTITIES, "desc", "hemi", "echo", "part")
# Those that do so among parcel series. `feature` is HALFpipe's name for a denoising variant.
PARCEL_ENTITIES = ("feature", *ATLAS_ENTITIES)

_PAIR = re.compile(r"[a-z]+-[A-Za-z0-9+]+")
_OLD_HEMISPHERE = re.compile(r"\.([LR])(?=\.func\.gii$)")
_FORMATS = {
    **{"nii": "nifti", "nii.gz": "nifti", "func.gii": "gifti", "dtseries.nii": "cifti"},
    **{"tsv": "parcels", "ptseries.nii": "parcels"},
}
# XCP-D's images. From 0.4 to 0.7 it wrote the censored run and the interpolated one side by side.
DENOISED = ("denoisedSmoothed", "denoised", "interpolated")
# What is left of a name without its entities. Before fMRIPrep 1.2, `bold` stood in the middle.
_OLD_ROLES = {"bold_preproc": "bold", "bold_brainmask": "mask", "bold_confounds": "confounds"}


@dataclass(frozen=True)
class InputFile:
    """``name`` is in today's entities.

    ``role`` is bold, mask, confounds, sidecar, parcel sidecar, or XCP-D's motion or outliers.
    """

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
        role = _parcel_role(suffix, entities, extension)
        if role:
            entities = parcel_entities(entities)
        role = role or _role(suffix, entities.get("desc"), extension)
        if role is None or ("sidecar" not in role and not {"sub", "task"} <= entities.keys()):
            return None
        data_format = _FORMATS.get(extension) if role in ("bold", "mask") else None
        return cls(path, Name.of(entities), role, data_format, old_style)

    @property
    def is_denoised(self) -> bool:
        """Whether the name says that another pipeline has removed the confounds."""
        desc = self.name.get("desc")
        return desc != "preproc" if self.format == "parcels" else desc in DENOISED

    @property
    def variant(self) -> Name:
        """Which denoising this is, where a pipeline may write several."""
        return Name.of({key: self.name.get(key) for key in ("feature", "desc")})

    @property
    def acquisition(self) -> Name:
        """What all spaces, echoes and companions of one run have in common."""
        parcellated = self.format == "parcels" or self.role == "parcel sidecar"
        return self.name.without(*VERSION_ENTITIES, *PARCEL_ENTITIES * parcellated)


def _parcel_role(suffix: str, entities: dict[str, str], extension: str) -> str | None:
    if entities.get("stat", "mean") != "mean" or entities.get("desc") == "confounds":
        return None
    if extension == "ptseries.nii":
        return "bold"
    if not suffix.endswith("timeseries"):
        return None
    if extension in ("json", "ptseries.json"):
        return "parcel sidecar"
    return "bold" if extension == "tsv" and entities.keys() & ATLAS_ENTITIES else None


def parcel_entities(entities: dict[str, str]) -> dict[str, str]:
    """Without those that mean something else in a result's name: ``scale`` joins the atlas."""
    kept = {key: label for key, label in entities.items() if key not in ("stat", "meas", "scale")}
    for key in [key for key in ATLAS_ENTITIES if key in kept][-1:]:
        kept[key] += entities.get("scale", "")
    return kept


def _role(suffix: str, desc: str | None, extension: str) -> str | None:
    role = _OLD_ROLES.get(suffix, suffix)
    if extension in ("json", "dtseries.json"):
        return "sidecar" if role == "bold" else None
    if extension == "tsv":
        if suffix in ("motion", "outliers"):
            return suffix
        current = desc == "confounds" and suffix in ("timeseries", "regressors")
        return "confounds" if current or suffix == "bold_confounds" else None
    if extension not in _FORMATS:
        return None
    # fMRIPrep 1.2 to 1.5 wrote surfaces without a suffix.
    if role == "bold" or (not suffix and extension == "func.gii"):
        return "bold"
    is_mask = suffix == "bold_brainmask" or (suffix == "mask" and desc == "brain")
    return "mask" if is_mask and _FORMATS[extension] == "nifti" else None
