"""Write a registration in ITK's text format."""

import tempfile
from pathlib import Path

import numpy as np
import SimpleITK as sitk

from demand_bids.preparation.raw.warp import KNOT_MM, KNOT_ORIGIN, KNOT_SHAPE, Registration

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def transform_file(registration: Registration) -> bytes:
    """The composite transform that resamples a scanner image into the template.

    As in all of ITK, it therefore maps points the other way, and in LPS millimetres.
    """
    flip = RAS_TO_LPS[:3, :3]
    matrix = RAS_TO_LPS @ registration.matrix @ RAS_TO_LPS
    linear = sitk.AffineTransform(matrix[:3, :3].ravel().tolist(), matrix[:3, 3].tolist())
    spline = sitk.BSplineTransform(3, 3)
    spline.SetFixedParameters([*KNOT_SHAPE, *flip @ KNOT_ORIGIN, *[KNOT_MM] * 3, *flip.ravel()])
    coefficients = np.tensordot(flip, registration.coefficients, 1)
    # ITK runs through x fastest.
    spline.SetParameters(coefficients.transpose(0, 3, 2, 1).ravel().round(4).tolist())
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "transform.txt"
        # The transform that is listed last is applied first.
        sitk.WriteTransform(sitk.CompositeTransform([linear, spline]), str(path))
        return path.read_bytes()
