"""Nuisance signals under fMRIPrep's column names."""

import numpy as np
import pandas as pd
from nilearn.signal import create_cosine_drift
from scipy import linalg, ndimage

from demand_bids.preparation.head_motion import MOTION, framewise_displacement
from demand_bids.preparation.raw.template import load_template

N_COMPONENTS = 6
DRIFT_PERIOD_S = 128.0


def tissue_regions(mask: np.ndarray) -> dict[str, np.ndarray]:
    """Deep white matter and the ventricles' core within `mask`, well clear of the cortex."""
    template = load_template()
    deep = ndimage.binary_erosion(template.brain, iterations=8)
    return {
        "white_matter": ndimage.binary_erosion(template.white > 0.9) & mask,
        "csf": (template.fluid > 0.9) & deep & mask,
    }


def confounds_table(
    volumes: np.ndarray,
    mask: np.ndarray,
    motion_parameters: np.ndarray,
    n_non_steady: int,
    repetition_time: float,
) -> pd.DataFrame:
    """One row for each volume on the template's grid, non-steady ones included."""
    tissues = tissue_regions(mask)
    signals = {
        name: _region_mean(volumes, region)
        for name, region in {"global_signal": mask, **tissues}.items()
    }
    signals.update(zip(MOTION, motion_parameters.T, strict=True))
    columns = {}
    for name, signal in signals.items():
        change = np.diff(signal, prepend=np.nan)
        columns[name] = signal
        columns[f"{name}_derivative1"] = change
        columns[f"{name}_power2"] = signal**2
        columns[f"{name}_derivative1_power2"] = change**2
    columns["framewise_displacement"] = framewise_displacement(motion_parameters)

    noise = volumes[..., n_non_steady:][tissues["white_matter"] | tissues["csf"]].T
    times = repetition_time * np.arange(len(noise))
    # The last of nilearn's columns is the constant.
    drifts = create_cosine_drift(1 / DRIFT_PERIOD_S, times)[:, :-1]
    for prefix, steady in (("a_comp_cor_", _components(noise, drifts)), ("cosine", drifts)):
        for number, signal in enumerate(steady.T):
            columns[f"{prefix}{number:02d}"] = np.pad(signal, (n_non_steady, 0))
    for time, flag in enumerate(np.eye(n_non_steady, volumes.shape[3])):
        columns[f"non_steady_state_outlier{time:02d}"] = flag
    return pd.DataFrame(columns)


def _region_mean(volumes: np.ndarray, region: np.ndarray) -> np.ndarray:
    if not region.any():
        return np.full(volumes.shape[3], np.nan)
    indices = np.flatnonzero(region.T)
    return np.array([volume.take(indices).mean(dtype=np.float64) for volume in volumes.T])


def _components(noise: np.ndarray, drifts: np.ndarray) -> np.ndarray:
    """Time × k: the leading principal components of time × voxel, without drift (CompCor)."""
    series = noise - noise.mean(axis=0, dtype=np.float64)
    series -= drifts @ (drifts.T @ series)
    spread = series.std(axis=0)
    series /= np.where(spread > 0, spread, 1)
    n_volumes = len(series)
    leading = (max(n_volumes - N_COMPONENTS, 0), n_volumes - 1)
    variances, components = linalg.eigh(series @ series.T, subset_by_index=leading)
    components = components[:, variances > 1e-10 * variances.max()][:, ::-1]
    peaks = components[np.abs(components).argmax(axis=0), np.arange(components.shape[1])]
    return components * np.sign(peaks)
