"""Speed and accuracy of raw preprocessing, beside SimpleITK's motion correction.

    python -m benchmarks.raw_preprocessing [DATA_FOLDER]

The folder (default: $DEMAND_TEST_DATA) holds `raw-bold/`. Times are CPU seconds on one thread.
"""

import argparse
import os
import time
import tracemalloc
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
import SimpleITK as sitk
from nibabel.affines import apply_affine, voxel_sizes
from scipy import ndimage, signal, stats
from threadpoolctl import threadpool_limits

from demand_bids.preparation.raw.affine import register_affine
from demand_bids.preparation.raw.geometry import sample
from demand_bids.preparation.raw.masking import Brain, extract_brain
from demand_bids.preparation.raw.motion import estimate_motion
from demand_bids.preparation.raw.pipeline import Preprocessed, preprocess
from demand_bids.preparation.raw.template import load_template
from demand_bids.preparation.raw.warp import register_warp
from demand_bids.simulation import scans
from demand_bids.simulation.scans import Scan
from demand_bids.spaces.raw_grid import grid_points

BLOCK_VOXELS = 6


def run_pipeline(run: Scan) -> Preprocessed:
    return preprocess(run.data, run.affine, repetition_time=2.0, dummy_scans=None, seed=0)


def simpleitk_motion(run: Scan) -> None:
    """Align and resample each volume, by default with every voxel and at one resolution.

    The optimiser is the usual choice, with a loose tolerance that favours its speed.
    """
    spacing = voxel_sizes(run.affine)

    def image(index: int) -> sitk.Image:
        volume = sitk.GetImageFromArray(run.data[..., index].T)
        volume.SetSpacing(spacing.tolist())
        volume.SetOrigin(run.affine[:3, 3].tolist())
        volume.SetDirection((run.affine[:3, :3] / spacing).ravel().tolist())
        return volume

    fixed = image(0)
    for index in range(run.data.shape[3]):
        moving = image(index)
        transform = sitk.Euler3DTransform(run.centre().tolist())
        method = sitk.ImageRegistrationMethod()
        method.SetMetricAsMeanSquares()
        method.SetOptimizerAsRegularStepGradientDescent(0.5, 0.05, 100)
        method.SetOptimizerScalesFromPhysicalShift()
        method.SetInitialTransform(transform)
        method.Execute(fixed, moving)
        sitk.Resample(moving, fixed, transform)


def speed(run: Scan) -> Iterator[str]:
    start = time.process_time()
    result = run_pipeline(run)
    ours = time.process_time() - start
    simpleitk_motion(run)
    peer = time.process_time() - start - ours
    yield f"whole preprocessing: {ours:.1f} s, Dice {result.quality['dice']:.3f}"
    yield f"SimpleITK's motion correction alone: {peer:.1f} s"
    yield f"ratio: {ours / peer:.2f} (target: under 0.5)"
    tracemalloc.start()
    run_pipeline(run)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    yield (
        f"peak memory beyond the input: {peak / 1e6:.0f} MB, "
        f"of which {result.volumes.nbytes / 1e6:.0f} MB are the result"
    )


def motion_accuracy(run: Scan) -> Iterator[str]:
    real = mean_image(run)
    motion = scans.planted_motion(20)
    for name, head, field_of_view in (
        ("real image", real, (real.data.shape, real.affine)),
        ("simulated, weak contrast", scans.template_head("weak"), scans.DS000030_GRID),
    ):
        moving = scans.moving_run(head, *field_of_view, motion, order=3)
        found = estimate_motion(moving.data, moving.affine, 0, np.random.default_rng(0))
        shift, turn = scans.motion_errors(found.matrices, motion, moving.centre())
        yield f"{name}: largest error {shift:.3f} mm, {turn:.3f}°"


