"""The one reader of participants.tsv."""

import unicodedata
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from demand_bids.dataset.sources import table_candidates
from demand_bids.errors import BadDataError, NothingSelectedError, UsageError
from demand_bids.files.tables import is_missing, numbers, read_table
from demand_bids.files.text import find_key, read_json
from demand_bids.log import listing
from demand_bids.settings import Settings, suggestion


@dataclass(frozen=True)
class Participants:
    """``table`` is as from ``read_table``, and ``labels`` holds each row's person, without sub-."""

    path: Path
    table: pd.DataFrame
    labels: pd.Series

    @classmethod
    def read(cls, path: Path) -> "Participants":
        table = read_table(path).rename(columns={"participant id": "participant_id"})
        if "participant_id" not in table:
            raise BadDataError(f"{path} has no participant_id column, only {listing(list(table))}.")
        return cls(path, table, table["participant_id"].map(_label))

    @classmethod
    def find(cls, settings: Settings, needed_by: str) -> "Participants":
        paths = table_candidates(settings, Path("participants.tsv"))
        found = next((path for path in paths if path.exists() or path.is_symlink()), None)
        if found is None:
            raise NothingSelectedError(
                f"{needed_by} needs {paths[0]}, which does not exist. Write it, or give the raw "
                "dataset as BIDS_DIR and the preprocessed one as --derivatives."
            )
        return cls.read(found)

    def labels_among(self, people: Collection[str]) -> pd.Series:
        """``labels``, in these people's spelling: a spreadsheet turns a bare 007 into 7."""
        unpadded = {label.lstrip("0"): label for label in people if label.isdigit()}
        padded = unpadded if len(unpadded) == sum(map(str.isdigit, people)) else {}
        bare = self.table["participant_id"].map(str.isdigit).astype(bool)
        return self.labels.mask(bare, self.labels.map(lambda label: padded.get(label, label)))

    def of(self, people: Sequence[str]) -> "Participants":
        """One row for each of these people who is listed, in their order."""
        lines = defaultdict(list)
        for line, label in self.labels_among(people).items():
            lines[label].append(line)
        listed = [label for label in people if label in lines]
        for label in (label for label in listed if len(lines[label]) > 1):
            raise BadDataError(
                f"{self.path} has more than one row for sub-{label}, in lines "
                f"{listing(list(map(str, lines[label])))}. Keep one row for each person."
            )
        table = self.table.loc[[lines[label][0] for label in listed]]
        return Participants(self.path, table, pd.Series(listed, table.index, dtype=object))

    def column(self, name: str) -> str:
        """The table's spelling of a column that the user typed."""
        known = [column for column in self.table if column != "participant_id"]
        alike = [column for column in known if _plain(column) == _plain(name)]
        if not alike:
            raise UsageError(
                f"{self.path} has no column {name!r}.{suggestion(name.lower(), known)} "
                f"Choose from: {listing(known)}."
            )
        return name.lower() if name.lower() in alike else alike[0]

    def holds_numbers(self, column: str) -> bool:
        """Whether most values are numbers, unless participants.json lists the column's Levels."""
        described = find_key(self._sidecar, column)
        if isinstance(described, dict) and find_key(described, "Levels"):
            return False
        cells = [cell for cell in self.table[column] if not is_missing(cell)]
        return 2 * sum(_number(cell) is not None for cell in cells) >= len(cells)

    @cached_property
    def _sidecar(self) -> dict[str, object]:
        path = self.path.with_suffix(".json")
        return read_json(path) if path.exists() else {}

    def numbers(self, column: str) -> np.ndarray:
        """NaN where a value is missing."""
        values = numbers(self.table, column, self.path)
        for line in self.table.index[np.isinf(values)]:
            raise BadDataError(
                f"{self.path}, line {line}, column {column}: the number is infinite. Correct it, "
                "or write n/a."
            )
        return values

    def categories(self, column: str) -> list[str | None]:
        """Each person's level, or None. Levels that look alike are more likely a slip than two."""
        cells = {
            line: " ".join(unicodedata.normalize("NFKC", cell).lstrip("'").split())
            for line, cell in self.table[column].items()
        }
        first: dict[str, tuple[object, str]] = {}
        for line, cell in ((line, cell) for line, cell in cells.items() if not is_missing(cell)):
            seen_at, seen = first.setdefault(comparable(cell), (line, cell))
            if seen != cell and _number(cell) is None:
                raise BadDataError(
                    f"{self.path}, column {column}: {seen!r} (line {seen_at}) and {cell!r} (line "
                    f"{line}) differ only in letter case or a full stop. Spell each level one way."
                )
        return [None if is_missing(c) else first[comparable(c)][1] for c in cells.values()]


def _label(cell: str) -> str:
    cell = cell.lstrip("'")
    return cell[4:] if cell[:4].lower() == "sub-" else cell


def _plain(name: str) -> str:
    return " ".join(name.casefold().replace("_", " ").split())


def _number(text: str) -> float | None:
    try:
        return float(text.lstrip("'").replace("\u2212", "-").replace(",", "."))
    except ValueError:
        return None


def comparable(cell: str) -> str:
    """Spreadsheets change letter case and write 1 as 1.0 or 1,0."""
    text = " ".join(unicodedata.normalize("NFKC", cell).lstrip("'").casefold().split()).rstrip(".")
    value = _number(text)
    return text if value is None else repr(value)
