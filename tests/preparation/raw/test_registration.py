"""Masking, the affine fit, the warp and the verdict, on single images."""

from dataclasses import replace

import numpy as np
import pytest
from nibabel.affines import apply_affine
from scipy import ndimage

from demand_bids.errors import RunExcluded
from demand_bids.preparation.raw.affine import register_affine
from demand_bids.preparation.raw.masking import extract_brain
from demand_bids.preparation.raw.quality import assess
from demand_bids.preparation.raw.registration import register
from demand_bids.preparation.raw.template import load_template
from demand_bids.preparation.raw.warp import register_warp
from demand_bids.simulation import scans
from demand_bids.spaces.raw_grid import grid_points

GRID = scans.grid((40, 46, 32), (5, 5, 4.5))


def register_once(scan):
    brain = extract_brain(scan.data.astype(np.float32), scan.affine)
    registration = register_warp(brain, register_affine(brain))
    return brain, registration, assess(brain, registration)


def noisy(scan):
    return replace(scan, data=scan.as_run(1, noise=0.01).data[..., 0])


def simulated(contrast):
    return noisy(scans.template_head(contrast).rescanned(*GRID))


@pytest.mark.parametrize("contrast", ["weak", "t1", "flat"])
def test_a_bent_tilted_head_is_found_in_any_contrast(contrast):
    pose = scans.rigid((5, -8, 3), (15, 3, -4), (0, -18, 10)) @ np.diag([0.9, 0.93, 0.9, 1])
    scan = noisy(scans.bent_head(contrast, 3).rescanned(*scans.DS000030_GRID, pose).with_bias(0.4))
    _, registration, measures = register_once(scan)

    def error(fit):
        found = scans.bend(apply_affine(np.linalg.inv(pose), fit.scanner_points().T), 3).T
        return np.linalg.norm(found - grid_points(), axis=0)[load_template().brain].mean()

    affine_only = replace(registration, coefficients=0 * registration.coefficients)
    assert error(registration) < min(2.0, 0.7 * error(affine_only))
    np.testing.assert_allclose(measures["scale"], [0.9, 0.93, 0.9], atol=0.03)


@pytest.fixture(scope="module")
def real_points(real_head):
    return register_once(real_head)[1].scanner_points()


@pytest.mark.parametrize(
    "alter",
    [
        pytest.param(lambda head: head.with_bias(1.0).cropped(slice(5, 29)), id="biased and cut"),
        pytest.param(
            lambda head: head.cropped(slice(6, 30)).rescanned(
                *scans.grid((64, 64, 34), (3, 3, 4), head.centre())
            ),
            id="resliced with zeros",
        ),
        pytest.param(lambda head: replace(head, data=head.data + 30000), id="bright background"),
    ],
)
def test_an_altered_real_image_registers_like_the_original(real_head, real_points, alter):
    brain, registration, _ = register_once(alter(real_head))
    distance = np.linalg.norm(registration.scanner_points() - real_points, axis=0)
    assert distance[brain.contains(real_points)].mean() < 3


def test_a_mask_that_leaks_into_the_scalp_is_replaced():
    head = scans.template_head("bold").rescanned(*scans.grid((56, 64, 54), 4))
    brain = ndimage.binary_fill_holes(head.data > 500)
    scalp = ndimage.binary_dilation(brain, iterations=3) & ~brain
    fit = register(np.where(scalp, 580, head.data).astype(np.float32), head.affine)
    assert fit.brain.mask[scalp].mean() < 0.1
    np.testing.assert_allclose(fit.measures["scale"], 1, atol=0.03)


def turned(contrast, degrees):
    return simulated(contrast).with_header_moved(scans.rigid(degrees=degrees))


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        pytest.param(lambda: scans.phantom((68, 85, 60)), "nor the outline", id="ellipsoid"),
        pytest.param(
            lambda: scans.phantom((68, 85, 80)).cropped(slice(8, 27)),
            "nor the outline",
            id="ellipsoid without its poles",
        ),
        pytest.param(lambda: scans.phantom((60, 60, 60), 30), "registration", id="cube"),
        pytest.param(lambda: scans.phantom((30, 30, 30)), "size or proportions", id="small ball"),
        pytest.param(lambda: scans.phantom((80, 80, 3)), "no solid bright", id="sheet"),
        pytest.param(lambda: turned("t1", (0, 0, 180)), "turned over", id="back to front"),
        pytest.param(lambda: turned("flat", (90, 0, 0)), "orientation", id="swapped axes"),
        pytest.param(lambda: simulated("bold").cropped(slice(12, 22)), "only 4", id="slab"),
    ],
)
def test_a_failed_registration_is_refused_with_its_reason(make, reason):
    with pytest.raises(RunExcluded, match=reason):
        register_once(make())