def registration_accuracy(run: Scan) -> Iterator[str]:
    real = mean_image(run)
    tilt = scans.rigid((0, 40, 0), (15, 0, 0))
    nod = scans.rigid(degrees=(15, 0, 0), centre=real.centre())
    coarser = scans.grid((64, 64, 34), (3, 3, 4), real.centre())
    same = np.eye(4)
    brain, _, expected = register(real)
    inside = brain.contains(expected)
    for name, variant, change in (
        ("origin moved 40 mm, header tilted 15°", real.with_header_moved(tilt), tilt),
        ("head tilted 15° in the grid", real.rescanned(real.data.shape, real.affine, nod), nod),
        ("64 × 64 × 34 voxels of 3 × 3 × 4 mm", real.rescanned(*coarser), same),
        ("bias field, 2.7-fold over 100 mm", real.with_bias(1.0), same),
        ("lowest 8 slices cut off", real.cropped(slice(8, None)), same),
        ("highest 8 slices cut off", real.cropped(slice(None, -8)), same),
    ):
        overlap = run_pipeline(replace(variant, data=np.stack([variant.data] * 3, -1))).quality
        distance = register(variant)[2][:, inside].T - apply_affine(change, expected[:, inside].T)
        yield (
            f"{name}: Dice {overlap['dice']:.3f}, in view {overlap['dice_in_view']:.3f}, "
            f"{np.linalg.norm(distance, axis=1).mean():.1f} mm from the unaltered fit"
        )


def warp_benefit(run: Scan) -> Iterator[str]:
    """Judge the non-linear step on things that it never sees."""
    template = load_template()
    brain, *fits = register(mean_image(run))
    fluctuation = signal.detrend(run.data).std(axis=3) / np.maximum(run.data.mean(axis=3), 1)
    inside = ndimage.binary_erosion(
        template.brain & brain.contains(fits[0]) & brain.contains(fits[1])
    )
    not_white = 1 - template.white[inside]
    linear, bent = (
        stats.spearmanr(sample(fluctuation, brain.voxels(fit))[inside], not_white).statistic
        for fit in fits
    )
    yield f"real run, fluctuation against non-white matter: r {linear:.3f} → {bent:.3f}"
    linear, bent = held_out_agreement(brain, inside)
    yield f"real run, hidden blocks against white matter: r {linear:.3f} → {bent:.3f}"
    for contrast, amplitude in (("bold", 3), ("weak", 3), ("flat", 3), ("bold", 0)):
        simulated = scans.bent_head(contrast, amplitude).rescanned(*scans.DS000030_GRID).as_run(3)
        _, *fits = register(mean_image(simulated))
        errors = [scans.bend(fit.T, amplitude).T - grid_points() for fit in fits]
        linear, bent = np.linalg.norm(errors, axis=1)[:, template.brain].mean(axis=1)
        yield f"simulated {contrast}, bent by {amplitude} mm: error {linear:.1f} → {bent:.1f} mm"


def held_out_agreement(brain: Brain, inside: np.ndarray) -> np.ndarray:
    """Fit the warp on half of a chequerboard, score the other half, and swap: affine, then bent.

    The score is the rank correlation of darkness with the template's white matter.
    """
    matrix = register_affine(brain)
    linear = apply_affine(matrix, grid_points().T).T
    squares = (np.indices(brain.mask.shape) // BLOCK_VOXELS).sum(axis=0) % 2 == 0
    scores = []
    for shown in (squares, ~squares):
        bent = register_warp(replace(brain, acquired=shown), matrix).scanner_points()
        hidden = inside & (sample(shown, brain.voxels(bent)) == 0)
        white = load_template().white[hidden]
        scores.append(
            [stats.spearmanr(-brain.intensity(fit)[hidden], white)[0] for fit in (linear, bent)]
        )
    return np.mean(scores, axis=0)


def mean_image(run: Scan) -> Scan:
    return replace(run, data=run.data.mean(axis=3))


def register(scan: Scan) -> tuple[Brain, np.ndarray, np.ndarray]:
    """The brain, and the template's points in the scanner without and with the warp."""
    brain = extract_brain(scan.data, scan.affine)
    bent = register_warp(brain, register_affine(brain))
    linear = replace(bent, coefficients=np.zeros_like(bent.coefficients))
    return brain, linear.scanner_points(), bent.scanner_points()


def main() -> None:
    parser = argparse.ArgumentParser(description="Benchmark the preprocessing of raw runs.")
    parser.add_argument("data", nargs="?", type=Path, default=os.environ.get("DEMAND_TEST_DATA"))
    folder = parser.parse_args().data
    if folder is None or not (folder / "raw-bold").is_dir():
        parser.error("name a folder that holds raw-bold/, or set DEMAND_TEST_DATA")
    run = scans.real_run(folder)
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(1)
    with threadpool_limits(1):
        for section in (speed, motion_accuracy, registration_accuracy, warp_benefit):
            print(section.__name__.replace("_", " ").capitalize())
            for line in section(run):
                print(f"  {line}", flush=True)


if __name__ == "__main__":
    main()
