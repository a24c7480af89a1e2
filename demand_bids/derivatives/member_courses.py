"""The time courses of a combined result, as a table for each of its runs."""

from pathlib import Path

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.writer import files_of


def member_courses(record: RunRecord) -> dict[Path, bytes | str]:
    """File contents by their path; none for a single run."""
    files: dict[Path, bytes | str] = {}
    for layer in range(1, len(record.ranks) + 1 if "Runs" in record.info else 0):
        courses = record.table("mixing", layer).to_numpy(float)
        for member, span in record.spans:
            contents, kept = (
                Contents(Name.parse(member["Name"]), record.method),
                ~np.isnan(courses[span, 0]),
            )
            seconds, own = member["Preparation"]["RepetitionTime"], courses[span][kept]
            own /= np.maximum(np.linalg.norm(own, axis=0), 1e-30)
            contents.add_time_courses(own, kept, seconds, layer, _variant(record))
            files.update(contents.encode())
    return files


def earlier_member_courses(root: Path, record: RunRecord) -> list[Path]:
    names = [Name.parse(member["Name"]) for member in record.info.get("Runs", [])]
    label = record.method + _variant(record)
    return [path for name in names for path in files_of(root, name, [label])]


def _variant(record: RunRecord) -> str:
    """A run can be in its session's result and in its person's."""
    sessions = {Name.parse(member["Name"]).get("ses") for member in record.members}
    return "CombinedSessions" if len(sessions) > 1 else "CombinedRuns"
