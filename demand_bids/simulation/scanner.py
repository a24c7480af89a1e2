"""What a scanner and fMRIPrep add to a simulated run: intensities, physiology and confounds."""

import numpy as np
import pandas as pd

from demand_bids.preparation.head_motion import MOTION, framewise_displacement
from demand_bids.simulation import signals
from demand_bids.simulation.brain import Brain
from demand_bids.simulation.runs import SimulatedRun

COMPCOR_COMPONENTS = 6
HIGH_PASS_HZ = 0.008
NOISE_INTENSITY = 10.0  # about 1% of the baseline, as at 3 T
# In standard deviations of the noise.
PHYSIOLOGY_IN_OWN_TISSUE = 1.0
PHYSIOLOGY_EVERYWHERE = 0.2
DRIFT = 0.5


def acquire(
    scan: SimulatedRun, brain: Brain, rng: np.random.Generator
) -> tuple[np.ndarray, pd.DataFrame]:
    """Time × voxel int16 intensities, and the confounds that fMRIPrep would measure in them."""
    n_volumes = len(scan.data)
    white, fluid = _nuisance_tissues(brain, scan.maps)
    courses = np.column_stack(
        [signals.bold_courses(n_volumes, 2, rng), np.linspace(-1, 1, n_volumes)]
    )
    physiology = PHYSIOLOGY_EVERYWHERE + PHYSIOLOGY_IN_OWN_TISSUE * np.array([white, fluid])
    patterns = np.vstack([physiology, DRIFT * rng.normal(1, 0.5, len(white))])
    series = scan.data + courses.astype(np.float32) @ patterns.astype(np.float32)
    series *= NOISE_INTENSITY
    # T2* contrast: white matter is darker than grey matter.
    series += 1400 - 700 * brain.anatomy
    return np.rint(series).astype(np.int16), _confounds(series, scan.motion, white, fluid)


def _nuisance_tissues(brain: Brain, maps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """White matter and CSF: the bright and the dark among the voxels with least grey matter."""
    outside = brain.grey <= np.quantile(brain.grey, 0.2)
    # Stands in for eroding the masks: CompCor would pick up any network that spills into them.
    spill = maps.sum(axis=0)
    outside &= spill <= np.quantile(spill[outside], 0.25)
    dark = brain.anatomy <= np.quantile(brain.anatomy[outside], 0.15)
    return outside & ~dark, outside & dark


def _confounds(
    series: np.ndarray, motion: np.ndarray, white: np.ndarray, fluid: np.ndarray
) -> pd.DataFrame:
    signal_columns = {
        "global_signal": series.mean(axis=1, dtype=np.float64),
        "csf": series[:, fluid].mean(axis=1, dtype=np.float64),
        "white_matter": series[:, white].mean(axis=1, dtype=np.float64),
        **dict(zip(MOTION, motion.T, strict=True)),
    }
    columns: dict[str, np.ndarray] = {}
    for name, values in signal_columns.items():
        change = np.diff(values, prepend=np.nan)
        columns |= {
            name: values,
            f"{name}_derivative1": change,
            f"{name}_power2": values**2,
            f"{name}_derivative1_power2": change**2,
        }
    columns["framewise_displacement"] = framewise_displacement(motion)
    cosines = _cosines(len(series))
    noise = series[:, white | fluid].astype(np.float64)
    noise = signals.standardise(noise - cosines @ (cosines.T @ noise))
    components = np.linalg.eigh(noise @ noise.T)[1][:, ::-1][:, :COMPCOR_COMPONENTS]
    columns |= {f"a_comp_cor_{k:02}": values for k, values in enumerate(components.T)}
    columns |= {f"cosine{k:02}": values for k, values in enumerate(cosines.T)}
    return pd.DataFrame(columns)


def _cosines(n_volumes: int) -> np.ndarray:
    """Time × order orthonormal drifts slower than the high-pass cut-off."""
    orders = np.arange(1, int(2 * n_volumes * signals.REPETITION_TIME * HIGH_PASS_HZ) + 1)
    phases = np.pi * np.outer(np.arange(n_volumes) + 0.5, orders) / n_volumes
    return np.sqrt(2 / n_volumes) * np.cos(phases)
