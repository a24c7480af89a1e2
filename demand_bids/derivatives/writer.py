"""Putting a result's files in place as a whole."""

import hashlib
import json
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.label_files import is_users, labels_before
from demand_bids.derivatives.provenance import own_digest, sha256
from demand_bids.derivatives.records import Record
from demand_bids.derivatives.schema import FORMAT_VERSION
from demand_bids.errors import DemandError
from demand_bids.files.atomic import Content, write_files
from demand_bids.files.text import encode_json


def as_stored(method: str, info: Mapping[str, Any]) -> Any:
    """The ``info`` of a new record, in the plain values that reading it back would give."""
    return json.loads(encode_json({"FormatVersion": FORMAT_VERSION, "Method": method, **info}))


def write_record(
    root: Path,
    record: Record,
    earlier: Iterable[Path],
    *,
    more: Mapping[Path, Content] | None = None,
    shared: Mapping[Path, Content] | None = None,
) -> None:
    """Replace the ``earlier`` files, and write the marker last. Call it under ``locked``.

    ``more`` are files of the result that it does not hold in memory. ``shared`` files belong to
    every method, so the marker lists them without a size.
    """
    assert isinstance(record.source, Contents)
    own, shared = {**dict(record.source.encode()), **(more or {})}, shared or {}
    listed = {
        "Files": {
            **{path.as_posix(): _size(content) for path, content in own.items()},
            **{path.as_posix(): None for path in shared},
        },
        # An edit by hand may leave a table's size as it was.
        "TableSha256": {
            path.as_posix(): _digest(content)
            for path, content in own.items()
            if path.suffix == ".tsv"
        },
    }
    marker = root / record.named().file(record.ending)
    labelled = _earlier_labels(root, record, marker)
    files = {root / path: content for path, content in {**own, **shared}.items()}
    info = {**record.info, **labelled, **listed}
    files[marker] = encode_json(info | {"OwnSha256": own_digest(info)})
    write_files(files, retire=[marker, *(path for path in earlier if path not in files)])


def _earlier_labels(root: Path, record: Record, marker: Path) -> dict[str, Any]:
    try:
        replaced = Record.open(root, marker)
    except DemandError:
        replaced = None
    rows = labels_before(root, record.named(), replaced.info if replaced else None)
    return {"EarlierLabels": rows} if rows else {}


def files_of(root: Path, name: Name, descriptions: Sequence[str]) -> list[Path]:
    """What the app left for a run or group under these ``desc`` labels, finished or not."""
    return [
        path
        for path in (root / name.folder).glob("[!.]*_desc-*")
        if not is_users(path)
        if (entities := Name.parse(path.name)).get("desc") in descriptions
        if entities.without("scale", "hemi", "desc", "contrast", "stat") == name
    ]


def _as_bytes(content: bytes | str) -> bytes:
    return content.encode(errors="replace") if isinstance(content, str) else content


def _size(content: Content) -> int:
    return content.stat().st_size if isinstance(content, Path) else len(_as_bytes(content))


def _digest(content: Content) -> str:
    if isinstance(content, Path):
        return sha256(content)
    return hashlib.sha256(_as_bytes(content)).hexdigest()
