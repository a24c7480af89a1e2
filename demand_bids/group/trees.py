"""How alike two trees are, and which links recur."""

import numpy as np

from demand_bids.networks.matching import assign


def rand_indices(first: np.ndarray, others: np.ndarray) -> np.ndarray:
    """The adjusted Rand index of one tree with each of several, over the same networks.

    ``first`` holds each network's parent, and ``others`` is tree × network. A network with the
    parent -1 on either side is left out. Trees that could not disagree score 0.
    """
    shape = (len(others), first.max(initial=0) + 1, others.max(initial=0) + 1)
    cells = (np.arange(len(others))[:, None] * shape[1] + first) * shape[2] + others
    table = np.bincount(cells[(first >= 0) & (others >= 0)], minlength=np.prod(shape))
    table = table.reshape(shape)

    def pairs(counts: np.ndarray) -> np.ndarray:
        return (counts * (counts - 1)).reshape(len(others), -1).sum(axis=1) / 2

    own, theirs = pairs(table.sum(axis=2)), pairs(table.sum(axis=1))
    expected = own * theirs / np.maximum(pairs(table.sum(axis=(1, 2))), 1)
    room = (own + theirs) / 2 - expected
    return np.divide(pairs(table) - expected, room, out=np.zeros(len(room)), where=room > 0)


def matched_agreement(correlations: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    """The adjusted Rand index of two fits' parents, once their maps are paired."""
    theirs = np.append(second, -1)[assign(correlations)[0]]
    return float(rand_indices(first, theirs[None])[0])


def recurring_links(
    children: np.ndarray, parents: np.ndarray, wanted: np.ndarray, found: np.ndarray
) -> np.ndarray:
    """For each link of one fit, whether another fit has it too.

    ``children`` and ``parents`` correlate the first fit's maps with the other's, in a layer and in
    the next. ``wanted`` and ``found`` are their parents. One map of the other fit may stand for
    two children, but not for two parents, or a single cluster would confirm every link.
    """
    counterparts = assign(parents)[0][wanted]
    return (found[children.argmax(axis=1)] == counterparts) & (counterparts >= 0)
