"""Claiming the output folder, and the files at its top."""

from collections.abc import Sequence
from functools import cache
from importlib.metadata import version
from os.path import relpath
from pathlib import Path
from platform import python_version
from typing import Any
from urllib.parse import quote

from demand_bids import __version__
from demand_bids.dataset.discovery import Run
from demand_bids.dataset.sources import DESCRIPTION, PROGRAM, Source, read_description
from demand_bids.errors import CannotCreateOutputError
from demand_bids.files.annex import is_unfetched
from demand_bids.files.atomic import locked, write_failure, write_files
from demand_bids.files.text import encode_json, find_key, read_text, require_content

_LIBRARIES = ("numpy", "scipy", "scikit-learn", "nibabel", "nilearn", "pybids", "pandas")
# What BIDS does not define yet. Masks and segmentations of volumes stay checked.
_IGNORED = (
    *("*.html", "figures", "group", "logs", "earlier"),
    *(f"*_{suffix}.*" for suffix in ("components", "mixing", "background", "networks", "labels")),
    *(f"*_{suffix}.*" for suffix in ("decomposition", "reduced", "templates", "quality")),
    *("*_relmat.*", "*_statmap.*", "*_reference.json", "*_timeseries.*", "*_xfm.*"),
    *("*_atlas-*", "*_seg-*", "*_mask.tsv", "*_winners.tsv", "*_atlas.npz"),
    *("*.gii", "*.dscalar.nii", "*.dlabel.nii", "*_space-fs*", "*_den-*", "*_cohort-*"),
)


def check_output_folder(root: Path, inputs: Sequence[Path]) -> None:
    """Refuse a folder that is an input, lies in a person's folder, or is another program's."""
    remedy = "Choose a new folder, such as BIDS_DIR/derivatives/demand."
    place = root.resolve()
    for folder in (path.resolve() for path in inputs):
        if place == folder:
            raise CannotCreateOutputError(f"The output folder {root} is an input folder. {remedy}")
        if folder in place.parents and place.relative_to(folder).parts[0].startswith("sub-"):
            raise CannotCreateOutputError(f"{root} lies among the input's images. {remedy}")
    try:
        if root.exists() and not root.is_dir():
            raise CannotCreateOutputError(f"The output folder {root} is a file. {remedy}")
        if is_unfetched(root / DESCRIPTION):
            require_content(root / DESCRIPTION)
        # People first: a job that starts beside this one writes the description before them.
        has_people = any(root.glob("sub-*"))
        described = (root / DESCRIPTION).exists()
        maker = Source(root, read_description(root), is_derivative=True).maker
    except OSError as error:
        raise write_failure(root, error) from error
    ours = maker == PROGRAM if described else any(root.glob("sub-*/**/*_decomposition.json"))
    if (described or has_people) and not ours:
        raise CannotCreateOutputError(
            f"{root} holds a dataset made by {maker or 'another program'}. {remedy}"
        )


def describe_output(root: Path, dataset: Source, runs: Sequence[Run] = ()) -> None:
    """Write dataset_description.json and .bidsignore, with whatever a user has added to them."""
    doi = find_key(dataset.description, "DatasetDOI")
    description: dict[str, Any] = {
        "Name": f"Brain networks in {dataset.title}",
        "BIDSVersion": "1.11.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": PROGRAM, "Version": __version__}],
        "HowToAcknowledge": "logs/CITATION.md has a methods paragraph with its references.",
        **({"SourceDatasets": [{"DOI": str(doi)}]} if doi else {}),
    }
    with locked(root, DESCRIPTION):
        stored = read_description(root)
        if stored.get("BIDSVersion") == "1.10.0" and runs:
            # The first release named a version that lacks the entity `scale`.
            del stored["BIDSVersion"]
        description |= stored
        roots = {run.link: run.root for run in runs}
        places = {
            link: quote(relpath(path.resolve(), root.resolve())) for link, path in roots.items()
        }
        if places and isinstance(links := description.get("DatasetLinks", {}), dict):
            description["DatasetLinks"] = places | links
        ignore_file = root / ".bidsignore"
        present = ignore_file.is_file() or ignore_file.is_symlink()
        lines = read_text(ignore_file, 2**20).splitlines() if present else []
        ignored = "".join(f"{line}\n" for line in dict.fromkeys([*lines, *_IGNORED]))
        write_files({root / DESCRIPTION: encode_json(description), ignore_file: ignored})


@cache
def versions() -> dict[str, str]:
    """The software behind a result."""
    return {PROGRAM: __version__, "python": python_version(), **{n: version(n) for n in _LIBRARIES}}
