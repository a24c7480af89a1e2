"""What lies in a dataset, or should, and would otherwise be passed over in silence."""

import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import InputFile
from demand_bids.dataset.participants import Participants
from demand_bids.dataset.sources import Source
from demand_bids.errors import DemandError
from demand_bids.log import listing

_LIKE_A_PERSON = re.compile(r"(?i)sub(ject|j)?([-_ ].+|\d+)")
_LIKE_A_RUN = re.compile(
    r"(?i)[_-]bold(?![a-z_]).*\.(nii|gii|mg[zh]|img)(\.(gz|bz2|zst))?$"
    r"|\.(func\.gii|[dp]tseries\.nii)(\.gz)?$|_(atlas|seg)-.*timeseries\.(csv|tsv\.gz)$"
)
# Maps that pipelines make from a run.
_NO_SERIES = re.compile(r"(?i)_(boldmap|boldref|alff|reho|\w*mask|dseg|components|stat-(?!mean))")
_OTHER_FOLDERS = ("anat", "dwi", "fmap", "perf", "figures", "log")
_TASK = re.compile(r"(?i)(?:^|[_-])task[_-]([a-z0-9+]+)")


def overlooked_files(
    source: Source, people: Collection[str], tasks: Collection[str], indexed: Sequence[InputFile]
) -> Iterator[str]:
    """A sentence for each folder that cannot be entered, and each run that cannot be taken."""
    known, wanted = {file.path for file in indexed}, {task.lower() for task in tasks}
    for person in sorted(people):
        for path in _walk(source.root / f"sub-{person}"):
            task = _TASK.search(path.name)
            if not path.suffix:
                yield _closed(path)
            elif path in known or (task and wanted and task[1].lower() not in wanted):
                continue
            elif _LIKE_A_RUN.search(path.name) and not _NO_SERIES.search(path.name):
                fault = (
                    "it is not in a func folder"
                    if InputFile.recognise(path)
                    else "its name is not valid BIDS"
                )
                yield f"{path} is left out, since {fault}."


def _walk(folder: Path, depth: int = 3) -> Iterator[Path]:
    """The files with an extension, and the folders that cannot be entered."""
    try:
        entries = sorted(folder.iterdir())
    except OSError:
        yield from [folder] if folder.is_dir() else []
        return
    for entry in entries:
        if entry.name.startswith(".") or entry.name in _OTHER_FOLDERS:
            continue
        if entry.suffix or not _is_there(entry):
            yield entry
        elif entry.is_dir() and depth:
            yield from _walk(entry, depth - 1)


def _is_there(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _closed(folder: Path) -> str:
    cause = "cannot be read. Check its permissions"
    if not _is_there(folder):
        cause = "is a link to a place that is not here. Mount that place, or fetch it"
    return f"{folder} is left out, since it {cause}."


def overlooked_people(sources: Sequence[Source], found: Collection[str]) -> Iterator[str]:
    """A sentence for people whose folder is a dead link, is misnamed, or is lacking."""
    for source in sources:
        for path in sorted(source.root.iterdir()):
            if not _LIKE_A_PERSON.fullmatch(path.name) or path.suffix:
                continue
            if not _is_there(path):
                yield _closed(path)
            elif path.is_dir() and not path.name.startswith("sub-"):
                yield f"{path} is left out, since a person's folder is named sub-LABEL."
    # Only the options that need the table may fail on it.
    with suppress(DemandError):
        participants = Participants.read(sources[-1].root / "participants.tsv")
        if absent := sorted(set(participants.labels_among(found)) - {"", *found}):
            names = listing([f"sub-{label}" for label in absent])
            yield f"{participants.path} lists people who have no folder: {names}."


def sessions_without_runs(sources: Sequence[Source], runs: Sequence[Name]) -> list[Name]:
    """Of the people who have any of these runs."""
    used = {run.folder.parent for run in runs}
    folders = {
        path.relative_to(source.root)
        for source in sources
        for person in {run.subject for run in runs}
        for path in (source.root / f"sub-{person}").glob("ses-*")
        if path.is_dir()
    }
    return [Name.parse("_".join(folder.parts)) for folder in sorted(folders - used)]
