"""The results as a Markdown page and a figure."""

from collections.abc import Iterator, Mapping
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from benchmarks.comparison.datasets import COHORTS, NAMES, SIMULATED
from benchmarks.comparison.quality import MEASURES, best_of
from benchmarks.comparison.ranks import sensitivity

TITLES = {
    "orthogonal": "Orthogonalised agreement",
    "prediction": "Prediction",
    "recovery": "Recovery",
    "within": "Agreement",
    "between": "Between people",
    "overlap": "Overlap",
    "identification": "Identification",
    "templates": "Template similarity",
}
TREE_TITLES = {
    "layer_2": "Agreement of layer 2",
    "flat": "The same for a flat fit",
    "parents": "Parents, within a person",
    "parents_se": "Its standard error",
    "parents_between": "Parents, between people",
    "personal": "Personal trees, within a person",
    "personal_between": "Personal trees, between people",
    "strong": "Links with a support of 0.8 or more",
    "strong_recur": "Those that recur",
    "weak_recur": "The others that recur",
}
OURS, THEIRS = "#D55E00", "#0072B2"


def write_page(tables: Mapping[str, pd.DataFrame]) -> str:
    """Every table that can be made from these results, under its heading."""
    return "\n".join(f"## {title}\n\n{_markdown(table)}" for title, table in _sections(tables))


def _sections(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, pd.DataFrame]]:
    if "scores" in tables:
        for layer, best in best_of(tables["scores"]).groupby("layer"):
            yield f"Layer {layer}", _side_by_side(best)
    if "trees" in tables:
        trees = tables["trees"].set_index("dataset").reindex(columns=list(TREE_TITLES))
        yield "The tree", trees.rename(columns=TREE_TITLES).T.reset_index(names="")
    if "ranks" in tables:
        yield "Automatic ranks of real runs", _ranks(tables["ranks"], "dataset")
    if "planted" in tables:
        yield "Automatic ranks of simulated runs", _ranks(tables["planted"], "kind")
    if tables.keys() & {"ranks", "planted"}:
        yield "Sensitivity", sensitivity(tables.get("ranks"), tables.get("planted"))
    if "speed" in tables:
        speed = tables["speed"].set_index("method")[["seconds", "memory", "recovery"]].T
        labels = ["CPU seconds", "Peak memory / input", "Recovery"]
        yield "Time and memory", speed.set_axis(labels).reset_index(names="152 × 70,000")
    if "ablation" in tables:
        yield "Ablation", _ablation(tables["ablation"])


def _side_by_side(best: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for measure in (measure for measure in TITLES if measure in best):
        for name, scores in best.dropna(subset=measure).groupby("dataset", sort=False):
            digits = 3 if measure == "prediction" else 2
            values = scores.set_index("method")[measure].round(digits)
            leaders = (values == values.max()) & (measure in MEASURES)
            cells = values.map(f"{{:.{digits}f}}".format)
            cells[leaders] = "**" + cells[leaders] + "**"
            rows.append({"Measure": TITLES[measure], "Data": name, **cells})
    return pd.DataFrame(rows)


def _ablation(table: pd.DataFrame) -> pd.DataFrame:
    columns = {}
    for (name, layer), rows in table.groupby(["dataset", "layer"], sort=False):
        measure = "recovery" if name == SIMULATED else "orthogonal"
        columns[f"{TITLES[measure]}, {name}, layer {layer}"] = rows.set_index("variant")[measure]
    seconds = table[table.layer == 1].groupby("variant", sort=False).seconds.sum()
    columns["Time / default"] = (seconds / seconds["default"]).map("{:.1f}".format)
    return pd.DataFrame(columns).reset_index(names="Variant")


def _ranks(table: pd.DataFrame, by: str) -> pd.DataFrame:
    def span(ranks: pd.Series) -> str:
        return f"{ranks.min():.0f} to {ranks.max():.0f}" if ranks.notna().any() else "n/a"

    def describe(runs: pd.DataFrame) -> Iterator[tuple[str, object]]:
        yield "Runs", len(runs)
        for layer in (1, 2, 3):
            yield f"With layer {layer}", (runs.depth >= layer).sum()
        for layer in (1, 2):
            found = runs[f"found_{layer}"]
            if f"true_{layer}" not in runs:
                yield f"Rank {layer}", span(found[found > 0])
                continue
            errors = found - runs[f"true_{layer}"]
            yield f"Rank {layer} exact; within one", f"{sum(errors == 0)}; {sum(abs(errors) <= 1)}"
            yield f"Recovery {layer}", runs[f"recovery_{layer}"].mean()
        if "paper_rule" in runs:
            yield "Error of the paper's rule", span(runs.paper_rule - runs.true_1)

    groups = table.groupby(by, sort=False)
    return pd.DataFrame({"Data": name, **dict(describe(runs))} for name, runs in groups)


def _markdown(table: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "n/a" if pd.isna(value) else f"{value:.2f}"
        return str(value)

    rows = [table.columns, ["---"] * table.shape[1], *table.itertuples(index=False)]
    return "".join(f"| {' | '.join(map(cell, row))} |\n" for row in rows)


def draw_figure(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A bar for each method, in a panel for each cohort and headline measure of layer 1."""
    panels = list(_panels(tables))
    n_rows, n_columns = 2, len(panels) // 2
    methods = list(dict.fromkeys(method for *_, values in panels for method in values.index))
    figure = Figure(figsize=(1 + 2.6 * n_columns, 2.7 * n_rows), layout="constrained")
    figure.get_layout_engine().set(hspace=0.08)
    grid = figure.subplots(n_rows, n_columns, sharey=True, squeeze=False).ravel()
    colours = [OURS if method == "DEMAND" else THEIRS for method in methods]
    for axes, (title, label, values) in zip(grid, panels, strict=True):
        shown = values.reindex(methods)
        bars = axes.barh(methods, shown.fillna(0).clip(0), color=colours, height=0.7)
        labels = ["not run" if pd.isna(value) else f"{value:.2f}" for value in shown]
        axes.bar_label(bars, labels, padding=2, fontsize=8)
        axes.set_title(title, fontsize=10, loc="left")
        axes.set_xlabel(label, fontsize=9)
        axes.set_xlim(0, 1.2 * values.max() or 1)
        axes.tick_params(labelsize=9, left=False)
        axes.spines[["top", "right"]].set_visible(False)
    grid[0].invert_yaxis()
    figure.savefig(path, dpi=110, metadata={"Software": None})


def _panels(tables: Mapping[str, pd.DataFrame]) -> Iterator[tuple[str, str, pd.Series]]:
    best = best_of(tables["scores"]).query("layer == 1").set_index(["dataset", "method"])
    names = list(best.index.unique("dataset"))
    shown = [name for name in names if name in COHORTS or name not in NAMES] or names
    for measure, label in (
        ("orthogonal", "orthogonalised agreement, r"),
        ("prediction", "prediction, R²"),
    ):
        for name in shown:
            yield name, label, best.loc[name, measure]
