"""Choosing between results that hold the same scans, alone and combined."""

from collections.abc import Sequence

from demand_bids.derivatives.records import RunRecord
from demand_bids.log import listing, log
from demand_bids.settings import AnalysisOptions


def each_scan_once(records: Sequence[RunRecord], options: AnalysisOptions) -> list[RunRecord]:
    """Results that were combined as the options say come first. The order is kept."""
    asked = _reach(options.combine_runs, options.combine_sessions)

    def preference(record: RunRecord) -> tuple[int, int]:
        flags = (record.info["Settings"][key] for key in ("combine_runs", "combine_sessions"))
        reach = _reach(*flags) if record.members[1:] else 0
        return abs(reach - asked), -len(record.members)

    taken: set[tuple[str, str]] = set()
    spare = []
    for record in sorted(records, key=preference):
        scans = {(member["Name"], record.method) for member in record.members}
        if scans & taken:
            spare.append(record)
        else:
            taken |= scans
    if spare:
        log.info(
            "Passed over, since other results hold the same runs (--combine-runs and "
            "--combine-sessions choose): %s.",
            listing([str(record.name) for record in spare]),
        )
    return [record for record in records if record not in spare]


def _reach(runs: bool, sessions: bool) -> int:
    return 2 if sessions else int(runs)
