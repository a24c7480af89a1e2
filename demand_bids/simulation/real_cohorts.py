"""Real cohorts, written under the names that their kind of pipeline gives them.

Nothing here is simulated. docs/contributing.md says where the data come from.
"""

import tarfile
from collections.abc import Callable, Sequence
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd

from demand_bids.dataset.entities import Name
from demand_bids.files.text import encode_json

People = int | Sequence[str] | None
ABIDE_SPACE = "MNI152NLin6Asym"


def write_cohort(name: str, real_data: Path, root: Path, people: People = None) -> list[str]:
    """Write one of ``COHORTS`` to ``root``, and return the options that the command needs for it.

    ``people`` are labels without sub-, or how many to take at even steps through the cohort.
    """
    root.mkdir(parents=True, exist_ok=True)
    return COHORTS[name](real_data, root, people)


def retest_series(real_data: Path) -> np.ndarray:
    """Person × session × volume × parcel."""
    return np.load(real_data / "retest" / "parcel_timeseries.npz")["timeseries"]


def _choose(labels: Sequence[str], people: People) -> dict[str, int]:
    """The position in the cohort of each chosen label."""
    if isinstance(people, int):
        steps = np.linspace(0, len(labels) - 1, min(people, len(labels)))
        people = [labels[step] for step in np.rint(steps).astype(int)]
    return {label: labels.index(label) for label in (labels if people is None else people)}


def _numbered(series: np.ndarray, people: People) -> dict[str, np.ndarray]:
    labels = [f"{number:02}" for number in range(1, len(series) + 1)]
    return {label: series[position] for label, position in _choose(labels, people).items()}


def _write(path: Path, content: str | bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)


def _describe(root: Path, title: str) -> None:
    description = {"Name": title, "BIDSVersion": "1.9.0", "DatasetType": "derivative"}
    _write(root / "dataset_description.json", encode_json(description))


def _table(values: np.ndarray, header: Sequence[object]) -> str:
    row = "\t".join(["%.6g"] * len(header))
    lines = ["\t".join(map(str, header)), *(row % tuple(volume) for volume in values.tolist())]
    return "\n".join(lines).replace("nan", "n/a") + "\n"


def _ds000030(real_data: Path, root: Path, people: People) -> list[str]:
    """HALFpipe's own files, and a filter that chooses its CompCor variant."""
    with tarfile.open(real_data / "cohorts" / "ds000030-halfpipe.tar.xz") as archive:
        files = {Path(*Path(entry.name).parts[1:]): entry for entry in archive if entry.isfile()}
        owners = {path: Name.parse(path.name).subject for path in files}
        chosen = _choose(sorted(set(owners.values()) - {""}), people)
        wanted = [files[path].replace(name=str(path)) for path in files if owners[path] in chosen]
        wanted += [files[path].replace(name=str(path)) for path in files if not owners[path]]
        archive.extractall(root, sorted(wanted, key=lambda entry: entry.offset), filter="data")
    query = root / "code" / "compcor.json"
    _write(query, encode_json({"bold": {"feature": "corrMatrix1"}}))
    atlas = root / "atlas" / "atlas-Schaefer2018Combined_dseg.nii.gz"
    return ["--bids-filter-file", str(query), "--atlas-image", str(atlas)]


def _vertices(real_data: Path, root: Path, people: People) -> list[str]:
    """As fMRIPrep's surfaces, whose names cannot say that these are denoised and smoothed."""
    _describe(root, "Two rest runs on fsaverage4")
    _write(root / "task-rest_bold.json", encode_json({"RepetitionTime": 3.0}))
    series = np.load(real_data / "cohorts" / "vertices.npz")["timeseries"]
    for label, runs in _numbered(series, people).items():
        for run, values in enumerate(runs.astype(np.float32), 1):
            name = Name.of({"sub": label, "task": "rest", "run": run, "space": "fsaverage4"})
            for hemisphere, half in zip("LR", np.hsplit(values, 2), strict=True):
                arrays = [nib.gifti.GiftiDataArray(row, "time series") for row in half]
                path = root / name.file("bold.func.gii", hemi=hemisphere)
                _write(path, nib.GiftiImage(darrays=arrays).to_bytes())
    return ["--denoise", "none", "--smoothing-fwhm", "0", "--high-pass", "0"]


def _abide(real_data: Path, root: Path, people: People) -> list[str]:
    """As XCP-D's tables, with its folder of atlases, and with participants.tsv."""
    _describe(root, "ABIDE I")
    source, folder = real_data / "cohorts", root / "atlases" / "atlas-CC400"
    image = source / "abide_atlas.nii.gz"
    numbers = np.unique(nib.load(image).dataobj)[1:]
    labels = pd.DataFrame({"index": numbers, "label": [f"CC400_{number}" for number in numbers]})
    _write(folder / f"atlas-CC400_space-{ABIDE_SPACE}_dseg.nii.gz", image.read_bytes())
    _write(folder / "atlas-CC400_dseg.tsv", labels.to_csv(sep="\t", index=False))
    table = pd.read_csv(source / "abide_participants.tsv", sep="\t", dtype=str, na_filter=False)
    chosen = _choose([cell.removeprefix("sub-") for cell in table["participant_id"]], people)
    rows = table.iloc[list(chosen.values())]
    _write(root / "participants.tsv", rows.to_csv(sep="\t", index=False))
    with np.load(source / "abide.npz") as archive:
        steps = archive["steps"]
        for label, position in chosen.items():
            stem = f"sub-{label}_task-rest_space-{ABIDE_SPACE}_seg-CC400_stat-mean_timeseries"
            path = root / f"sub-{label}" / "func" / f"{stem}.tsv"
            _write(path, _table(archive[f"sub-{label}"] * steps[position], list(labels["label"])))
            _write(path.with_suffix(".json"), encode_json({"RepetitionTime": 2.0}))
    return []


def _write_as_giga(root: Path, run: Name, atlas: str, values: np.ndarray, seconds: float) -> None:
    run = run.but(task="rest", desc="denoiseUnspecified")
    _write(root / run.file("timeseries.tsv", seg=atlas), _table(values, range(values.shape[1])))
    _write(root / run.file("timeseries.json"), encode_json({"SamplingFrequency": 1 / seconds}))


def _hcp(real_data: Path, root: Path, people: People) -> list[str]:
    """As giga_connectome's tables, without an atlas."""
    _describe(root, "HCP")
    series = np.load(real_data / "cohorts" / "hcp.npz")["timeseries"]
    for label, runs in _numbered(series, people).items():
        for session, run in np.ndindex(runs.shape[:2]):
            name = Name.of({"sub": label, "ses": session + 1, "run": run + 1})
            _write_as_giga(root, name, "68Parcels", runs[session, run] / 24, 0.72)
    return []


def _retest(real_data: Path, root: Path, people: People) -> list[str]:
    """As giga_connectome's tables, without an atlas. The study gives no repetition time."""
    _describe(root, "STAGES")
    for label, sessions in _numbered(retest_series(real_data), people).items():
        for session, values in enumerate(sessions, 1):
            _write_as_giga(root, Name.of({"sub": label, "ses": session}), "419Parcels", values, 2)
    return []


COHORTS: dict[str, Callable[[Path, Path, People], list[str]]] = {
    "ds000030": _ds000030,
    "vertices": _vertices,
    "abide": _abide,
    "hcp": _hcp,
    "retest": _retest,
}
