"""The results as a Markdown page and a figure."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.comparison.contenders import METHODS
from benchmarks.comparison.datasets import NOISY, PARCELS, SIMULATED
from benchmarks.comparison.quality import MEASURES, best_of
from benchmarks.comparison.targets import judge

TITLES = {
    "recovery": "Recovery",
    "within": "Agreement",
    "between": "Between people",
    "overlap": "Overlap",
    "identification": "Identification",
    "templates": "Template similarity",
    "held_out": "Held-out variance",
}
OURS, THEIRS = "#D55E00", "#0072B2"


def write_page(tables: Mapping[str, pd.DataFrame]) -> str:
    """Every table that can be made from these results, under its heading."""
    return "\n".join(f"## {title}\n\n{_markdown(table)}" for title, table in _sections(tables))


def _sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    if "scores" in tables:
        for layer, best in best_of(tables["scores"]).groupby("layer"):
            yield f"Layer {layer}", _side_by_side(best)
    if "speed" in tables:
        speed = tables["speed"].set_index("method")[["seconds", "memory", "recovery"]].T
        labels = ["CPU seconds", "Peak memory / input", "Recovery"]
        yield "Time and memory", speed.set_axis(labels).reset_index(names="152 × 70,000")
    if "ablation" in tables:
        yield "Ablation", _ablation(tables["ablation"])
    if "planted" in tables:
        yield "Automatic ranks", _ranks(tables["planted"])
    yield "Targets", judge(tables)


def _side_by_side(best: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for measure in (measure for measure in TITLES if measure in best):
        for name, scores in best.dropna(subset=measure).groupby("dataset", sort=False):
            digits = 3 if measure == "held_out" else 2
            values = scores.set_index("method")[measure].round(digits)
            leaders = (values == values.max()) & (measure in MEASURES)
            cells = values.map(f"{{:.{digits}f}}".format)
            cells[leaders] = "**" + cells[leaders] + "**"
            rows.append({"Measure": TITLES[measure], "Data": name, **cells})
    return pd.DataFrame(rows)


def _ablation(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for (name, layer), rows in table.groupby(["dataset", "layer"], sort=False):
        measure = "recovery" if name == SIMULATED else "within"
        if name == SIMULATED or layer == 1:
            title = f"{TITLES[measure]}, {f'layer {layer}' if name == SIMULATED else name}"
            columns[title] = rows.set_index("variant")[measure]
    seconds = table[table.layer == 1].groupby("variant", sort=False).seconds.sum()
    columns["Time / default"] = (seconds / seconds["default"]).map("{:.1f}".format)
    return pd.DataFrame(columns).reset_index(names="Variant")


def _ranks(table: pd.DataFrame) -> pd.DataFrame:
    def listed(values: pd.Series) -> str:
        return ", ".join(map(str, values))

    summary = table.groupby(["kind", "true_1", "true_2"], sort=False).agg(
        **{
            "Found, layer 1": ("found_1", listed),
            "Found, layer 2": ("found_2", listed),
            "Recovery, layer 1": ("recovery_1", "mean"),
            "Recovery, layer 2": ("recovery_2", "mean"),
            "The paper's rule": ("paper_rule", listed),
        }
    )
    return summary.reset_index(names=["Runs", "Networks", "Meta-networks"])


def _markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "n/a" if pd.isna(value) else f"{value:.2f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)


def draw_figure(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A bar for each method, in a panel for each headline measure."""
    panels = list(_panels(tables))
    n_rows = -(-len(panels) // 4)
    n_columns = -(-len(panels) // n_rows)
    figure = Figure(figsize=(1 + 2.5 * n_columns, 2.7 * n_rows), layout="constrained")
    figure.get_layout_engine().set(hspace=0.08)
    grid = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    colours = [OURS if method == "DEMAND" else THEIRS for method in METHODS]
    for axes, (title, label, values) in zip(grid, panels, strict=False):
        bars = axes.barh(METHODS, values.reindex(METHODS), color=colours, height=0.7)
        axes.bar_label(bars, fmt="%.2f", padding=2, fontsize=8)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel(label, fontsize=9)
        axes.set_xlim(0, 1.2 * values.max() or 1)
        axes.tick_params(labelsize=9, left=False)
        axes.spines[["top", "right"]].set_visible(False)
    for axes in grid[len(panels) :]:
        axes.remove()
    grid[0].invert_yaxis()
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _panels(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str, pd.Series]]:
    best = best_of(tables["scores"])
    for (name, layer), rows in best.groupby(["dataset", "layer"], sort=False):
        rows = rows.set_index("method")
        if name == SIMULATED:
            yield f"Recovery, layer {layer}", "r with the simulated truth", rows.recovery
        elif layer == 1:
            sides = "sessions" if name == PARCELS else "halves"
            if name != NOISY:
                yield f"Agreement, {name}", f"r between {sides}", rows.within
            if "identification" in rows and rows.identification.notna().all():
                yield f"Identification, {name}", "share of people", rows.identification
    if "speed" in tables:
        speed = tables["speed"].set_index("method")
        yield "Time, 152 × 70,000", "CPU seconds", speed.seconds
        yield "Peak memory", "multiples of the input", speed.memory
