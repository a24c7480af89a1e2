"""How many networks the first layer has."""

from dataclasses import replace

import numpy as np

from demand_bids.decomposition.criteria import qr_criteria
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.merging import MergePath
from demand_bids.decomposition.objective import Fit, Objective, column_lengths
from demand_bids.decomposition.relaxation import choose_relaxation
from demand_bids.decomposition.whitening import Reduction

# Ratios of neighbours on the QR diagonal.
CLEAR_GAP, STEEP_GAP = 1.45, 2.0
# A gap must leave this share of the maps that merging found distinct.
GAP_REACH = 0.7
SPECTRUM_MARGIN = 1.25
SPECTRUM_SHOWN = 100
# A drop is early if it comes before this share of the singular values above the noise.
EARLY_SHARE = 0.8
# A merge joined two real networks if it cost this much more than the cheapest quarter did,
MERGE_MARGIN = 1.37
# and if their courses were less alike than this, which two parts of one network exceed.
SAME_NETWORK = 0.65
# How far from those two thresholds a merge casts a full vote.
STRENGTH_WIDTH, LIKENESS_WIDTH = 0.15, 0.1
# Votes for each unit of log ratio: of a step in strength, and of a WR beyond the usual.
STEP_VOTES, RATIO_VOTES, USUAL_RATIO = 8, 20, 1.17
# A fit holds no spare map if its last singular value is this many times that of the largest fits.
# That counts as this share of a vote, and a step in that value as this many for each unit of log.
WEAKEST_MARGIN, WEAKEST_SHARE, WEAKEST_STEP_VOTES = 1.6, 0.5, 10
# The last quarter of the merges but one, over the last: from as flat as noise to clearly sloping.
FLOOR_SLOPE = (1.07, 1.15)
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

    counts = np.arange(1, len(strengths) + 1)
    # The last few entries of the diagonal fall away in any fit.
    ratios = np.where(counts <= len(counts) - 3, np.append(criteria.wr, 1), 1)
    weakest = np.maximum(path.weakest, 1e-6)
    weakest /= np.median(weakest[-quarter:])
    distinct = count_distinct(strengths / floor, path.likenesses, weakest, ratios)
    above = min(int((spectrum > threshold).sum()), len(strengths))
    slope = np.median(strengths[-2 * quarter :][:quarter]) / floor
    flat = slope < np.mean(FLOOR_SLOPE)
    # Where the weakest maps still differ, and faint weights are signal, the structure has no end
    # for the merges to find.
    relaxation = choose_relaxation(reduction, objective, path.courses[max(distinct, above)])
    fading = min(1.0, 2 * relaxation) * float(np.interp(slope, FLOOR_SLOPE, (0, 1)))

    # A drop that comes early may only part a few large components, such as the global signal,
    # from the networks. It ends the count if it is steep, or the rest is as even as noise.
    late = flat | (counts >= EARLY_SHARE * above) | ((ratios > STEEP_GAP) & (counts > 1))
    ratios = ratios * (late & (counts >= GAP_REACH * distinct))
    needed = CLEAR_GAP + fading * (STEEP_GAP - CLEAR_GAP)
    seen = replace(seen, gap_threshold=needed)
    if ratios.max() > needed:
        rank = int(ratios.argmax()) + 1
        reason = f"The QR diagonal drops by a factor of {ratios.max():.2f} after {rank} maps."
        return replace(seen, rank=rank, rule="gap", reason=reason)

    rank = max(1, round(distinct + fading * (above - distinct)))
    if rank == above and fading:
        reason = f"The maps fade without a gap, and {above} singular values lie above the noise."
        return replace(seen, rank=rank, rule="spectrum", reason=reason)
    reason = f"Beyond {distinct} maps, the others repeat a network or are as weak as noise."
    if rank != distinct:
        reason += f" That end is blurred, so the rank leans towards the spectrum's {above}."
    return replace(seen, rank=rank, rule="merging", reason=reason)


def count_distinct(
    strengths: np.ndarray, likenesses: np.ndarray, weakest: np.ndarray, ratios: np.ndarray
) -> int:
    """The size down to which merging removed only noise and repeats.

    Each merge votes, so that no single odd one decides, and so does each fit's last singular
    value (``weakest``). A step in either, or in the QR diagonal (``ratios``), breaks near ties.
    Entry k − 1 is about k maps; ``strengths`` and ``weakest`` are relative to the noise.
    """
    strong = np.log(strengths / MERGE_MARGIN) / STRENGTH_WIDTH
    unlike = (SAME_NETWORK - likenesses) / LIKENESS_WIDTH
    full = np.log(weakest / WEAKEST_MARGIN) / STRENGTH_WIDTH
    votes = np.cumsum(np.minimum(strong, unlike).clip(-1, 1) + WEAKEST_SHARE * full.clip(-1, 1))
    votes += STEP_VOTES * _log_drops(strengths).clip(0, 0.5)
    # The first and last few values fall away in any fit.
    votes[2:-3] += WEAKEST_STEP_VOTES * _log_drops(weakest)[2:-3].clip(0, 0.7)
    votes += RATIO_VOTES * np.clip(np.log(ratios / USUAL_RATIO), 0, 0.1)
    return int(votes.argmax()) + 1


def _log_drops(values: np.ndarray) -> np.ndarray:
    return np.append(-np.diff(np.log(values)), 0)


def _structure(reduction: Reduction, objective: Objective, fit: Fit, contrast: float) -> float:
    """How unequal the maps are, in strength (``contrast``) times sparsity.

    Noise, once evened out, is alike in all directions, and so are its maps.
    """
    shares = column_lengths(fit.maps.T) / column_lengths(objective.target.T @ fit.courses)
    sparsity = shares.max() / max(np.quantile(shares, 0.2), 1e-3)
    # Strong autocorrelation alone makes strengths unequal, but it is the same at all times.
    return float(sparsity * min(contrast, _nonstationarity(reduction) ** 2))


def _nonstationarity(reduction: Reduction) -> float:
    """The most that a leading component's variance exceeds what the power spectrum predicts."""
    sample, leading = reduction.sample, reduction.leading[:, :8]
    power = column_lengths(reduction.runs.to_cosines(sample[:, ::4]).T) ** 2
    predicted = power @ reduction.runs.to_cosines(leading) ** 2
    return float(np.max(column_lengths(sample[:, ::4].T @ leading) ** 2 / predicted))
