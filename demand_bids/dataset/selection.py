"""Which people and runs the selection options ask for."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demand_bids.dataset.entities import Name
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
_ALWAYS_TRUE = ("datatype", "suffix", "stat", "statistic")
_OTHER_QUERIES = ("fmap", "sbref", "t1w", "t2w", "flair", "roi", "dwi", "pet", "asl")
_QUERY_WORDS: dict[str, list[str | None]] = {
    "<Query.NONE: 1>": [None],
    "<Query.ANY: 2>": [ANY],
    "<Query.OPTIONAL: 3>": [None, ANY],
}
_NUMBERED = ("run", "echo", "res")


@dataclass(frozen=True)
class Selection:
    """For each entity, the labels that it may have. None is "absent", and ``*`` is "present"."""

    allowed: Mapping[str, Sequence[str | None]]

    @classmethod
    def of(cls, settings: Settings) -> Selection:
        """Flags beat the filter file."""
        allowed = _read_filter_file(settings.bids_filter_file) if settings.bids_filter_file else {}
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
        return cls(allowed)

    def labels(self, key: str) -> list[str]:
        """The labels that are named for an entity; empty if any will do."""
        wanted = self.allowed.get(key, ())
        return [] if ANY in wanted else [label for label in wanted if label]

    def without(self, *keys: str) -> Selection:
        return Selection({key: wanted for key, wanted in self.allowed.items() if key not in keys})

    def accepts(self, name: Name) -> bool:
        return all(
            _matches(key, _entity(name, key), wanted) for key, wanted in self.allowed.items()
        )

    def require_match(self, names: Sequence[Name], where: str) -> None:
        """Raise if an entity leaves none of ``names``, or a named task or session has no run."""
        for key, wanted in self.allowed.items():
            left = [name for name in names if _matches(key, _entity(name, key), wanted)]
            present = {_entity(name, key) or "" for name in names}
            unknown = [label for label in self.labels(key) if label not in present]
            if not left or (unknown and key in ("task", "ses")):
                entity = next(long for long, short in _LONG_NAMES.items() if short == key)
                absent = "native" if key == "space" else "(none)"
                raise NothingSelectedError(
                    f"No selected run in {where} has the {entity} "
                    f"{listing(unknown or [label or absent for label in wanted])}. "
                    f"Choose from: {listing(sorted(label or absent for label in present))}."
                )
            names = left


def _entity(name: Name, key: str) -> str | None:
    return name.atlas if key == "atlas" else name.get(key)


def _matches(key: str, label: str | None, wanted: Sequence[str | None]) -> bool:
    if label is None:
        return None in wanted
    if key in _NUMBERED:
        return any(each and each.lstrip("0") in (ANY, label.lstrip("0")) for each in wanted)
    return label in wanted or ANY in wanted


def _read_filter_file(path: Path) -> dict[str, list[str | None]]:
    content = read_json(path)
    query = find_key(content, "bold")
    if query is None:
        query = {key: value for key, value in content.items() if key.lower() not in _OTHER_QUERIES}
    if not isinstance(query, dict):
        raise BadDataError(f'{path}: "bold" must hold an object, such as {{"session": "1"}}.')
    allowed = {}
    for spelling, value in query.items():
        key = spelling.lower()
        if key in _ALWAYS_TRUE:
            continue
        if key not in _ENTITIES:
            raise UsageError(
                f"{path}: runs cannot be chosen by {spelling!r}."
                f"{suggestion(key, [*_LONG_NAMES, 'bold'])} "
                f"The entities are {', '.join(_LONG_NAMES)}."
            )
        entries = value if isinstance(value, list) else [value]
        short = _ENTITIES[key]
        allowed[short] = [label for entry in entries for label in _labels(entry, short)]
    return allowed


def _labels(entry: Any, key: str) -> list[str | None]:
    if entry is None:
        return [None]
    word = f"{entry:g}" if isinstance(entry, float) else str(entry).strip()
    return _QUERY_WORDS.get(word, [word.removeprefix(f"{key}-")])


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
    path, table, labels = participants.path, participants.table, participants.labels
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
