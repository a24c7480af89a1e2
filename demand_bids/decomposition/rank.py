"""How many networks the first layer has."""

from dataclasses import replace

import numpy as np
from scipy import fft

from demand_bids.decomposition.criteria import qr_criteria
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.merging import MergePath
from demand_bids.decomposition.objective import Fit, Objective, column_lengths
from demand_bids.decomposition.reduction import Reduction

# Ratios of neighbours on the QR diagonal.
CLEAR_GAP, STEEP_GAP = 1.45, 2.2
# A gap may come this many maps before the merges turn cheap.
GAP_REACH = 2
SPECTRUM_MARGIN = 1.25
SPECTRUM_SHOWN = 100
# A drop is early if it comes before this share of the singular values above the noise.
EARLY_SHARE = 0.8
# A merge joined two real networks if it cost this much more than the cheapest quarter did,
MERGE_MARGIN = 1.45
# and if their courses were less alike than this, which two parts of one network exceed.
SAME_NETWORK = 0.67
# How far from those two thresholds a merge casts a full vote, and the votes for a step of e.
STRENGTH_WIDTH, LIKENESS_WIDTH, STEP_VOTES = 0.15, 0.1, 10
CLEAR_STEP = 1.3
# The merges have reached the noise if the last quarter but one is within this of the last.
FLAT_FLOOR = 1.14
STRUCTURE_THRESHOLD = 2.9


def first_rank(reduction: Reduction, objective: Objective, fit: Fit, path: MergePath) -> Decision:
    """Decide from an over-complete fit, the merges that took it down, and the data's spectrum."""
    criteria = qr_criteria(fit.courses * column_lengths(fit.maps.T))
    strengths = np.maximum(path.strengths, 1e-6)
    quarter = -(-len(strengths) // 4)
    floor = float(np.median(strengths[-quarter:]))
    spectrum = reduction.spectrum
    threshold = SPECTRUM_MARGIN * np.append(spectrum, 0)[reduction.noise_rank]
    structure = _structure(reduction, objective, fit, strengths[0] / floor)
    seen = Decision(
        layer=1,
        rank=0,
        rule="noise",
        reason="No map stands out from those that noise alone would give.",
        criteria=criteria,
        gap_threshold=CLEAR_GAP,
        spectrum=spectrum[:SPECTRUM_SHOWN],
        spectrum_threshold=threshold,
        merge_strengths=strengths,
        merge_threshold=MERGE_MARGIN * floor,
        structure=structure,
        structure_threshold=STRUCTURE_THRESHOLD,
    )
    if reduction.clean_rank:
        reason = f"The data is almost free of noise and has {reduction.clean_rank} components."
        return replace(seen, rank=reduction.clean_rank, rule="spectrum", reason=reason)
    if structure <= STRUCTURE_THRESHOLD:
        return seen

    distinct = count_distinct(strengths, path.likenesses, floor)
    above = min(int((spectrum > threshold).sum()), len(strengths))
    flat = np.median(strengths[-2 * quarter :][:quarter]) < FLAT_FLOOR * floor
    # A drop that comes early may only part a few large components, such as the global signal,
    # from the networks. It ends the count if the rest is as even as noise.
    earliest = 1 if flat else EARLY_SHARE * above

    counts = np.arange(1, len(criteria.diagonal))
    steep = (criteria.wr > STEEP_GAP) & (counts > 1)
    possible = (counts >= distinct - GAP_REACH) & ((counts >= earliest) | steep)
    # The last few entries of the diagonal fall away in any fit.
    ratios = (criteria.wr * possible)[:-2]
    if np.any(ratios > CLEAR_GAP):
        rank = int(ratios.argmax()) + 1
        reason = f"The QR diagonal drops by a factor of {ratios.max():.2f} after {rank} maps."
        return replace(seen, rank=rank, rule="gap", reason=reason)

    step = strengths[distinct - 1] / np.append(strengths, strengths[-1])[distinct]
    if distinct >= above or flat or (step > CLEAR_STEP and distinct >= earliest):
        reason = f"Beyond {distinct} maps, the others repeat a network or are as weak as noise."
        return replace(seen, rank=distinct, rule="merging", reason=reason)
    reason = f"The maps fade without a gap, and {above} singular values lie above the noise."
    return replace(seen, rank=above, rule="spectrum", reason=reason)


def count_distinct(strengths: np.ndarray, likenesses: np.ndarray, floor: float) -> int:
    """The size down to which merging removed only noise and repeats.

    Each merge votes, so that no single odd one decides, and a step in strength breaks near ties.
    """
    strong = np.log(strengths / (MERGE_MARGIN * floor)) / STRENGTH_WIDTH
    unlike = (SAME_NETWORK - likenesses) / LIKENESS_WIDTH
    votes = np.clip(np.minimum(strong, unlike), -1, 1)
    steps = np.append(-np.diff(np.log(strengths)), 0)
    return int(np.argmax(np.cumsum(votes) + STEP_VOTES * np.clip(steps, 0, 0.5))) + 1


def _structure(reduction: Reduction, objective: Objective, fit: Fit, contrast: float) -> float:
    """How unequal the maps are, in strength (``contrast``) times sparsity.

    Noise, however smooth or filtered, is alike in all directions, and so are its maps.
    """
    shares = column_lengths(fit.maps.T) / column_lengths(objective.target.T @ fit.courses)
    sparsity = shares.max() / max(np.quantile(shares, 0.2), 1e-3)
    # Strong autocorrelation alone makes strengths unequal, but it is the same at all times.
    return float(sparsity * min(contrast, _nonstationarity(reduction) ** 2))


def _nonstationarity(reduction: Reduction) -> float:
    """The most that a leading component's variance exceeds what the power spectrum predicts."""
    sample, leading = reduction.sample, reduction.leading[:, :8]
    power = column_lengths(fft.dct(sample[:, ::4], axis=0, norm="ortho").T) ** 2
    predicted = power @ fft.dct(leading, axis=0, norm="ortho") ** 2
    return float(np.max(column_lengths(sample[:, ::4].T @ leading) ** 2 / predicted))
