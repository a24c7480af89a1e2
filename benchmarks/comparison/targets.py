"""The project's targets, each judged from the tables of one benchmark run."""

from collections.abc import Iterator, Mapping

import pandas as pd

from benchmarks.comparison.datasets import NOISY, PARCELS, RAW, SIMULATED, SURFACE
from benchmarks.comparison.quality import best_of

# What is measured, the target, the result, and whether that meets the target.
Verdict = tuple[str, str, str, bool]

LIBRARY_PEERS = ("CanICA", "DictLearning", "FastICA")
AGREEMENT_RATIOS = {RAW: 1.35, SURFACE: 1.25, NOISY: 1.15}
HELD_OUT_RATIO = 0.95
RANK_DIFFERENCE = 0.2


def judge(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """A row for each target that these tables bear on."""
    judges = {"speed": _speed, "planted": _planted, "ranks": _ranks, "scores": _scores}
    rows = [row for name, rule in judges.items() if name in tables for row in rule(tables[name])]
    table = pd.DataFrame(rows, columns=["Measure", "Target", "Result", "Verdict"])
    return table.assign(Verdict=table["Verdict"].map({True: "met", False: "**missed**"}))


def _speed(table: pd.DataFrame) -> Iterator[Verdict]:
    ours, theirs = (table.set_index("method").loc[name] for name in ("DEMAND", "DictLearning"))
    ratio = theirs.seconds / ours.seconds
    yield "Speed of a default fit, against DictLearning", "≥ 10×", f"{ratio:.1f}×", ratio >= 10
    yield (
        "Recovery in that fit",
        "above DictLearning's",
        f"{ours.recovery:.3f} against {theirs.recovery:.3f}",
        ours.recovery > theirs.recovery,
    )
    yield (
        "Its peak memory beyond the input",
        "≤ 2× the input",
        f"{ours.memory:.2f}×",
        ours.memory <= 2,
    )


def _planted(table: pd.DataFrame) -> Iterator[Verdict]:
    def always(measure: str, passed: pd.Series) -> Verdict:
        return measure, "every run", f"{passed.sum()} of {len(passed)}", bool(passed.all())

    usual, noisy, independent, noise = (
        table[table.kind == kind] for kind in ("usual", "noisy", "independent", "pure noise")
    )
    mean = usual.recovery_1.mean()
    yield "Layer-1 recovery, mean", "≥ 0.93", f"{mean:.3f}", mean >= 0.93
    for layer, floor in ((1, 0.90), (2, 0.85)):
        worst = usual[f"recovery_{layer}"].min()
        yield f"Layer-{layer} recovery, worst run", f"≥ {floor:.2f}", f"{worst:.3f}", worst >= floor
    errors = usual[["found_1", "found_2"]] - usual[["true_1", "true_2"]].to_numpy()
    yield always("Both ranks within one", errors.abs().max(axis=1) <= 1)
    yield always("First rank within two at SNR 0.6", (noisy.found_1 - noisy.true_1).abs() <= 2)
    yield always("Independent networks get one layer", independent.depth == 1)
    yield always("Pure noise gets a warning and no maps", (noise.depth == 0) & (noise.warnings > 0))


def _ranks(table: pd.DataFrame) -> Iterator[Verdict]:
    for name, rows in table[table.design == "split-half"].groupby("dataset", sort=False):
        ranks = rows[["test", "retest"]]
        larger = ranks.max(axis=1)
        close = (larger - ranks.min(axis=1) <= RANK_DIFFERENCE * larger) & (larger > 0)
        result = f"{close.sum()} of {len(rows)} runs"
        if len(rows) == 1:
            result = " and ".join(map(str, ranks.iloc[0]))
        yield f"Ranks of the halves, {name}", "within 20%", result, bool(close.all())


def _scores(table: pd.DataFrame) -> Iterator[Verdict]:
    best = best_of(table)
    for name, rows in best[best.layer == 1].groupby("dataset", sort=False):
        rows = rows.set_index("method")
        ours, peers = rows.loc["DEMAND"], rows.drop("DEMAND")
        if name != SIMULATED:
            wanted = AGREEMENT_RATIOS.get(str(name), 1.0)
            for among, rivals in (("libraries", peers.loc[[*LIBRARY_PEERS]]), ("all peers", peers)):
                ratio, rival = ours.within / rivals.within.max(), rivals.within.idxmax()
                measure = f"Agreement, {name}, against {among}"
                yield measure, f"≥ {wanted:g}×", f"{ratio:.2f}× {rival}", ratio >= wanted
        ratio = ours.held_out / peers.held_out["DictLearning"]
        yield (
            f"Held-out variance, {name}",
            f"≥ {HELD_OUT_RATIO}× DictLearning",
            f"{ratio:.2f}×",
            ratio >= HELD_OUT_RATIO,
        )
        if name == PARCELS:
            rival = peers.identification.idxmax()
            yield (
                f"Identification, {name}",
                "the best peer's",
                f"{ours.identification:.2f} against {peers.identification[rival]:.2f}, {rival}",
                ours.identification >= peers.identification[rival],
            )
