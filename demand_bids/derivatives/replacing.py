"""Writing a group's result in the place of earlier ones, and keeping those that it displaces."""

import re
from collections.abc import Collection, Mapping
from pathlib import Path

from demand_bids.dataset.entities import Name
from demand_bids.dataset.sources import DESCRIPTION
from demand_bids.derivatives.alterations import find_alterations
from demand_bids.derivatives.group_records import DESIGN_LABELS, GroupRecord, find_group_records
from demand_bids.derivatives.label_files import LABELS
from demand_bids.derivatives.schema import GUIDED
from demand_bids.derivatives.writer import files_of, write_record
from demand_bids.files.atomic import write_file, write_files
from demand_bids.files.text import require_content
from demand_bids.log import count, log

EARLIER = "earlier"


def write_group(
    root: Path, record: GroupRecord, guided: Mapping[Path, Path], *, overwrite: bool
) -> None:
    """``guided`` holds scratch files by their place. Call it under the group's lock."""
    others = find_group_records(root)
    places = {path.as_posix() for path in guided}
    displaced = [
        other
        for other in others
        if other.named() == record.named() or places & other.info["Files"].keys()
    ]
    for other in [] if overwrite else displaced:
        _keep_if_unique(other, record)
    standing = {root / name for r in others if r not in displaced for name in r.info["Files"]}
    write_files({}, retire=[other.marker for other in displaced if other.name != record.name])
    earlier = [path for each in (record, *displaced) for path in _files_on_disk(root, each)]
    write_record(root, record, [path for path in earlier if path not in standing], more=guided)


def _files_on_disk(root: Path, record: GroupRecord) -> list[Path]:
    """What any model of this task and space has left, finished or not."""
    variants = [record.method + label for label in ("", *DESIGN_LABELS.values())]
    return files_of(root, record.name, variants) + [
        path
        for folder in ("func", "ses-*/func")
        for path in root.glob(f"sub-*/{folder}/sub-*_desc-{record.method}{GUIDED}*")
        if record.name.without("rec").applies_to(Name.parse(path.name))
    ]


def _keep_if_unique(earlier: GroupRecord, successor: GroupRecord) -> None:
    """A result of other people, or with edits, cannot be had from its successor."""
    root, people = earlier.root, earlier.info["Cohort"]["People"]
    title = f"the earlier group results ({count(len(people), 'person', 'people')})"
    edited = find_alterations(earlier).edited
    if people == successor.info["Cohort"]["People"] and not edited:
        if earlier.info["Fingerprint"] != successor.info["Fingerprint"]:
            log.warning("The runs have changed, so %s are replaced.", title)
        return
    folder = root / EARLIER / _label(earlier)
    beside = [root / DESCRIPTION, root / "group.html", root / earlier.named().file(LABELS)]
    listed = [root / name for name in earlier.info["Files"]]
    _copy({*beside, *listed, *files_of(root, earlier.name, [earlier.method])}, earlier, folder)
    edits = "".join(f" {path.name} was edited." for path in edited)
    log.warning("The cohort has changed, so %s move to %s.%s", title, folder, edits)


def _label(record: GroupRecord) -> str:
    cohort = record.info["Cohort"]
    words = "_".join(cohort["Filter"]) or f"{len(cohort['People'])}-people"
    return f"{re.sub(r'[^A-Za-z0-9_]+', '-', words)[:80]}_{record.info['Fingerprint'][:8]}"


def _copy(paths: Collection[Path], record: GroupRecord, folder: Path) -> None:
    """The marker goes last, so that the copy is an output folder that is whole or absent."""
    for path in sorted(paths, key=lambda path: (path == record.marker, path)):
        if path.is_file() or path.is_symlink():
            require_content(path)
            write_file(folder / path.relative_to(record.root), path.read_bytes())
