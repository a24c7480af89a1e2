"""Group level's figures and its cost: python -m benchmarks.group_level [PART...]

The parts are retest, quality, six, abide and full. The last, 268 full-size people, needs 25 GB of
disk and runs only when it is named.
"""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path

import nibabel as nib
import numpy as np
from scipy.stats import zscore
from sklearn.decomposition import FastICA

from benchmarks.commands import Cost, demand_cost, megabytes_on_disk, python_cost, verdict
from benchmarks.participant_level import N_NETWORKS, N_VOLUMES
from demand_bids.cli import LEVELS
from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.reduction import reduce_rows
from demand_bids.files.compression import gzipped
from demand_bids.group.reproducibility import even_out, person_scores
from demand_bids.networks.matching import correlate, unit_rows
from demand_bids.simulation.cohort import simulate_cohort
from demand_bids.simulation.real_cohorts import retest_series, write_cohort
from demand_bids.workflows.jobs import repeatable_arithmetic

RANK, DS000030_PEOPLE = 15, 268
FULL_SIZE = {"n_sessions": 1, "n_volumes": N_VOLUMES, "voxel_size": 3, "n_networks": N_NETWORKS}
MEASURES = ("within", "between", "difference", "identification", "null")
TREE_MEASURES = ("tree_within", "tree_between", "tree_null")
DICT_LEARNING = f"""
import sys
from nilearn.decomposition import DictLearning
image, mask = sys.argv[1:]
options = dict(n_components={N_NETWORKS}, alpha=1, smoothing_fwhm=6, random_state=0)
DictLearning(mask=mask, **options).fit(image)
"""


def dual_regression_similarity(series: np.ndarray) -> np.ndarray:
    """Person × person, from person × session × volume × parcel; the ICA sees session 1 alone."""
    components = reduce_rows(np.vstack(series[:, 0]), RANK).loadings
    sources = FastICA(RANK, random_state=0, max_iter=1000).fit_transform(components.T)

    def own_maps(run: np.ndarray) -> np.ndarray:
        courses = zscore(np.linalg.lstsq(sources, (run - run.mean(axis=1)[:, None]).T)[0].T)
        return unit_rows(np.linalg.lstsq(courses, run)[0])

    maps = np.array([[own_maps(run) for run in person] for person in series])
    return np.einsum("ikp,jkp->ij", maps[:, 0], maps[:, 1]) / RANK


def connectome_similarity(series: np.ndarray) -> np.ndarray:
    upper = np.triu_indices(series.shape[3], 1)
    edges = np.array([[np.corrcoef(run.T)[upper] for run in person] for person in series])
    return correlate(edges[:, 0], edges[:, 1])


def figures(title: str, out: Path, rows: str) -> Iterator[str]:
    """The chosen ``rows`` of reproducibility.tsv, and each design's mean ICC."""
    [record] = find_group_records(out)
    for row in record.table("reproducibility").query(rows).to_dict("records"):
        known = (
            f"{name} {row[name]:.3f} [{row[f'{name}_ci_low']:.3f}, {row[f'{name}_ci_high']:.3f}]"
            for name in (*MEASURES, *TREE_MEASURES)
            if np.isfinite(row[name])
        )
        yield f"{title}, {row['design']}, {row['fit']}, layer {row['layer']}: {', '.join(known)}"
    iccs = record.table("reliability").query("layer == 1").groupby("design")["icc"].mean()
    yield f"{title}, ICC of layer 1: " + ", ".join(f"{key} {v:.2f}" for key, v in iccs.items())


def both_levels(root: Path, out: Path, *options: object) -> Path:
    for level in LEVELS:
        demand_cost(root, out, level, *options)
    return out


def on_two_cores(root: Path, out: Path, *options: object) -> list[Cost]:
    return [demand_cost(root, out, level, *options, cores=2) for level in LEVELS]


def within_minutes(title: str, costs: list[Cost], most: float) -> Iterator[str]:
    for level, cost in zip(LEVELS, costs, strict=True):
        yield f"{title}, {level} level: {cost}, {cost.elapsed:.0f} s on the clock"
    minutes = sum(cost.elapsed for cost in costs) / 60
    yield f"{title}, both levels: {minutes:.1f} minutes, {verdict(minutes / most, 1)}"


def as_float32(path: Path, rng: np.random.Generator) -> None:
    """As fMRIPrep writes a run. Whole numbers would compress far better than its values do."""
    image = nib.load(path)
    values = image.get_fdata(dtype=np.float32)
    values += (rng.random(values.shape, np.float32) - 0.5) * (values != 0)
    floats = nib.Nifti1Image(values, image.affine, image.header, dtype=np.float32)
    path.write_bytes(gzipped(floats.to_bytes()))


