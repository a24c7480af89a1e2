"""The datasets that a call reads: BIDS_DIR, and the preprocessed ones that go with it."""

import os
import re
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demand_bids.dataset.input_files import InputFile
from demand_bids.errors import DemandError, InvalidDatasetError, MissingInputError
from demand_bids.files.text import find_key, read_json
from demand_bids.log import log
from demand_bids.settings import Settings

PROGRAM = "demand-bids"
DESCRIPTION = "dataset_description.json"
SKIP_VALIDATION = "or pass --skip-bids-validation"
_SIDECAR = r"[^/]*(?:bold|timeseries)\.json$"


@dataclass(frozen=True)
class Source:
    """A dataset. One that was merely ``found`` under derivatives/ offers only preprocessed runs."""

    root: Path
    description: dict[str, Any]
    is_derivative: bool
    found: bool = False

    @property
    def title(self) -> str:
        return str(find_key(self.description, "Name") or self.root.name)

    @property
    def maker(self) -> str | None:
        """The program that made a derivative dataset, if it says."""
        try:
            return str(self.description["GeneratedBy"][0]["Name"])
        except (LookupError, TypeError):
            return None

    @property
    def link(self) -> str:
        """Its name in BIDS URIs."""
        if not self.is_derivative:
            return "raw"
        return re.sub(r"[^a-z0-9]", "", (self.maker or "").lower()) or "preprocessed"

    def people(self) -> set[str]:
        return {path.name[4:] for path in self.root.glob("sub-*") if path.is_dir()}

    def tasks(self) -> set[str]:
        """Every task with a BOLD image or a parcel series, from names alone."""
        return {file.name.get("task") or "" for file in _series_under(self.root)}

    def index(self, people: Collection[str], tasks: Collection[str]) -> list[InputFile]:
        """The functional files of these people and, in any letter case, these tasks (if any)."""
        with _without_home():
            from bids import BIDSLayout, BIDSLayoutIndexer

        # Without these patterns and with metadata, pybids takes 45 s for ds000030.
        ignore = [
            rf"^/(?!sub-(?:{_any_of(people)})(?:/|$)|{_SIDECAR})",
            rf"^/sub-[^/]+/(?:ses-[^/]+/)?(?!func(?:/|$)|ses-[^/]+(?:/|$)|{_SIDECAR})",
            r"_(?:events|physio|stim|sbref|boldref|dseg|xfm|relmat|conmat|matrix|boldmap)\.",
            r"_(?:stat-)?(?:alff|reho|coverage)[_.]",
        ]
        if tasks:
            ignore.append(rf"(?i)[/_]task-(?!(?:{_any_of(tasks)})(?:[_/]|$))")
        indexer = BIDSLayoutIndexer(
            ignore=[re.compile(pattern) for pattern in ignore], index_metadata=False
        )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            try:
                layout = BIDSLayout(self.root, validate=False, indexer=indexer, config=["bids"])
            except (AttributeError, TypeError) as error:
                raise InvalidDatasetError(
                    f"pybids cannot index {self.root} ({error}). Check that its {DESCRIPTION} is "
                    'an object, and that any "GeneratedBy" in it is a list of objects.'
                ) from error
            paths = layout.get(return_type="filename")
        return list(filter(None, map(InputFile.recognise, map(Path, sorted(paths)))))


def _series_under(root: Path) -> Iterator[InputFile]:
    """HALFpipe gives each task a folder of its own."""
    places = (f"sub-*/{ses}func/{task}*" for ses in ("", "ses-*/") for task in ("", "task-*/"))
    files = map(InputFile.recognise, (path for place in places for path in root.glob(place)))
    return (file for file in files if file and file.role == "bold")


@contextmanager
def _without_home() -> Iterator[None]:
    """pybids looks into the home folder on import, and fails if that is unknown or unreadable."""
    home = os.environ.get("HOME")
    os.environ["HOME"] = os.devnull
    try:
        yield
    finally:
        if home is None:
            del os.environ["HOME"]
        else:
            os.environ["HOME"] = home


