"""Warnings about a volume's size and orientation."""

from pathlib import Path

import numpy as np

from demand_bids.preparation.account import PreparationInfo
from demand_bids.preparation.loading import load_nifti
from demand_bids.settings import PreparationOptions
from demand_bids.spaces.geometry import Geometry, VolumeGeometry

# The longest side of a human brain, from a newborn's to a generous mask of a whole head.
_HUMAN_MM = (85, 330)


def unsuited_defaults(
    geometry: Geometry, options: PreparationOptions, facts: PreparationInfo
) -> list[str]:
    """The defaults in mm were chosen for a human head."""
    in_use = {
        "--smoothing-fwhm": options.smoothing_fwhm and "smoothing_fwhm" not in options.given,
        "--fd-threshold": facts["FdThreshold"] and options.fd_threshold is None,
    }
    flags = [flag for flag, used in in_use.items() if used]
    if not flags or not isinstance(geometry, VolumeGeometry):
        return []
    extent = np.ptp(geometry.coordinates(), axis=0).max()
    return [
        f"The mask is {extent:.3g} mm across, and the default {' and '.join(flags)} suit a human "
        "brain of about 170 mm. Check the header's units and voxel sizes, or give values that suit."
    ] * (not _HUMAN_MM[0] <= extent <= _HUMAN_MM[1])


def two_orientations(path: Path) -> list[str]:
    """nibabel takes a raw run's sform, and ITK may take its qform."""
    header = load_nifti(path).header
    try:
        sform, qform = header.get_sform(coded=True)[0], header.get_qform(coded=True)[0]
    except ValueError:
        return []
    return [
        "The header's qform and sform differ. The sform was used, and the stored transform starts "
        "from it; ITK and ANTs may read the qform instead."
    ] * (sform is not None and qform is not None and not np.allclose(sform, qform, atol=0.05))
