"""What every hierarchical decomposition takes, returns and promises.

A method subclasses ``HierarchicalDecomposition`` and writes ``_decompose``. Checking the input,
scaling and ordering the components, and ``transform`` are then the same for all methods.
"""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse
from sklearn.base import BaseEstimator, ClassNamePrefixFeaturesOutMixin, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted, validate_data

from demand_bids.decomposition.links import Links, find_links
from demand_bids.decomposition.runs import Runs

MIN_VOLUMES = 4
MIN_VOXELS = 2
# Sums of fourth powers of values in this range stay inside float32.
SCALE_LIMITS = (1e-6, 1e6)

# From layer 1's rank × voxel maps and time × rank courses to a flag for each map.
LeaveOut = Callable[[np.ndarray, np.ndarray], np.ndarray]


class DecompositionWarning(UserWarning):
    """A fit finished, but its result needs a second look."""


class RankError(ValueError):
    """The ranks are malformed, do not decrease, or exceed what the data can hold."""


@dataclass
class Layer:
    """One level of the hierarchy: data ≈ ``time_courses @ maps``.

    Components are sorted by the variance that they explain, largest first.

    Attributes:
        maps: rank × voxel, float32, in the data's units.
        time_courses: time × rank, columns of unit length; the product of all weights so far.
        weights: X_k. Time × rank in layer 1, and previous rank × rank below it.
        loss_curve: the method's objective at each iteration.
        explained_variance: the share of the data's variance that this layer explains.
        links: each map's parent in the next layer, and its support; None in the last layer.
    """

    maps: np.ndarray
    time_courses: np.ndarray
    weights: np.ndarray
    loss_curve: np.ndarray
    explained_variance: float
    links: Links | None = None


class Request(NamedTuple):
    """What ``fit`` was asked, once checked."""

    ranks: tuple[int, ...] | None
    runs: Runs
    leave_out: LeaveOut | None
    with_support: bool = True
    pooled: bool = False

    def flags(self, maps: np.ndarray, time_courses: np.ndarray) -> np.ndarray:
        """Which of layer 1's maps are to be left out."""
        if self.leave_out is None:
            return np.zeros(len(maps), bool)
        flags = np.asarray(self.leave_out(maps, time_courses))
        if flags.shape != (len(maps),) or flags.dtype != bool:
            raise ValueError(
                f"Expected leave_out to return True or False for each of the {len(maps)} maps, "
                f"got {flags.dtype} values of shape {flags.shape}."
            )
        return flags


class Factors(NamedTuple):
    """A layer as a method finds it, in any scale and order: data ≈ X_1 … X_k @ maps.

    Attributes:
        support: of each map's link to the next layer, or NaN; None if the method has none.
        left_out: in layer 1, the request's flags, if the method has already asked for them.
    """

    weights: np.ndarray
    maps: np.ndarray
    loss_curve: np.ndarray
    support: np.ndarray | None = None
    left_out: np.ndarray | None = None


