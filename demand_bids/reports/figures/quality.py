"""The quality figures of a run: mask, registration, motion, carpets and background."""

from collections.abc import Callable

import numpy as np

from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import CARPET_STEPS
from demand_bids.reports.figures.charts import BLUE, GREEN, INK, ORANGE, RED, Axis, Chart, stack
from demand_bids.reports.figures.time_series import mark_joins, time_axis
from demand_bids.reports.page import Figure, number
from demand_bids.reports.pictures import Layout, Tile, paint, paint_matrix, paint_outlines
from demand_bids.reports.views import View
from demand_bids.reports.views.slices import AXIAL, CORONAL, SAGITTAL, Slice, SliceView

CARPET_LIMIT = 2.5
_WIDTH, _LEFT, _CARPET_ROWS = 1100, 58, 160
_AXES = (("x", BLUE), ("y", ORANGE), ("z", GREEN))


def quality_figures(record: RunRecord, view: View, arrays: dict[str, np.ndarray]) -> list[Figure]:
    """``arrays`` are those of the run's quality.npz."""
    figures = [_mask(record, view)]
    if record.info["Registration"] and isinstance(view, SliceView):
        figures.insert(0, _registration(record, view))
    figures.append(_over_time(record, view, arrays))
    background = record.image("background")[0]
    # The peers have no background.
    return [*figures, _background(view, background)] if record.method == "demand" else figures


def _own_image(view: SliceView, *rows: list[tuple[int, int]]) -> Layout:
    return Layout(
        [[s for axis, n in row for s in view.spread(axis, n, own_image=True)] for row in rows],
        dark=True,
    )


def _mask(record: RunRecord, view: View) -> Figure:
    preparation, geometry = record.info["Preparation"], record.geometry
    inside = np.ones(geometry.n_points, dtype=np.float32)
    facts = f"{geometry.n_points:,} {view.points} were analysed: {preparation['Mask']}."
    if preparation["UnusablePoints"]:
        facts += f" {preparation['UnusablePoints']:,} were left out as constant or not finite."
    if isinstance(view, SliceView):
        layout = _own_image(view, [(SAGITTAL, 1), (CORONAL, 1), (AXIAL, 5)])
        picture = paint_outlines(layout, lambda tile: tile.blend(inside) > 0.5)
        facts += " The outline, over the run's mean image, should enclose the brain."
    else:
        picture = paint(view.overview(), -0.4 * inside)
        facts += " They are shown in blue."
    return Figure("Mask", picture, facts, "mask")


def _registration(record: RunRecord, view: SliceView) -> Figure:
    def tissue(level: float, name: str) -> Callable[[Tile], np.ndarray]:
        def region(tile: Tile) -> np.ndarray:
            assert isinstance(tile, Slice)
            return view.mni_pixels(name, tile.axis, tile.cell) > level

        return region

    scores = record.info["Registration"] or {}
    layout = _own_image(view, [(AXIAL, 7)], [(SAGITTAL, 3), (CORONAL, 3)])
    return Figure(
        "Registration to the MNI template",
        paint_outlines(layout, tissue(0.1, "t1"), tissue(0.5, "wm")),
        "The run's mean image after registration, under the template's brain (blue) and white "
        "matter (orange). The lines should follow the image's edge and its ventricles. The run's "
        f"mask overlaps the template's brain with a Dice of {number(scores['dice'])}; 0.85 or more "
        "is good, and a field of view that cuts the brain lowers it.",
        "registration",
    )


def _over_time(record: RunRecord, view: View, arrays: dict[str, np.ndarray]) -> Figure:
    preparation, kept = record.info["Preparation"], arrays["kept"]
    step, threshold = preparation["RepetitionTime"], preparation["FdThreshold"]
    times = np.arange(len(kept)) * step
    charts: list[Chart] = []

    def add(y: Axis, height: int, legend: tuple[tuple[str, str], ...] = (), x: str = "") -> Chart:
        x_axis = time_axis(len(kept), step, x)
        charts.append(Chart(y.label, x_axis, y, size=(_WIDTH, height), left=_LEFT, legend=legend))
        charts[-1].shade(~kept, step)
        mark_joins(charts[-1], record)
        return charts[-1]

    motion, displacement = arrays["motion"], arrays["framewise_displacement"]
    if motion.shape[1]:
        for label, part in (
            ("Translation (mm)", motion[:, :3]),
            ("Rotation (°)", np.degrees(motion[:, 3:])),
        ):
            chart = add(Axis.around(label, part), 124, _AXES)
            for trace, (_, colour) in zip(part.T, _AXES, strict=True):
                chart.line(times, trace, colour, width=1.2)
    if np.isfinite(displacement).any():
        chart = add(Axis.around("FD (mm)", displacement, 0, threshold or 0), 112)
        chart.line(times, displacement, INK, width=1.2)
        if threshold:
            chart.level(threshold, f"censored above {threshold:g} mm", RED)
    if arrays["background_volumes"].any():
        share = np.where(kept, 100 * arrays["background_volumes"], np.nan)
        add(Axis.around("Spikes (%)", share, 0), 96).line(times, share, INK, width=1.2)
    rows = _at_most(_CARPET_ROWS, arrays["carpet_before"].shape[1])
    columns = _at_most(_WIDTH, len(kept))
    for label, key in (("Before cleaning", "carpet_before"), ("After cleaning", "carpet_after")):
        greys = arrays[key].T[rows] / np.float32(2 * CARPET_STEPS * CARPET_LIMIT) + 0.5
        last = key == "carpet_after"
        if last:
            greys[:, ~kept] = np.nan
        chart = add(Axis(label, 0, 1, names=()), 190 + 14 * last, x="Time (s)" * last)
        chart.image(paint_matrix(greys[:, columns], ("#000000", "#ffffff"), missing="#f6c3a0"))
    words = (
        "FD is framewise displacement. "
        if np.isfinite(displacement).any()
        else "No motion estimates came with this run. "
    )
    words += (
        f"Each row of a carpet is one of {len(rows)} sampled {view.points}, "
        f"from −{CARPET_LIMIT} (black) to +{CARPET_LIMIT} (white) standard deviations; vertical "
        "stripes are signals that the whole brain shares. Volumes that were dropped or "
        "censored are orange."
    )
    if arrays["background_volumes"].any():
        words += f" Spikes are the share of {view.points} that the background took at each volume."
    title = "Motion, and the signal before and after cleaning"
    return Figure(title, stack(charts, title), words, "carpet")


def _at_most(most: int, count: int) -> np.ndarray:
    """Even steps through ``count`` positions; a carpet needs no more values than it has pixels."""
    return np.rint(np.linspace(0, count - 1, min(most, count))).astype(int)


def _background(view: View, shares: np.ndarray) -> Figure:
    most = float(shares.max())
    words = (
        f"Spikes were set aside, instead of entering the maps, at {np.count_nonzero(shares):,} of "
        f"the {view.points}. The top of the colour scale is {most:.1%} of the kept volumes."
    )
    return Figure(
        "Sparse background",
        paint(view.overview(), shares / (most or 1), level=0.001, smooth=False),
        words if most else "No value stood out as a spike, so the background is empty.",
        "background",
    )
