"""sub-X.html: every run and method of one person, drawn from the derivatives."""

from dataclasses import dataclass, field
from pathlib import Path

from demand_bids.derivatives.records import RunRecord, find_run_records
from demand_bids.files.atomic import write_files
from demand_bids.reports.figures.evidence import findings
from demand_bids.reports.figures.growth import growth_figure
from demand_bids.reports.figures.quality import quality_figures
from demand_bids.reports.figures.time_series import course_charts
from demand_bids.reports.figures.tree import draw_tree
from demand_bids.reports.methods import RAW_CAVEAT, describe
from demand_bids.reports.networks import Model, draw_model, record_anchor
from demand_bids.reports.page import Figure, render
from demand_bids.reports.pictures import Picture
from demand_bids.reports.reference import ReferenceSection, draw_reference
from demand_bids.reports.viewer import Viewer
from demand_bids.reports.views import choose_view


@dataclass
class RunSection:
    """A record as the page shows it. An excluded run has no model."""

    record: RunRecord
    model: Model | None = None
    quality: list[Figure] = field(default_factory=list)
    growth: Figure | None = None
    reference: ReferenceSection | None = None
    viewer: Viewer | None = None

    @property
    def anchor(self) -> str:
        return record_anchor(self.record)

    @property
    def title(self) -> str:
        return str(self.record.name.without("sub")).replace("_", " ")


def write_participant_report(root: Path, subject: str) -> Path:
    """Write the page of ``subject`` (a label without sub-), and its main figures as files."""
    runs = [_draw_run(record) for record in find_run_records(root, subject)]
    folder, page = root / f"sub-{subject}" / "figures", root / f"sub-{subject}.html"
    files = {folder / name: content for run in runs for name, content in _figure_files(run).items()}
    drawn_before = (folder.glob(f"sub-*_desc-*_*.{ending}") for ending in ("png", "svg"))
    stale = [path for found in drawn_before for path in found if path not in files]
    files[page] = _render(subject, runs)
    write_files(files, retire=stale)
    return page


def run_page(record: RunRecord) -> str:
    """A page of one run alone."""
    return _render(record.name.subject, [_draw_run(record)])


def _render(subject: str, runs: list[RunSection]) -> str:
    return render(
        "participant.html",
        subject=subject,
        runs=runs,
        viewers=[run.viewer for run in runs],
        methods=describe(run.record for run in runs),
        findings=findings,
        draw_tree=draw_tree,
        raw_caveat=RAW_CAVEAT,
    )


def _draw_run(record: RunRecord) -> RunSection:
    if record.excluded:
        return RunSection(record)
    arrays = record.arrays("quality")
    view = choose_view(record.geometry, record.name.get("space"), arrays["reference"])
    reference = draw_reference(fit, view, record.geometry) if (fit := record.reference) else None
    model = draw_model(record, view, reference.picture_bytes if reference else 0)
    for layer, networks in enumerate(model.layers, 1):
        courses = record.table("mixing", layer).to_numpy(dtype=float).T
        for network, course in zip(networks, courses, strict=True):
            network.charts = course_charts(course, record, network.number)
    quality = quality_figures(record, view, arrays)
    viewer = model.viewer(reference.viewables, reference.regions) if reference else model.viewer()
    return RunSection(record, model, quality, growth_figure(record), reference, viewer)


def _figure_files(run: RunSection) -> dict[str, bytes | str]:
    if run.model is None:
        return {}
    figures = [*run.model.segmentations, *run.quality, *filter(None, [run.growth])]
    if run.model.layers:
        figures.append(Figure("", draw_tree(run.model.layers, linked=False), key="hierarchy"))
    stem = run.record.name.but(desc=run.record.method)
    files: dict[str, bytes | str] = {}
    for figure in figures:
        if isinstance(figure.content, Picture):
            files[f"{stem}_{figure.key}.png"] = figure.content.content
        else:
            files[f"{stem}_{figure.key}.svg"] = str(figure.content)
    return files
