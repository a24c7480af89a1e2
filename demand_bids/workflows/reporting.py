"""The methods paragraph of an output folder as a whole."""

from itertools import chain
from pathlib import Path

from demand_bids.derivatives.group_records import GroupRecord, find_group_records
from demand_bids.derivatives.records import RunRecord, iter_run_records, run_markers
from demand_bids.files.atomic import locked, write_file
from demand_bids.reports.methods import citation

CITATION = Path("logs", "CITATION.md")


def write_citation(root: Path) -> None:
    """The methods paragraph for everything in the folder, whichever job wrote it."""
    with locked(root, CITATION.name):
        if run_markers(root):
            runs, groups = iter_run_records(root), find_group_records(root)
            records = chain[RunRecord | GroupRecord](runs, groups)
            write_file(root / CITATION, citation(records))
