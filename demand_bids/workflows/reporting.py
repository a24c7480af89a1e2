"""What both levels do with the output folder as a whole."""

from itertools import chain
from pathlib import Path

from demand_bids.dataset.atomic import locked, write_file
from demand_bids.dataset.group_records import find_group_records
from demand_bids.dataset.names import Name
from demand_bids.dataset.records import iter_run_records, run_markers
from demand_bids.dataset.selection import choose_people
from demand_bids.dataset.sources import Source
from demand_bids.errors import MissingInputError
from demand_bids.reports.methods import citation
from demand_bids.settings import Settings

CITATION = Path("logs", "CITATION.md")


def write_citation(root: Path) -> None:
    """The methods paragraph for everything in the folder, whichever job wrote it."""
    with locked(root, CITATION.name):
        if run_markers(root):
            records = chain(iter_run_records(root), find_group_records(root))
            write_file(root / CITATION, citation(records))


def people_with_results(settings: Settings) -> list[str]:
    """The selected people who have results. Raises if there are none."""
    finished = {Name.parse(marker.name).subject for marker in run_markers(settings.output_dir)}
    known = finished | Source(settings.bids_dir, {}, is_derivative=False).people()
    people = [label for label in choose_people(settings, known) if label in finished]
    if not people:
        whom = " for the selected people" if finished else ""
        raise MissingInputError(
            f"{settings.output_dir} holds no participant results{whom}. Run participant level "
            "first, with the same output folder."
        )
    return people
