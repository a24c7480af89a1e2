"""Simulated CIFTI runs: published networks, planted on the real 91k brain models."""

import lzma
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from demand_bids.simulation.signals import bold_courses
from demand_bids.spaces.bundled import hcp_file

_SUBCORTEX = {
    "Cerebellum": ("CEREBELLUM",),
    "Thalamus": ("THALAMUS",),
    "Striatum": ("CAUDATE", "PUTAMEN", "ACCUMBENS"),
}
_NOISE, _BASELINE = 4.0, 1000.0


def real_brain_models(real_data: Path) -> Any:
    """The 91,282 grayordinates of the fMRIPrep run in the folder of real test data."""
    packed = next((real_data / "cifti").glob("*.dtseries.nii.xz"))
    return nib.Cifti2Image.from_bytes(lzma.decompress(packed.read_bytes())).header.get_axis(1)


def planted_networks(brain_models: Any, n_cortical: int = 7) -> dict[str, np.ndarray]:
    """The 7 or 17 networks of Yeo et al. (2011) and three subcortical ones, as boolean maps."""
    with np.load(hcp_file(f"yeo{n_cortical}.npz")) as atlas:
        labels, names = atlas["map_all"], atlas["labels"]
    networks = {str(name): labels == number for number, name in enumerate(names) if number}
    for name, structures in _SUBCORTEX.items():
        both = [f"CIFTI_STRUCTURE_{s}_{side}" for s in structures for side in ("LEFT", "RIGHT")]
        networks[name] = np.isin(brain_models.name, both)
    return networks


def simulate_series(networks: dict[str, np.ndarray], n_volumes: int, seed: int) -> np.ndarray:
    """Volume × grayordinate float32: independent networks in white noise four times as strong."""
    rng = np.random.default_rng(seed)
    maps = np.array(list(networks.values()), dtype=np.float32)
    series = rng.standard_normal((n_volumes, maps.shape[1]), dtype=np.float32)
    series *= _NOISE
    series += bold_courses(n_volumes, len(maps), rng).astype(np.float32) @ maps
    series += _BASELINE
    return series
