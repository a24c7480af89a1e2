"""A simulated atlas with planted networks, and parcel series under the pipelines' names."""

import json

import nibabel as nib
import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from demand_bids.spaces.bundled import seitzman_regions

MNI = "space-MNI152NLin2009cAsym"
PLANTED = {"DMN": "DefaultMode", "SM": "Somatomotor", "AUD": "Auditory", "DAN": "DorsalAttention"}
_CENTRES, _NETWORKS, _ = (values[::2] for values in seitzman_regions())
# With gaps, and far from the columns' positions.
NUMBERS = 1000 + 3 * np.arange(len(_CENTRES))
NAMES = [f"{network} {number}" for network, number in zip(_NETWORKS, NUMBERS, strict=True)]
MAPS = np.array([np.char.startswith(_NETWORKS, network) for network in PLANTED.values()])


def series(seed=0, n_volumes=100):
    """Volume × parcel."""
    rng = np.random.default_rng(seed)
    courses = rng.standard_normal((n_volumes + 3, len(MAPS)))
    slow = sum(courses[lag : lag + n_volumes] for lag in range(4))
    return (slow @ MAPS + rng.standard_normal((n_volumes, len(NAMES)))).round(4)


def write_atlas(path, numbers=NUMBERS, labels="header"):
    affine = nib.affines.from_matvec(np.eye(3) * 6, [-72, -108, -66])
    points = nib.affines.apply_affine(affine, np.moveaxis(np.indices((25, 31, 25)), 0, -1))
    distances, nearest = KDTree(_CENTRES).query(points)
    path.parent.mkdir(parents=True, exist_ok=True)
    values = np.where(distances < 10, numbers[nearest], 0).astype(np.int16)
    nib.Nifti1Image(values, affine).to_filename(path)
    if labels:
        table = pd.DataFrame({"index": numbers, "label": NAMES})
        name = path.name.replace(f"_{MNI}", "").replace(".nii.gz", ".tsv")
        table.to_csv(path.with_name(name), sep="\t", index=False, header=labels == "header")
    return path


def write_table(path, values, header=None, sidecar=None):
    path.parent.mkdir(parents=True, exist_ok=True)
    table = pd.DataFrame(values, columns=header)
    table.to_csv(path, sep="\t", index=False, header=header is not None, na_rep="n/a")
    if sidecar:
        path.with_suffix(".json").write_text(json.dumps(sidecar))
    return path


def write_xcpd(root, subject, values, run="", header=NAMES):
    stem = f"sub-{subject}_task-rest{run}_{MNI}_seg-Toy_stat-mean_timeseries"
    write_atlas(root / "atlases" / "atlas-Toy" / f"atlas-Toy_{MNI}_dseg.nii.gz")
    description = {"Name": "Toy", "DatasetType": "derivative", "GeneratedBy": [{"Name": "XCP-D"}]}
    (root / "dataset_description.json").write_text(json.dumps(description))
    path = root / f"sub-{subject}" / "func" / f"{stem}.tsv"
    return write_table(path, values, header, {"RepetitionTime": 2.0})
