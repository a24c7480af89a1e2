"""Write a registration in ITK's text format."""

import numpy as np
from numpy.typing import ArrayLike

from demand_bids.preparation.raw.warp import KNOT_MM, KNOT_ORIGIN, KNOT_SHAPE, Registration

RAS_TO_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


def transform_file(registration: Registration) -> bytes:
    """The composite transform that resamples a scanner image into the template.

    As in all of ITK, it therefore maps points the other way, and in LPS millimetres.
    """
    flip = RAS_TO_LPS[:3, :3]
    matrix = RAS_TO_LPS @ registration.matrix @ RAS_TO_LPS
    coefficients = np.tensordot(flip, registration.coefficients, 1)
    # The transform that is listed last is applied first.
    lines = [
        "#Insight Transform File V1.0",
        "#Transform 0",
        "Transform: CompositeTransform_double_3_3",
        "#Transform 1",
        "Transform: AffineTransform_double_3_3",
        _numbers("Parameters", matrix[:3, :3], matrix[:3, 3]),
        _numbers("FixedParameters", np.zeros(3)),
        "#Transform 2",
        "Transform: BSplineTransform_double_3_3",
        # ITK runs through x fastest.
        _numbers("Parameters", coefficients.transpose(0, 3, 2, 1).round(4)),
        _numbers("FixedParameters", KNOT_SHAPE, flip @ KNOT_ORIGIN, [KNOT_MM] * 3, flip),
    ]
    return "".join(f"{line}\n" for line in lines).encode()


def _numbers(key: str, *arrays: ArrayLike) -> str:
    values = np.concatenate([np.ravel(array) for array in arrays]).tolist()
    return f"{key}: " + " ".join(repr(value + 0.0).removesuffix(".0") for value in values)
