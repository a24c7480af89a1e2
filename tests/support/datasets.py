"""Small datasets for tests, and running the command on them."""

import contextlib
import io
import json
import re
from dataclasses import dataclass

import nibabel as nib
import numpy as np
import pandas as pd

from demand_bids.cli import main

SPACE = "space-MNI152NLin2009cAsym"
TINY = {"voxel_size": 12, "n_networks": 8, "n_volumes": 80}


@dataclass
class Result:
    code: int
    log: str
    printed: str


def demand(*arguments):
    """Run the command in this process, on one core."""
    words = [str(word) for word in arguments]
    cores = [] if "--nprocs" in words else ["--nprocs", "1"]
    with (
        contextlib.redirect_stderr(io.StringIO()) as log,
        contextlib.redirect_stdout(io.StringIO()) as printed,
    ):
        code = main([*words, *cores])
    return Result(code, log.getvalue(), printed.getvalue())


def succeed(*arguments):
    result = demand(*arguments, "-v")
    assert result.code == 0, result.log
    return result


def only(folder, pattern):
    [path] = folder.rglob(pattern)
    return path


def table(folder, pattern):
    return pd.read_csv(only(folder, pattern), sep="\t")


def info(folder, pattern="sub-*_decomposition.json"):
    return json.loads(only(folder, pattern).read_text())


def volumes(folder, pattern):
    return nib.as_closest_canonical(nib.load(only(folder, pattern))).get_fdata()


def contents(folder):
    """Every file's bytes, hidden ones included; but not the description's path to the input."""
    paths = sorted(path for path in folder.rglob("*") if path.is_file())
    files = {str(path.relative_to(folder)): path.read_bytes() for path in paths}
    for name in (name for name in files if name.endswith("dataset_description.json")):
        files[name] = re.sub(rb'"DatasetLinks": {[^}]*}', b"", files[name])
    return files


def rewrite_image(path, change):
    """Replace an image's float32 values with ``change(values)``, or with the values it edited."""
    image = nib.load(path)
    values = image.get_fdata(dtype=np.float32).copy()
    changed = change(values)
    nib.Nifti1Image(values if changed is None else changed, image.affine).to_filename(path)


def rewrite_table(path, change):
    changed = change(pd.read_csv(path, sep="\t"))
    changed.to_csv(path, sep="\t", index=False, na_rep="n/a")


def describe(root, kind="derivative"):
    root.mkdir(parents=True, exist_ok=True)
    description = {"Name": "Test data", "BIDSVersion": "1.9.0", "DatasetType": kind}
    (root / "dataset_description.json").write_text(json.dumps(description))


def touch(root, *names):
    """Empty files in the folders that their names ask for."""
    for name in names:
        folders = [part for part in name.split("_")[:2] if part.startswith(("sub-", "ses-"))]
        path = root.joinpath(*folders, "func", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch()


def _surface_stem(root, label, seconds):
    func = root / f"sub-{label}" / "func"
    func.mkdir(parents=True, exist_ok=True)
    (root / "task-rest_bold.json").write_text(json.dumps({"RepetitionTime": seconds}))
    return func / f"sub-{label}_task-rest"


def write_gifti_pair(root, label, series, seconds=2.0, space="fsaverage5"):
    stem = _surface_stem(root, label, seconds)
    for hemisphere, half in zip("LR", np.hsplit(series.astype(np.float32), 2), strict=True):
        arrays = [nib.gifti.GiftiDataArray(row, encoding="GIFTI_ENCODING_B64BIN") for row in half]
        path = f"{stem}_hemi-{hemisphere}_space-{space}_bold.func.gii"
        nib.GiftiImage(darrays=arrays).to_filename(path)


def write_cifti(root, label, series, brain_models, seconds=2.0):
    time = nib.cifti2.SeriesAxis(0, seconds, len(series))
    image = nib.Cifti2Image(series.astype(np.float32), (time, brain_models))
    image.to_filename(f"{_surface_stem(root, label, seconds)}_space-fsLR_den-91k_bold.dtseries.nii")
