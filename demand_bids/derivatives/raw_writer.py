"""The derivatives that preprocessing a raw run leaves: its mask, confounds and transform."""

from pathlib import Path

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.images import encode_image
from demand_bids.derivatives.sidecars import described_table, image_sidecar
from demand_bids.preparation.account import Registered

_CONFOUNDS = {
    "global_signal": "Mean intensity in the brain mask",
    "white_matter": "Mean intensity in the template's deep white matter",
    "csf": "Mean intensity in the template's ventricles",
    "trans_": "Head translation in mm",
    "rot_": "Head rotation in radians",
    "framewise_displacement": "Summed change of the motion parameters in mm, for a 50 mm radius",
    "a_comp_cor_": "A principal component of white matter and ventricles, without drifts",
    "cosine": "A drift that was removed before CompCor",
    "non_steady_state_outlier": "1 at a volume that is not in steady state",
}
_EXPANSIONS = {"derivative1": ", as its change from the volume before", "power2": ", squared"}


def encode_raw_derivatives(name: Name, registered: Registered) -> dict[Path, bytes | str]:
    geometry, confounds, transforms, _ = registered
    native, brain = name.without("space"), name.but(desc="brain")
    direction = {"from": "boldref", "to": name.get("space"), "mode": "image"}
    columns = {column: _describe(column) for column in confounds.columns}
    return {
        **encode_image(brain, "mask", geometry, np.ones(geometry.n_points, dtype=np.uint8)),
        **image_sidecar(brain, "mask", "The run's brain, in the template's space.", Type="Brain"),
        **described_table(native.but(desc="confounds"), "timeseries", confounds, columns),
        **{native.file(f"xfm{kind}", **direction): data for kind, data in transforms.items()},
    }


def _describe(column: str) -> str:
    base = next((text for start, text in _CONFOUNDS.items() if column.startswith(start)), column)
    return base + "".join(text for part, text in _EXPANSIONS.items() if part in column) + "."
