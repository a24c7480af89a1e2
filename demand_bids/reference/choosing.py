"""From the path that a user gives to the one reference that fits a run."""

from dataclasses import replace
from pathlib import Path

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.derivatives.schema import MARKER
from demand_bids.errors import BadDataError, MissingInputError, UsageError
from demand_bids.log import listing
from demand_bids.reference.atlas import AtlasReference
from demand_bids.reference.base import Reference
from demand_bids.reference.cohort import CohortReference


class _LooseName(Name):
    """Of files that lie beside their marker, since a published group/ can go by any name."""

    @property
    def folder(self) -> Path:
        return Path()

    def but(self, **entities: str | int | None) -> Name:
        return _LooseName(super().but(**entities).entities)


class References:
    """All that a path holds: an atlas, or cohorts under their methods."""

    def __init__(self, path: Path) -> None:
        if not path.exists() and not path.is_symlink():
            raise MissingInputError(f"The reference {path} does not exist. Check the path.")
        self._path = path
        is_cohort = path.is_dir() or path.name.endswith(MARKER)
        self._atlas = None if is_cohort else AtlasReference(path)
        self._cohorts = _open_cohorts(path) if is_cohort else []

    def choose(self, name: Name, image_format: str, method: str) -> Reference:
        """The one in the run's space; among several, the one of its task, and then its method."""
        if self._atlas:
            if not self._atlas.shares_space(name, image_format):
                raise self._other_space(self._atlas.space or "a standard space", name, image_format)
            return self._atlas
        fitting = [cohort for cohort in self._cohorts if cohort.shares_space(name, image_format)]
        if not fitting:
            spaces = {_space(c.record.name, c.record.info["Format"]) for c in self._cohorts}
            raise self._other_space(listing(sorted(spaces)), name, image_format)
        wanted = name.but(desc=method)
        for key in ("task", "desc"):
            fitting = [
                c for c in fitting if c.record.named().get(key) == wanted.get(key)
            ] or fitting
        if len(fitting) > 1:
            raise UsageError(
                f"The reference {self._path} is ambiguous for {_title(name)}, since several "
                f"results fit: {listing([cohort.path.name for cohort in fitting])}. Give "
                "--reference one of these files."
            )
        return fitting[0]

    def _other_space(self, spaces: str, name: Name, image_format: str) -> BadDataError:
        return BadDataError(
            f"The reference {self._path} is in another space than {_title(name)}: {spaces}, "
            f"not {_space(name, image_format)}. Choose the reference's with --space or --atlas, "
            "or give another reference. One in a person's own space must be that person's, and "
            "carry their sub- label."
        )


def _title(name: Name) -> str:
    return str(name) or "the run"


def _space(name: Name, image_format: str) -> str:
    if image_format == "parcels":
        return f"the parcels of {name.atlas or 'an unnamed atlas'}"
    words = [name.get("space") or "native", name.get("cohort"), name.get("den")]
    return f"{' '.join(filter(None, words))} ({image_format})"


def _open_cohorts(path: Path) -> list[CohortReference]:
    markers = [path]
    if path.is_dir():
        markers = [
            *sorted(path.glob(f"group/[!.]*_{MARKER}")),
            *sorted(path.glob(f"[!.]*_{MARKER}")),
        ]
    cohorts = [_open_cohort(marker) for marker in markers if not Name.parse(marker.name).subject]
    if not cohorts:
        raise MissingInputError(
            f"The reference {path} holds no group results. Run group level on it first, or give "
            "its group/ folder or an image of maps."
        )
    return cohorts


def _open_cohort(marker: Path) -> CohortReference:
    record = GroupRecord.open(marker.parent, marker)
    if record is None or not {"Cohort", "ParticipantSettings"} <= record.info.keys():
        raise BadDataError(f"The reference {marker} is damaged. Fetch it again.")
    return CohortReference(replace(record, name=_LooseName(record.name.entities)))
