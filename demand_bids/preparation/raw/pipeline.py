"""From a raw BOLD run to the template: the order of the steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import ndimage
from threadpoolctl import threadpool_limits

from demand_bids.preparation.raw import screening
from demand_bids.preparation.raw.confounds import confounds_table
from demand_bids.preparation.raw.geometry import sample
from demand_bids.preparation.raw.itk import transform_file
from demand_bids.preparation.raw.motion import estimate_motion
from demand_bids.preparation.raw.quality import check_usable, dice
from demand_bids.preparation.raw.registration import register
from demand_bids.preparation.raw.resampling import aligned_mean, in_view, resample_run
from demand_bids.preparation.raw.steady_state import OPENING_VOLUMES, count_non_steady
from demand_bids.preparation.raw.template import load_template
from demand_bids.spaces.raw_grid import grid_affine

# Voxels this far beyond the brain are kept, for later smoothing to draw on.
MARGIN_VOXELS = 2
# A voxel that draws more than this on mended values is left out of the mask.
MAX_DAMAGED_SHARE = 0.25


@dataclass(frozen=True)
class Preprocessed:
    """A run on the grid of `space`."""

    volumes: np.ndarray  # x × y × z × steady time; float32, Fortran order; zero far from the brain
    affine: np.ndarray
    n_non_steady: int
    mask: np.ndarray  # the run's own brain, where the scanner saw it
    reference: np.ndarray  # the mean of `volumes`
    confounds: pd.DataFrame  # a row for every input volume
    transform_files: dict[str, bytes]  # by extension, with its dot
    quality: dict[str, Any]  # fit for JSON


def preprocess(
    volumes: np.ndarray,
    affine: np.ndarray,
    *,
    repetition_time: float,
    dummy_scans: int | None,
    seed: int,
    threads: int = 1,
) -> Preprocessed:
    """Correct motion, register to the template, resample once and derive confounds.

    `volumes` is x × y × z × time; NaN and infinity in it may be overwritten. `dummy_scans=None`
    detects the non-steady volumes. Raises `RunExcluded` if registration fails and `BadDataError`
    for a broken image; the caller adds the file's name to either message.
    """
    screening.check_geometry(volumes.shape, affine)
    volumes, affine = screening.standard_form(volumes, affine)
    damaged = screening.mend_missing(volumes)
    if dummy_scans is None:
        opening = volumes[..., :OPENING_VOLUMES]
        dummy_scans = count_non_steady(opening.mean(axis=(0, 1, 2), dtype=np.float64))
    screening.check_volumes(volumes, dummy_scans)
    # A threaded BLAS sums in an order that depends on the number of threads.
    with threadpool_limits(1):
        return _preprocess(volumes, affine, damaged, repetition_time, dummy_scans, seed, threads)


def _preprocess(
    volumes: np.ndarray,
    affine: np.ndarray,
    damaged: np.ndarray,
    repetition_time: float,
    n_non_steady: int,
    seed: int,
    threads: int,
) -> Preprocessed:
    steady = slice(n_non_steady, None)
    motion = estimate_motion(volumes, affine, n_non_steady, np.random.default_rng(seed))
    mean = aligned_mean(volumes[..., steady], affine, motion.matrices[steady])
    fit = register(mean, affine)
    brain, registration = fit.brain, fit.registration

    template_brain = load_template().brain
    points = registration.scanner_points()
    to_voxels = np.linalg.inv(affine) @ motion.matrices
    registered = brain.contains(points)
    region = ndimage.binary_dilation(registered | template_brain, iterations=MARGIN_VOXELS)
    region[region] = in_view(points[:, region], to_voxels[steady], volumes.shape)
    mask = registered & region & (sample(damaged, brain.voxels(points)) < MAX_DAMAGED_SHARE)
    check_usable(mask, registered)
    resampled = resample_run(volumes, to_voxels, points, region, threads)
    return Preprocessed(
        volumes=resampled[..., steady],
        affine=grid_affine(),
        n_non_steady=n_non_steady,
        mask=mask,
        reference=resampled[..., steady].mean(axis=3, dtype=np.float64).astype(np.float32),
        confounds=confounds_table(
            resampled, mask, motion.parameters(), n_non_steady, repetition_time
        ),
        transform_files={".txt": transform_file(registration)},
        quality={
            "dice": dice(mask, template_brain),
            **fit.measures,
            "reference_volume": motion.reference_index,
            "rotation_centre_mm": motion.centre.tolist(),
            "n_non_finite_voxels": int(damaged.sum()),
        },
    )
