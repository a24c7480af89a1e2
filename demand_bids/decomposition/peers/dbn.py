"""A deep belief network: stacked restricted Boltzmann machines."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit, logit

from demand_bids.decomposition.base import Factors
from demand_bids.decomposition.estimator import DEMAND
from demand_bids.decomposition.peers.peer import Peer, fit_weights, principal_axes

STEPS = 1500
STEPS_PER_RECORD = 50
BATCH = 128
LEARNING_RATE = 0.1
MOMENTUM = 0.9
# Hidden units are drawn towards one being on at each voxel. Without that, recovery halves.
SPARSITY_COST = 1.0


class DeepBeliefNetwork(Peer):
    """Machines trained one by one with contrastive divergence (CD-1); voxels are the samples.

    The first has Gaussian visible units, and sees each voxel's leading principal scores, whitened
    half-way, which does well on both real and simulated runs. Deeper ones are binary. A map is a
    hidden unit's probability at each voxel. The network is not linear, so weights are fitted to the
    maps afterwards by least squares. The loss is the mean squared error of the one-step
    reconstruction; it is watched, not minimised.

    Args:
        gain: the standard deviation of the weakest score, in units of the visible units' noise.
    """

    def __init__(
        self,
        ranks: Sequence[int] | None = None,
        *,
        gain: float = 0.7,
        rank_chooser: DEMAND | None = None,
        random_state: int | None = 0,
    ) -> None:
        super().__init__(ranks, rank_chooser=rank_chooser, random_state=random_state)
        self.gain = gain

    def _factorise(
        self, data: np.ndarray, ranks: tuple[int, ...], rng: np.random.Generator
    ) -> list[Factors]:
        if not self.gain > 0:
            raise ValueError(f"Expected a gain above 0, got {self.gain!r}.")
        axes, singular = principal_axes(data, ranks[0])
        axes, singular = axes[:, : ranks[0]], singular[: ranks[0]]
        scales = np.sqrt(data.shape[1] / (singular * singular[-1])) * np.float32(self.gain)
        visible = data.T @ (axes * scales)
        maps, curves = [], []
        for depth, rank in enumerate(ranks):
            visible, curve = train_machine(visible, rank, rng, gaussian=not depth)
            maps.append(np.ascontiguousarray(visible.T))
            curves.append(curve)
        return fit_weights(data, maps, curves)


def train_machine(
    visible: np.ndarray, n_hidden: int, rng: np.random.Generator, *, gaussian: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Sample × hidden probabilities for sample × unit values, and the loss curve."""
    n_visible = visible.shape[1]
    share = min(1 / n_hidden, 0.25)
    mean = visible.mean(axis=0)
    links = 0.1 * rng.standard_normal((n_visible, n_hidden), dtype=np.float32)
    visible_bias = mean if gaussian else logit(np.clip(mean, 1e-3, 1 - 1e-3))
    hidden_bias = np.full(n_hidden, logit(share), np.float32)
    parameters = (links, visible_bias, hidden_bias)
    velocities = [np.zeros_like(parameter) for parameter in parameters]
    errors = np.empty(STEPS)
    for step in range(STEPS):
        shown = visible[rng.integers(len(visible), size=BATCH)]
        hidden = expit(shown @ links + hidden_bias)
        states = (rng.random(hidden.shape, dtype=np.float32) < hidden).astype(np.float32)
        dreamt = states @ links.T + visible_bias
        dreamt = dreamt if gaussian else expit(dreamt)
        echo = expit(dreamt @ links + hidden_bias)
        pulled = hidden + SPARSITY_COST * (share - hidden.mean(axis=0))
        gradients = (
            shown.T @ pulled - dreamt.T @ echo,
            (shown - dreamt).sum(axis=0),
            (pulled - echo).sum(axis=0),
        )
        rate = LEARNING_RATE / BATCH * min(1, 2 * (1 - step / STEPS))
        for parameter, velocity, gradient in zip(parameters, velocities, gradients, strict=True):
            velocity *= MOMENTUM
            velocity += rate * gradient
            parameter += velocity
        errors[step] = np.mean(np.square(shown - dreamt))
    return expit(visible @ links + hidden_bias), errors.reshape(-1, STEPS_PER_RECORD).mean(axis=1)