class HierarchicalDecomposition(ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator):
    """Base of DEMAND and its peers.

    Attributes:
        layers_: a ``Layer`` for each level, finest first. Empty if the data holds no network.
        ranks_: the number of maps in each layer.
        left_out_: for each map of layer 1, whether ``leave_out`` kept it out of the tree.
        mean_: each voxel's mean, which is removed before the fit (0 for z-scored data).
        warnings_: the sentences that the fit also issued as ``DecompositionWarning``.
    """

    ranks: Sequence[int] | None

    def _decompose(self, data: np.ndarray, request: Request) -> list[Factors]:
        """Factorise centred float32 time × voxel data, which must be left unchanged."""
        raise NotImplementedError

    def fit(
        self,
        X: Any,
        y: None = None,
        *,
        runs: Sequence[int] | None = None,
        leave_out: LeaveOut | None = None,
        with_support: bool = True,
        pooled: bool = False,
    ) -> Self:
        """Find the layers of a matrix.

        Args:
            X: time × voxel, finite, normally with each voxel z-scored.
            y: ignored; scikit-learn's pipelines pass it.
            runs: the number of rows of each run, if several centred runs are stacked in X.
            leave_out: called with layer 1's maps and time courses, it returns True for each map
                that is an artefact. Such a map stays in layer 1, but gets no parent, and in DEMAND
                it shapes none.
            with_support: False saves the refits that give each link its support.
            pooled: whether the rows are mixtures of a cohort's principal components, not volumes.
                Faint weights then count for more in the first rank and in the families.

        Returns:
            This estimator, fitted.

        Raises:
            RankError: if the data cannot hold ``ranks``.
        """
        data = as_matrix(X)
        if data.shape[0] < MIN_VOLUMES or data.shape[1] < MIN_VOXELS:
            raise ValueError(
                f"Expected at least {MIN_VOLUMES} volumes and {MIN_VOXELS} voxels, "
                f"got n_samples={data.shape[0]} and n_features={data.shape[1]}."
            )
        ranks = check_ranks(self.ranks, data.shape)
        request = Request(ranks, Runs.of(runs, len(data)), leave_out, with_support, pooled)
        data, mean = _centre(data)
        self.warnings_: list[str] = []
        self.layers_, self.left_out_ = assemble_layers(
            data, self._decompose(data, request), request
        )
        self.ranks_ = tuple(len(layer.maps) for layer in self.layers_)
        self.mean_ = mean
        validate_data(self, X, skip_check_array=True)
        for sentence in self.warnings_:
            warnings.warn(sentence, DecompositionWarning, stacklevel=2)
        return self

    def transform(self, X: Any, layer: int = 1) -> np.ndarray:
        """The least-squares time courses of a layer's maps in any data.

        Args:
            X: time × voxel, with the voxels of the fit.
            layer: from 1, the finest.

        Returns:
            Time × rank, float32.
        """
        maps, data = self._layer(layer).maps, as_matrix(X)
        if data.shape[1] != self.n_features_in_:
            raise ValueError(
                f"X has {data.shape[1]} features, but {type(self).__name__} is expecting "
                f"{self.n_features_in_} features as input: the voxels of the fit."
            )
        validate_data(self, X, reset=False, skip_check_array=True)
        return least_squares(data - self.mean_, maps)

    def inverse_transform(self, X: Any, layer: int = 1) -> np.ndarray:
        """The data that time courses of a layer's maps stand for.

        Args:
            X: time × rank, as ``transform`` returns it.
            layer: from 1, the finest.

        Returns:
            Time × voxel, float32, with the voxels' means put back.
        """
        maps, courses = self._layer(layer).maps, as_matrix(X)
        if courses.shape[1] != len(maps):
            raise ValueError(
                f"Expected the {len(maps)} time courses of layer {layer}, got {courses.shape[1]}."
            )
        return courses @ maps + self.mean_

    @property
    def components_(self) -> np.ndarray:
        """Layer 1's maps, rank × voxel; no rows if the data holds no network."""
        check_is_fitted(self, "layers_")
        return self.layers_[0].maps if self.layers_ else np.empty((0, len(self.mean_)), np.float32)

    @property
    def n_iter_(self) -> int:
        """The length of layer 1's loss curve."""
        check_is_fitted(self, "layers_")
        return len(self.layers_[0].loss_curve) if self.layers_ else 0

    @property
    def _n_features_out(self) -> int:
        return len(self.components_)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.transformer_tags.preserves_dtype = ["float32"]
        return tags

    def __setstate__(self, state: dict[str, Any]) -> None:
        super().__setstate__(state)
        if "layers_" in state and "left_out_" not in state:
            # Pickled by release 0.1, which kept no links.
            self.left_out_ = np.zeros(len(self.components_), bool)
            _link(self.layers_, self.left_out_, [None] * len(self.layers_))

    def _layer(self, layer: int) -> Layer:
        check_is_fitted(self, "layers_")
        if not self.layers_:
            raise ValueError("The fit found no network, so there are no maps to apply.")
        if not isinstance(layer, Integral) or not 1 <= layer <= len(self.layers_):
            raise ValueError(f"Expected a layer from 1 to {len(self.layers_)}, got {layer!r}.")
        return self.layers_[layer - 1]

    def _warn(self, sentence: str) -> None:
        """Record a warning; ``fit`` issues it at the end."""
        if sentence not in self.warnings_:
            self.warnings_.append(sentence)


def inverse_gram(maps: np.ndarray) -> np.ndarray:
    """The float64 rank × rank pseudo-inverse that regresses data on rank × voxel maps."""
    precise = maps.astype(np.float64)
    return np.linalg.pinv(precise @ precise.T, rcond=1e-10, hermitian=True)


def least_squares(target: np.ndarray, maps: np.ndarray) -> np.ndarray:
    """The row × rank weights with which rank × voxel maps best rebuild row × voxel values."""
    return (target @ maps.T @ inverse_gram(maps)).astype(np.float32)


