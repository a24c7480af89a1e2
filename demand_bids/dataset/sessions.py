"""The order in which a person's sessions took place, which their names need not give."""

from datetime import datetime
from pathlib import Path

from demand_bids.dataset.sources import table_candidates
from demand_bids.errors import BadDataError
from demand_bids.files.tables import read_table
from demand_bids.log import listing, log
from demand_bids.settings import Settings


def order_sessions(settings: Settings, subject: str, sessions: list[str]) -> list[str]:
    """These labels in the order of sessions.tsv. Those that it lacks follow, as they are given."""
    paths = table_candidates(settings, Path(f"sub-{subject}", f"sub-{subject}_sessions.tsv"))
    path = next((path for path in paths if path.exists() or path.is_symlink()), None)
    if path is None or len(sessions) < 2:
        return sessions
    listed = [_spelled_as(label, sessions) for label in read_sessions(path)]
    if unlisted := [label for label in sessions if label not in listed]:
        names = listing([f"ses-{label}" for label in unlisted])
        log.warning("%s has no row for %s, which is taken to come last.", path, names)
    return [*dict.fromkeys(label for label in listed if label in sessions), *unlisted]


def read_sessions(path: Path) -> list[str]:
    """Labels without ses-: by ``acq_time`` if it dates them all, and otherwise by row."""
    table = read_table(path).rename(columns=lambda name: name.replace(" ", "_"))
    if "session_id" not in table:
        raise BadDataError(f"{path} has no session_id column, only {listing(list(table))}.")
    cells = [cell.lstrip("'") for cell in table["session_id"]]
    labels = [cell[4:] if cell[:4].lower() == "ses-" else cell for cell in cells]
    if "acq_time" not in table:
        return labels
    try:
        times = [datetime.fromisoformat(cell).replace(tzinfo=None) for cell in table["acq_time"]]
    except ValueError:
        # A spreadsheet's 03/04/2020 could be either month.
        log.warning(
            "%s: not every acq_time reads like 2020-04-03, so its rows give the order.", path
        )
        return labels
    return [labels[row] for row in sorted(range(len(labels)), key=times.__getitem__)]


def _spelled_as(label: str, sessions: list[str]) -> str:
    """A spreadsheet turns a bare 01 into 1, and may change letter case."""
    alike = [each for each in sessions if each.lower().lstrip("0") == label.lower().lstrip("0")]
    return alike[0] if len(alike) == 1 else label
