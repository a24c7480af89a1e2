"""The six motion parameters, under fMRIPrep's names, and the displacement that they add up to."""

import numpy as np

MOTION = ("trans_x", "trans_y", "trans_z", "rot_x", "rot_y", "rot_z")
HEAD_RADIUS_MM = 50.0


def framewise_displacement(parameters: np.ndarray) -> np.ndarray:
    """Power's summed change of volume × 6 parameters (mm, radians), in mm; NaN for the first."""
    change = np.abs(np.diff(parameters, axis=0, prepend=np.nan))
    return change[:, :3].sum(axis=1) + HEAD_RADIUS_MM * change[:, 3:].sum(axis=1)