def retest(folder: Path) -> Iterator[str]:
    for name, ranks in (("retest", (RANK, 6)), ("vertices", (24, 6))):
        options = write_cohort(name, real_data(), folder / name)
        out = both_levels(folder / name, folder / f"{name}-out", *options, "--ranks", *ranks)
        yield from figures(name, out, "design == 'retest' and layer == 1")
    series = zscore(retest_series(real_data()).astype(np.float64), axis=2)
    peers = {
        "Group ICA with dual regression": dual_regression_similarity(series),
        "Full connectome": connectome_similarity(series),
    }
    for name, similarity in peers.items():
        scores = person_scores(similarity)
        scores["identification, evened"] = person_scores(even_out(similarity))["identification"]
        yield f"{name}: " + ", ".join(f"{key} {v.mean():.2f}" for key, v in scores.items())


def quality(folder: Path) -> Iterator[str]:
    """Sixteen people, whose added noise runs from none to 1.5 times the simulated run's spread."""
    rng = np.random.default_rng(0)
    for individuality in (0, 1):
        root = folder / f"individuality-{individuality}"
        small = {"n_volumes": N_VOLUMES, "voxel_size": 10, "n_networks": 12}
        simulate_cohort(root, n_people=16, individuality=individuality, **small)
        for amount, person in zip(np.linspace(0, 1.5, 16), sorted(root.glob("sub-*")), strict=True):
            for path in sorted(person.rglob("*_bold.nii.gz")):
                image = nib.load(path)
                values = image.get_fdata()
                spreads = values.std(axis=3)
                values += rng.normal(0, amount * np.median(spreads[spreads > 0]), values.shape)
                nib.Nifti1Image(values, image.affine, image.header).to_filename(path)
        out = both_levels(root, folder / f"{root.name}-out")
        yield from figures(root.name, out, "design == 'retest' and layer == 1")


def six(folder: Path) -> Iterator[str]:
    root, out, rng = folder / "six", folder / "six-out", np.random.default_rng(0)
    simulate_cohort(root, n_people=6, **FULL_SIZE)
    for path in sorted(root.glob("sub-*/func/*_bold.nii.gz")):
        as_float32(path, rng)
    runs = demand_cost(root, out, "participant")
    inputs = (next(root.glob(f"sub-01/func/*_{end}.nii.gz")) for end in ("bold", "mask"))
    peer = python_cost("-c", DICT_LEARNING, *inputs)
    group = demand_cost(root, out, "group")
    yield f"One DictLearning fit: {peer}"
    yield f"Six runs: {runs}; each {verdict(runs.seconds / 6 / peer.seconds, 1 / 6)}"
    yield f"Their group level: {group}; {verdict(group.seconds / peer.seconds, 1)}"


def abide(folder: Path) -> Iterator[str]:
    root, out = folder / "abide", folder / "abide-out"
    options = write_cohort("abide", real_data(), root)
    many = on_two_cores(root, out, *options)
    yield from within_minutes("ABIDE", many, 2)
    yield from figures("ABIDE", out, "layer == 1")
    tenth = find_group_records(out)[0].info["Cohort"]["People"][5::10]
    few = on_two_cores(root, folder / "tenth-out", *options, "--participant-label", *tenth)
    for level, small, large in zip(LEVELS, few, many, strict=True):
        yield f"{len(tenth)} of them, {level} level: {small}"
        yield f"  everyone's time {verdict(large.seconds / small.seconds, 15)}"
        yield f"  everyone's memory {verdict(large.megabytes / small.megabytes, 2)}"


def full(folder: Path) -> Iterator[str]:
    root, out = folder / "full", folder / "full-out"
    simulate_cohort(root, n_people=DS000030_PEOPLE, **FULL_SIZE)
    yield from within_minutes("Full cohort", on_two_cores(root, out), 15)
    yield f"Its output: {megabytes_on_disk(out):,.0f} MB"


def real_data() -> Path:
    return Path(os.environ["DEMAND_TEST_DATA"])


PARTS: dict[str, Callable[[Path], Iterator[str]]] = {
    part.__name__: part for part in (retest, quality, six, abide, full)
}


def measure(names: list[str], folder: Path) -> Iterator[str]:
    for name in names or [name for name in PARTS if name != "full"]:
        if name in ("retest", "abide") and not os.environ.get("DEMAND_TEST_DATA"):
            yield f"Skipped {name}: DEMAND_TEST_DATA is not set."
        else:
            yield from PARTS[name](folder)


if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        sys.exit(f"There is no part {', '.join(sorted(unknown))}. Choose from: {', '.join(PARTS)}.")
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        for line in measure(sys.argv[1:], Path(scratch)):
            print(line, flush=True)
