"""The activations N, which turn free parameters Y into maps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

# A sigmoid never reaches the ends of its range, so its inverse stops this far short of them.
MARGIN = 1e-4

Elementwise = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Activation:
    """An increasing function with values from ``lowest`` to ``highest``.

    Attributes:
        apply: N(Y).
        slope: the derivative of N, as a function of N(Y).
        invert: a Y for each N(Y).
        stride: Adam's first step in Y.
    """

    apply: Elementwise
    slope: Elementwise
    invert: Elementwise
    lowest: float
    highest: float
    stride: float

    @property
    def signed(self) -> bool:
        return self.lowest < 0


def _sigmoid(free: np.ndarray) -> np.ndarray:
    # Unlike 1 / (1 + exp(-y)), this form cannot overflow.
    return 0.5 + 0.5 * np.tanh(0.5 * free)


def _logit(value: np.ndarray) -> np.ndarray:
    inside = np.clip(value, MARGIN, 1 - MARGIN)
    return np.log(inside / (1 - inside))


def _artanh(value: np.ndarray) -> np.ndarray:
    return np.arctanh(np.clip(value, MARGIN - 1, 1 - MARGIN))


def _relu(free: np.ndarray) -> np.ndarray:
    return np.maximum(free, 0)


ACTIVATIONS = {
    "sigmoid": Activation(_sigmoid, lambda value: value * (1 - value), _logit, 0, 1, 0.3),
    "relu": Activation(_relu, np.sign, np.copy, 0, np.inf, 0.02),
    "tanh": Activation(np.tanh, lambda value: 1 - value * value, _artanh, -1, 1, 0.02),
    "identity": Activation(np.copy, np.ones_like, np.copy, -np.inf, np.inf, 0.02),
}
