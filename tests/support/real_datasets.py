"""The real test data, laid out as users would bring it."""

import json
import shutil
import tarfile

import nibabel as nib
import numpy as np

from tests.support.datasets import describe, write_gifti_pair

RAW_RUN = "sub-02_task-oneback_bold"
PARCEL_OPTIONS = ("--denoise", "none", "--smoothing-fwhm", "0", "--ranks", "15", "4")


def unpack_tree(real_data, name, folder):
    """A real dataset's names and sidecars; its images are dangling links."""
    with tarfile.open(real_data / "trees" / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="fully_trusted")
    return next(path for path in folder.iterdir() if path.is_dir())


def raw_dataset(real_data, root):
    describe(root, "raw")
    func = root / "sub-02" / "func"
    func.mkdir(parents=True)
    for extension in (".nii.gz", ".json"):
        shutil.copyfile(
            real_data / "raw-bold" / f"{RAW_RUN}{extension}", func / f"{RAW_RUN}{extension}"
        )
    return root


def parcel_dataset(series, root):
    """Each session as 419 voxels inside an 8³ grid. The study gives no repetition time."""
    describe(root)
    (root / "task-rest_bold.json").write_text(json.dumps({"RepetitionTime": 2.0}))
    for person, session in np.ndindex(series.shape[:2]):
        sub, ses = f"sub-{person + 1:02}", f"ses-{session + 1}"
        voxels = np.zeros((512, series.shape[2]), np.float32)
        voxels[: series.shape[3]] = series[person, session].T
        func = root / sub / ses / "func"
        func.mkdir(parents=True)
        image = nib.Nifti1Image(voxels.reshape(8, 8, 8, -1), np.eye(4))
        image.to_filename(func / f"{sub}_{ses}_task-rest_space-parcels_desc-preproc_bold.nii")
    return root


def surface_series(real_data):
    """Volume × vertex on fsaverage5, left then right."""
    paths = sorted((real_data / "surface-rest").glob("*.mgz"))
    return np.vstack([np.asarray(nib.load(path).dataobj).squeeze() for path in paths]).T


def surface_dataset(real_data, root):
    describe(root)
    write_gifti_pair(root, "01", surface_series(real_data), seconds=1.0)
    return root