def _any_of(labels: Collection[str]) -> str:
    return "|".join(map(re.escape, sorted(labels)))


def described_source(root: Path, *, strict: bool = False) -> Source:
    """A dataset that is raw unless its description says otherwise."""
    description = read_description(root, strict=strict)
    kind = str(find_key(description, "DatasetType")).strip().lower()
    made = find_key(description, "PipelineDescription") is not None
    return Source(root, description, is_derivative=kind == "derivative" or made)


def open_dataset(root: Path, *, validate: bool) -> Source:
    """BIDS_DIR, after checking that it is a dataset."""
    _require_folder(root, "The dataset")
    dataset = described_source(root, strict=validate)
    # fMRIPrep wrote no description before 1.2, so ds000030's derivatives have none.
    described = (root / DESCRIPTION).exists() or any(root.glob("sub-*/**/*_bold_space-*"))
    if validate and not described and not _holds_parcel_series(root):
        inner = sorted(path.parent for path in root.glob(f"*/{DESCRIPTION}"))
        hint = f", such as {inner[0]}" if inner else ""
        raise InvalidDatasetError(
            f"{root} is not a BIDS dataset: it has no {DESCRIPTION}. Give the dataset's top "
            f"folder{hint}, add that file, {SKIP_VALIDATION}."
        )
    return dataset


def _holds_parcel_series(root: Path) -> bool:
    """HALFpipe writes no description, in its own folder or in the working folder above it."""
    places = [root, *_datasets_under(root / "derivatives")]
    return any(file.format == "parcels" for place in places for file in _series_under(place))


def preprocessed_sources(dataset: Source, given: Sequence[Path]) -> list[Source]:
    """The given folders in their order, or else those under derivatives/, fMRIPrep's first."""
    sources = []
    for folder in given:
        _require_folder(folder, "The --derivatives folder")
        roots = _datasets_under(folder)
        if not roots:
            raise MissingInputError(
                f"The --derivatives folder {folder} holds no sub-* folders. Give the top folder "
                "of a preprocessed dataset."
            )
        sources += [Source(root, read_description(root), True, root != folder) for root in roots]
    if not given and not dataset.is_derivative:
        roots = _datasets_under(dataset.root / "derivatives")
        sources = [Source(root, read_description(root), True, True) for root in roots]
    return [source for source in sources if source.maker != PROGRAM]


def _datasets_under(folder: Path) -> list[Path]:
    """fMRIPrep's older layout nests its dataset one level deeper."""
    places = [folder, *sorted(folder.glob("[!.]*")), *sorted(folder.glob("[!.]*/fmriprep"))]
    roots = [
        place
        for place in places
        if not place.name.startswith("sub-") or place == folder
        if any(path.is_dir() for path in place.glob("sub-*"))
    ]
    return sorted(roots, key=lambda root: "fmriprep" not in root.name.lower() and root != folder)


def _require_folder(path: Path, what: str) -> None:
    try:
        next(path.iterdir(), None)
    except OSError as error:
        raise MissingInputError(
            f"{what} {path} cannot be read: {error.strerror}. Check the path; in a container, "
            "check that it is mounted."
        ) from error


def read_description(root: Path, *, strict: bool = False) -> dict[str, Any]:
    path = root / DESCRIPTION
    if not path.exists() and not path.is_symlink():
        return {}
    try:
        return read_json(path)
    except DemandError as error:
        if strict and isinstance(error, MissingInputError):
            raise
        if strict:
            raise InvalidDatasetError(f"{str(error).rstrip('.')}, {SKIP_VALIDATION}.") from error
        log.debug("%s", error)
        return {}


def table_candidates(settings: Settings, relative: Path) -> list[Path]:
    """Where a table about people may lie. Derivatives seldom have it; the raw dataset above may."""
    root = settings.bids_dir
    above = [folder.parent for folder in root.resolve().parents if folder.name == "derivatives"]
    return [each / relative for each in (root, *above[:1], *settings.derivatives)]
