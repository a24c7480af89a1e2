"""Every method under comparison, with the settings that it may try."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import nibabel as nib
import numpy as np
from nilearn.decomposition import CanICA, DictLearning
from sklearn.decomposition import FastICA

from demand_bids import DEMAND
from demand_bids.decomposition.methods import PEERS, layer_maps
from demand_bids.decomposition.peers.peer import principal_axes
from demand_bids.decomposition.start import skew_signs

Ranks = tuple[int, ...] | None
NILEARN = {"CanICA": CanICA, "DictLearning": DictLearning}


@dataclass(frozen=True)
class Contender:
    """A method at one setting. ``flat`` fits each rank on its own instead of stacking layers.

    ``cache`` is a folder for nilearn, whose fits then share the ICA that they all begin with.
    """

    method: str
    options: dict[str, Any] = field(default_factory=dict)
    flat: bool = False
    cache: str | None = None
    with_support: bool = False

    @property
    def setting(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.options.items()) or "default"

    def fit(self, data: np.ndarray, ranks: Ranks) -> list[np.ndarray]:
        """Rank × point maps for each layer of time × point data."""
        if self.flat and ranks and len(ranks) > 1:
            return [self.fit(data, (rank,))[0] for rank in ranks]
        with warnings.catch_warnings(action="ignore"):
            return self.prepare(data, ranks)()

    def prepare(self, data: np.ndarray, ranks: Ranks) -> Callable[[], list[np.ndarray]]:
        """The fit alone, with its input already in the form that the method takes."""
        options = {"random_state": 0, **self.options}
        if self.method == "DEMAND" or self.method in PEERS:
            model = PEERS.get(self.method, DEMAND)(ranks, **options)
            return lambda: layer_maps(model.fit(data, with_support=self.with_support))
        assert ranks is not None
        if self.method == "PCA":
            return lambda: [_upright(principal_axes(data, 1)[0][:, : ranks[0]].T @ data)]
        if self.method == "FastICA":
            if options["fun"] == "cube":
                options["fun"] = _cube
            ica = FastICA(ranks[0], whiten_solver="eigh", **options)
            samples = data.T.astype(np.float64)  # in float32 it can collapse, or end in NaN
            return lambda: [_upright(ica.fit_transform(samples).T)]
        image, mask = _as_images(data)
        untouched = {"smoothing_fwhm": None, "standardize": None, "detrend": False}
        options |= {"memory": self.cache, "memory_level": 2} if self.cache else {}
        model = NILEARN[self.method](mask=mask, n_components=ranks[0], **untouched, **options)

        def fit_image() -> list[np.ndarray]:
            try:
                return [_upright(model.fit(image).components_)]
            except ValueError as error:
                if "No component found" not in str(error):
                    raise
                return [np.zeros((ranks[0], data.shape[1]), np.float32)]

        return fit_image


def _cube(sources: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """scikit-learn's contrast of that name, without its slow ``**3``."""
    squares = sources * sources
    return squares * sources, 3 * squares.mean(axis=-1)


def _upright(maps: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(maps * skew_signs(maps)[:, None], dtype=np.float32)


def _as_images(data: np.ndarray) -> tuple[nib.Nifti1Image, nib.Nifti1Image]:
    """The points packed into a cube. nilearn's fits do not use neighbourhood."""
    side = int(np.ceil(data.shape[1] ** (1 / 3))) + 1
    mask = (np.arange(side**3) < data.shape[1]).reshape(side, side, side)
    grid = np.zeros((*mask.shape, len(data)), np.float32)
    grid[mask] = data.T
    return nib.Nifti1Image(grid, np.eye(4)), nib.Nifti1Image(mask.astype(np.uint8), np.eye(4))


DEFAULT = Contender("DEMAND")

# The first setting of each method is the one that is timed. Thresholds are tried afterwards.
RIVALS = (
    Contender("dica", {"threshold": None}),
    *(Contender("sddl", {"alpha": alpha}) for alpha in (2, 1, 1.5, 3, 4, 6)),
    Contender("dnmf", {"threshold": None}),
    *(Contender("dbn", {"gain": gain}) for gain in (0.7, 0.5, 1.0)),
    Contender("CanICA", {"threshold": None, "n_init": 1}),
    *(Contender("DictLearning", {"alpha": alpha}) for alpha in (1, 1.5, 2, 3, 4, 6)),
    *(Contender("FastICA", {"fun": contrast}) for contrast in ("logcosh", "cube", "exp")),
    Contender("PCA"),
)
METHODS = tuple(dict.fromkeys(contender.method for contender in (DEFAULT, *RIVALS)))

ABLATIONS = {
    "default": DEFAULT,
    "the paper as printed": Contender(
        "DEMAND", {"solver": "adam", "start": "random", "penalty": 0.0}
    ),
    "no map penalty": Contender("DEMAND", {"penalty": 0.0}),
    "random start": Contender("DEMAND", {"start": "random"}),
    "Adam": Contender("DEMAND", {"solver": "adam"}),
    **{name: Contender("DEMAND", {"activation": name}) for name in ("relu", "tanh", "identity")},
    "no background": Contender("DEMAND", {"background": False}),
    "no backpropagation": Contender("DEMAND", {"backpropagation": False}),
    "no depth: each rank on its own": Contender("DEMAND", flat=True),
}
