"""group.html: every cohort and method in the output folder, drawn from the derivatives."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import quote

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.group_records import (
    OUTDATED,
    GroupRecord,
    find_group_records,
    read_comparison,
)
from demand_bids.derivatives.records import RunRecord, run_markers
from demand_bids.files.atomic import write_file
from demand_bids.reports.contrasts import ContrastSection, draw_contrasts
from demand_bids.reports.figures.cohort import MEASURES, cohort_figures, comparison_figures
from demand_bids.reports.figures.evidence import findings
from demand_bids.reports.figures.personal_trees import personal_tree_figures
from demand_bids.reports.figures.reproducibility import DesignSection, design_figures
from demand_bids.reports.figures.tree import draw_tree
from demand_bids.reports.methods import RAW_CAVEAT, describe
from demand_bids.reports.networks import Model, draw_model, record_anchor
from demand_bids.reports.page import Figure, anchor, for_script, render
from demand_bids.reports.viewer import Viewer
from demand_bids.reports.views import choose_view

Rows = list[dict[str, Any]]


@dataclass
class CohortSection:
    """A group record as the page shows it."""

    record: GroupRecord
    model: Model
    contrasts: list[ContrastSection]
    reproducibility: Rows
    designs: list[DesignSection]
    personal_trees: list[Figure]
    figures: list[list[Figure]]
    runs: Rows
    viewer: Viewer | None

    @property
    def anchor(self) -> str:
        return record_anchor(self.record)

    @property
    def title(self) -> str:
        return _title(self.record.name)

    @property
    def headline(self) -> dict[str, dict[str, Any]]:
        """Each fit's first layer, from a second visit if there is one and else from halves."""
        for design in ("retest", "split-half"):
            if design in self.record.info["Designs"] and not self.record.outdated:
                rows = (row for row in self.reproducibility if row["design"] == design)
                return {row["fit"]: row for row in rows if row["layer"] == 1}
        return {}


class MethodSection(NamedTuple):
    title: str
    anchor: str
    rows: Rows
    figures: list[Figure]


def write_group_report(root: Path) -> Path:
    page = root / "group.html"
    write_file(page, group_page(root, find_group_records(root)))
    return page


def group_page(root: Path, records: Sequence[GroupRecord]) -> str:
    records = sorted(records, key=lambda r: (str(r.name), r.method != "demand"))
    comparisons = [
        MethodSection(
            _title(name),
            anchor(name, "comparison"),
            table.to_dict("records"),
            comparison_figures(table),
        )
        for name in dict.fromkeys(record.name for record in records)
        if (table := read_comparison(root, name)) is not None and len(table)
    ]
    cohorts = [_draw_cohort(record) for record in records]
    return render(
        "group.html",
        cohorts=cohorts,
        viewers=[cohort.viewer for cohort in cohorts],
        comparisons=comparisons,
        measures=MEASURES,
        methods=describe(chain(_runs_of(root, records), records)),
        findings=findings,
        draw_tree=draw_tree,
        outdated=OUTDATED,
        raw_caveat=RAW_CAVEAT,
    )


def _title(name: Name) -> str:
    return str(name).replace("_", " ")


def _draw_cohort(record: GroupRecord) -> CohortSection:
    model = draw_model(record, choose_view(record.geometry, record.name.get("space")))
    runs = record.table("runs").to_dict("records")
    for run in runs:
        page = f"{run['participant_id']}.html"
        name = Name.parse(run["run"] or "")
        section = anchor(name.but(sub=page[4:-5], desc=record.method))
        run["link"] = f"{quote(page)}#{section}" if (record.root / page).is_file() else None
        run["facts"] = _facts(run)
        run["label"] = _title(name.without("sub", *dict(record.name.entities)))
    return CohortSection(
        record,
        model,
        draw_contrasts(record, model),
        record.table("reproducibility").to_dict("records"),
        design_figures(record, model),
        personal_tree_figures(record, model),
        cohort_figures(record),
        runs,
        model.viewer(),
    )


def _facts(run: dict[str, Any]) -> dict[str, Any]:
    """What the page's script ranks a run by."""
    measures = {
        key: run[key] for key in ("mean_fd", "coverage", "explained_variance", "split_half_r")
    }
    measures["kept"] = run["volumes_kept"] / run["volumes"] if run["volumes"] else None
    return {
        "person": run["participant_id"],
        "failed": run["status"] != "complete",
        "remarks": len(run["outlier"].split(",")) if run["outlier"] else 0,
        **{key: for_script(value) for key, value in measures.items()},
    }


def _runs_of(root: Path, groups: Sequence[GroupRecord]) -> Iterator[RunRecord]:
    """The runs behind these groups, one at a time, for the methods that prepared them."""
    for marker in run_markers(root):
        name = Name.parse(marker.name)
        used = any(
            group.named().without("rec").applies_to(name)
            and name.subject in group.info["Cohort"]["People"]
            for group in groups
        )
        if used and (record := RunRecord.open(root, marker)):
            yield record