def as_matrix(values: Any) -> np.ndarray:
    """A finite float32 time × voxel array; copied only if it is of another type."""
    if sparse.issparse(values):
        raise ValueError("Expected a dense time × voxel array, got a sparse matrix.")
    data = np.asarray(values)
    if data.dtype.kind in "Oc" or data.ndim == 1 or not data.size:
        # scikit-learn converts what it can, and words the rest as its users know it.
        data = check_array(data, ensure_all_finite=False)
    if data.dtype.kind not in "fiub":
        raise ValueError(f"Expected real numbers, got values of type {data.dtype}.")
    if data.ndim != 2:
        raise ValueError(f"Expected a 2-D time × voxel array, got shape {data.shape}.")
    with np.errstate(over="ignore", invalid="ignore"):
        data = data.astype(np.float32, copy=False)
        broken = np.count_nonzero(~np.isfinite(data.sum(axis=0)))
    if broken:
        raise ValueError(f"Expected finite values, got NaN or infinity in {broken} voxels.")
    return data


def check_ranks(ranks: Any, shape: tuple[int, ...]) -> tuple[int, ...] | None:
    """The ranks as a tuple (None if automatic), if time × voxel data of this shape holds them."""
    if ranks is None:
        return None
    listed = list(ranks) if np.iterable(ranks) else [ranks]
    if not listed or not all(
        isinstance(rank, Integral) and not isinstance(rank, bool) and int(rank) > 0
        for rank in listed
    ):
        raise RankError(f"Expected ranks as positive whole numbers, like (25, 6), got {ranks!r}.")
    checked = tuple(int(rank) for rank in listed)
    if any(deeper >= above for above, deeper in pairwise(checked)):
        raise RankError(f"Each rank must be smaller than the one before it, got {checked}.")
    most = min(shape[0] - 1, shape[1])
    if checked[0] > most:
        raise RankError(
            f"{shape[0]} volumes of {shape[1]} voxels hold at most {most} maps, "
            f"but the first rank is {checked[0]}. Choose a smaller rank."
        )
    return checked


def assemble_layers(
    data: np.ndarray, factors: Sequence[Factors], request: Request
) -> tuple[list[Layer], np.ndarray]:
    """Give each layer unit time courses, sort it and link it. Also returns what is left out."""
    layers: list[Layer] = []
    supports, left_out = [], np.zeros(0, bool)
    total = _energy(data)
    courses, order, lengths = None, np.arange(len(data)), np.ones(len(data))
    for weights, maps, loss_curve, support, flags in factors:
        # The rows of X_k follow the scaling and sorting of the layer above.
        weights = (weights * lengths[:, None])[order]
        courses = weights if courses is None else courses @ weights
        lengths = np.linalg.norm(courses, axis=0)
        lengths[lengths == 0] = 1
        order = np.argsort(-lengths * np.sqrt(np.einsum("kv,kv->k", maps, maps)), kind="stable")
        weights, courses = (weights / lengths)[:, order], (courses / lengths)[:, order]
        maps = np.ascontiguousarray(maps[order], dtype=np.float32)
        maps *= lengths[order, None].astype(np.float32)
        single = courses.astype(np.float32)
        crossed = np.sum(courses * (maps @ data.T).T)
        modelled = np.sum((courses.T @ courses) * (maps @ maps.T))
        explained = float((2 * crossed - modelled) / total)
        curve = np.asarray(loss_curve, dtype=np.float64)
        layers.append(Layer(maps, single, weights.astype(np.float32), curve, explained))
        supports.append(None if support is None else support[order])
        if len(layers) == 1:
            left_out = request.flags(maps, single) if flags is None else flags[order]
    _link(layers, left_out, supports)
    return layers, left_out


def _link(
    layers: Sequence[Layer], left_out: np.ndarray, supports: Sequence[np.ndarray | None]
) -> None:
    for (layer, deeper), support in zip(pairwise(layers), supports, strict=False):
        layer.links = find_links(layer.maps, deeper.maps, deeper.weights, left_out, support)
        left_out = np.zeros(len(deeper.maps), bool)


def _energy(data: np.ndarray) -> float:
    return float(np.einsum("tv,tv->v", data, data).sum(dtype=np.float64))


def _centre(data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The data without its voxel means, and those means. Centred data is not copied."""
    mean = data.mean(axis=0)
    with np.errstate(over="ignore"):
        if np.square(mean, dtype=np.float64).sum() * len(data) > 1e-8 * _energy(data):
            mean = data.mean(axis=0, dtype=np.float64).astype(np.float32)
            data = data - mean
        else:
            mean[:] = 0
        scale = np.sqrt(_energy(data) / data.size)
    if scale == 0 and not data.any():
        raise ValueError("Every voxel is constant in time, so there is nothing to decompose.")
    if not SCALE_LIMITS[0] <= scale <= SCALE_LIMITS[1]:
        raise ValueError(
            f"Expected a standard deviation from {SCALE_LIMITS[0]:g} to {SCALE_LIMITS[1]:g}, "
            f"got {scale:.3g}. Z-score each voxel first."
        )
    return data, mean
