"""Which people and runs the selection options ask for."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from demand_bids.dataset.entities import Name, plain_label
from demand_bids.dataset.participants import Participants, comparable
from demand_bids.errors import BadDataError, NothingSelectedError, UsageError
from demand_bids.files.text import find_key, read_json
from demand_bids.log import listing, log
from demand_bids.settings import Settings, suggestion

ANY = "*"
# pybids' names, which filter files use, for the entities of file names.
_LONG_NAMES = {
    **{"subject": "sub", "session": "ses", "acquisition": "acq", "ceagent": "ce"},
    **{"reconstruction": "rec", "direction": "dir", "resolution": "res", "density": "den"},
    **{key: key for key in ("task", "run", "echo", "part", "space", "cohort", "desc", "proc")},
    **{"atlas": "atlas", "segmentation": "atlas", "feature": "feature"},
}
_ENTITIES = {**{short: short for short in _LONG_NAMES.values()}, **_LONG_NAMES, "seg": "atlas"}
_ALWAYS_TRUE = ("datatype", "suffix", "stat", "statistic", "scope", "invalid_filters")
_OTHER_QUERIES = ("fmap", "sbref", "t1w", "t2w", "flair", "roi", "dwi", "pet", "asl")
_QUERY_WORDS: dict[str, list[str | None]] = {
    "<Query.NONE: 1>": [None],
    "<Query.ANY: 2>": [ANY],
    "<Query.OPTIONAL: 3>": [None, ANY],
}
# TemplateFlow's densities, which fMRIPrep takes in its options and writes as FreeSurfer's names.
_FSAVERAGE = {
    "1k": "fsaverage3",
    "3k": "fsaverage4",
    "10k": "fsaverage5",
    "41k": "fsaverage6",
    "164k": "fsaverage",
}
# None is "absent", and ``*`` is "present".
Label = str | re.Pattern[str] | None


@dataclass(frozen=True)
class Selection:
    """For each entity, the labels that it may have; and the ``extensions`` of files, if any."""

    allowed: Mapping[str, Sequence[Label]]
    extensions: Sequence[str] = ()

    @classmethod
    def of(cls, settings: Settings) -> Selection:
        """Flags beat the filter file."""
        path = settings.bids_filter_file
        allowed, extensions = _read_filter_file(path) if path else ({}, [])
        flags = {"ses": settings.session_id, "task": settings.task_id}
        allowed.update({key: list(labels) for key, labels in flags.items() if labels})
        if settings.atlas:
            allowed["atlas"] = [settings.atlas]
        if settings.space:
            space, *modifiers = settings.space.replace("_", ":").split(":")
            allowed["space"] = [None, "native"] if space == "native" else [space]
            for key, _, label in (modifier.partition("-") for modifier in modifiers):
                if key not in ("cohort", "res", "den") or not label:
                    raise UsageError(
                        f"--space {settings.space}: only :res-, :den- and :cohort- may follow the "
                        "name, as in MNI152NLin6Asym:res-2."
                    )
                allowed[key] = [label]
        density = "".join(map(str, allowed.get("den", ())))
        if allowed.get("space") == ["fsaverage"] and density in _FSAVERAGE:
            allowed["space"] = [_FSAVERAGE[density]]
            del allowed["den"]
        if "native" in allowed.get("res", ()):
            allowed["res"].append(None)
        return cls(allowed, extensions)

    def labels(self, key: str) -> list[str]:
        """The labels that are named for an entity; empty if any will do."""
        wanted = self.allowed.get(key, ())
        is_open = any(label == ANY or isinstance(label, re.Pattern) for label in wanted)
        return [] if is_open else [label for label in wanted if isinstance(label, str)]

    def without(self, *keys: str) -> Selection:
        return replace(self, allowed={k: v for k, v in self.allowed.items() if k not in keys})

    def accepts(self, name: Name) -> bool:
        return all(_matches(name, key, wanted) for key, wanted in self.allowed.items())

    def accepts_file(self, path: Path) -> bool:
        return not self.extensions or path.name.partition(".")[2] in self.extensions

    def lacking(self, key: str, names: Sequence[Name]) -> list[str]:
        """The named labels of an entity that none of ``names`` has."""
        return [x for x in self.labels(key) if not any(_matches(n, key, [x]) for n in names)]

    def require_match(self, names: Sequence[Name], where: str) -> None:
        """Raise if an entity leaves none of ``names``, or a named task or session has no run."""
        for key, wanted in self.allowed.items():
            left = [name for name in names if _matches(name, key, wanted)]
            unknown = self.lacking(key, names)
            if not left or (unknown and key in ("task", "ses")):
                entity = next(long for long, short in _LONG_NAMES.items() if short == key)
                absent = "native" if key == "space" else "(none)"
                asked = [
                    getattr(label, "pattern", None) or str(label or absent) for label in wanted
                ]
                present = {_entity(name, key) or absent for name in names}
                raise NothingSelectedError(
                    f"No selected run in {where} has the {entity} {listing(unknown or asked)}. "
                    f"Choose from: {listing(sorted(present))}."
                )
            names = left


def _entity(name: Name, key: str) -> str | None:
    return name.atlas if key == "atlas" else name.get(key)


def _matches(name: Name, key: str, wanted: Sequence[Label]) -> bool:
    label = _entity(name, key)
    if label is None:
        return None in wanted
    spellings = {ANY, plain_label(key, label)}
    if (key, label) == ("space", "fsaverage"):
        spellings.add(_FSAVERAGE.get(name.get("den") or "", label))
    return any(
        each.search(label) if isinstance(each, re.Pattern) else plain_label(key, each) in spellings
        for each in wanted
        if each is not None
    )


def _read_filter_file(path: Path) -> tuple[dict[str, list[Label]], list[str]]:
    """The labels of each entity, and the extensions without their dot."""
    content = read_json(path)
    query = find_key(content, "bold")
    if query is None:
        query = {key: value for key, value in content.items() if key.lower() not in _OTHER_QUERIES}
    if not isinstance(query, dict):
        raise BadDataError(f'{path}: "bold" must hold an object, such as {{"session": "1"}}.')
    as_patterns = str(find_key(query, "regex_search")).lower() == "true"
    allowed, extensions = {}, []
    for spelling, value in query.items():
        key, entries = spelling.lower(), value if isinstance(value, list) else [value]
        if key == "extension":
            extensions = [str(entry).strip().lstrip(".") for entry in entries if entry != ANY]
        elif key in _ENTITIES:
            labels = [label for entry in entries for label in _labels(entry, _ENTITIES[key])]
            allowed[_ENTITIES[key]] = [_pattern(x, path) if as_patterns else x for x in labels]
        elif key not in (*_ALWAYS_TRUE, "regex_search"):
            raise UsageError(
                f"{path}: runs cannot be chosen by {spelling!r}."
                f"{suggestion(key, [*_LONG_NAMES, 'bold'])} "
                f"The entities are {', '.join(_LONG_NAMES)}."
            )
    return allowed, extensions


def _labels(entry: Any, key: str) -> list[str | None]:
    if entry is None:
        return [None]
    word = f"{entry:g}" if isinstance(entry, float) else str(entry).strip()
    return _QUERY_WORDS.get(word, [word.removeprefix(f"{key}-")])


def _pattern(label: str | None, path: Path) -> Label:
    """As pybids searches: anywhere in the label, in any letter case."""
    try:
        return label if label is None or label == ANY else re.compile(label, re.IGNORECASE)
    except (re.error, OverflowError) as error:
        raise UsageError(
            f"{path}: {label!r} is no regular expression ({error}). Correct it."
        ) from error


def choose_people(settings: Settings, existing: Collection[str]) -> list[str]:
    """The labels among ``existing`` that --participant-label and --participant-filter leave."""
    unknown = [label for label in settings.participant_label if label not in existing]
    if unknown:
        raise NothingSelectedError(
            f"{settings.bids_dir} has no participant {listing(unknown)}. "
            f"Choose from: {listing(sorted(existing))}."
        )
    people = sorted(set(settings.participant_label or existing))
    if settings.participant_filter:
        participants = Participants.find(settings, "--participant-filter")
        people = _filter_people(people, settings.participant_filter, participants)
    return people


def _filter_people(
    people: list[str], conditions: Sequence[tuple[str, str]], participants: Participants
) -> list[str]:
    path, table, labels = participants.path, participants.table, participants.labels_among(people)
    unlisted = sorted(set(people) - set(labels))
    if unlisted:
        log.warning("Left out, since %s does not list them: %s.", path, listing(unlisted))
    for column in dict.fromkeys(column.lower() for column, _ in conditions):
        if column not in table:
            raise NothingSelectedError(
                f"{path} has no column {column!r}. Choose from: {listing(list(table))}."
            )
        cells = table[column].map(comparable)
        values = [value for name, value in conditions if name.lower() == column]
        unknown = [value for value in values if comparable(value) not in set(cells)]
        if unknown:
            raise NothingSelectedError(
                f"Nobody in {path} has {column} = {listing(unknown)}. "
                f"Choose from: {listing(sorted(set(table[column])))}."
            )
        passes = cells.isin([comparable(value) for value in values])
        torn = sorted(set(labels[passes]) & set(labels[~passes]) & set(people))
        if torn:
            raise BadDataError(
                f"{path} gives several values of {column} for {listing(torn)}. Keep one row each."
            )
        people = sorted(set(people) & set(labels[passes]))
    if not people:
        raise NothingSelectedError(f"No selected person passes every filter on {path}.")
    return people
