"""How many networks the first layer has."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache
from typing import Self

import numpy as np

from demand_bids.decomposition.criteria import Criteria, qr_criteria
from demand_bids.decomposition.evidence import Decision
from demand_bids.decomposition.merging import MergePath
from demand_bids.decomposition.objective import Fit, Objective, column_lengths
from demand_bids.decomposition.relaxation import choose_relaxation
from demand_bids.decomposition.rule import RULE, RankRule
from demand_bids.decomposition.whitening import Reduction

SPECTRUM_SHOWN = 100
# So few points are regions of an atlas. Smoothing does not explain their correlations.
FEWEST_REGIONS, MOST_REGIONS = 20, 300
# Five standard errors for the fewest regions. Real runs of 68 regions give 0.5 or more.
RECURRENCE = 0.35


@dataclass(frozen=True)
class Symptoms:
    """What the rules for the first rank look at. Entry k − 1 of an array is about k maps.

    Attributes:
        strengths: what each merge cost.
        likenesses: the correlation of the two courses that it joined.
        weakest: each fit's last singular value.
        criteria: of the over-complete fit's courses, each scaled by its map's size.
        structure: how far its strongest maps stand out.
        relaxation: for a rank, how far faint weights are signal.
    """

    reduction: Reduction
    strengths: np.ndarray
    likenesses: np.ndarray
    weakest: np.ndarray
    criteria: Criteria
    structure: float
    relaxation: Callable[[int], float]

    @classmethod
    def of(cls, reduction: Reduction, objective: Objective, fit: Fit, path: MergePath) -> Self:
        """From an over-complete fit and the merges that took it down."""
        strengths = np.maximum(path.strengths, 1e-6)
        return cls(
            reduction,
            strengths,
            path.likenesses,
            np.maximum(path.weakest, 1e-6),
            qr_criteria(fit.courses * column_lengths(fit.maps.T)),
            _structure(reduction, objective, fit, strengths[0] / _floor(strengths)),
            cache(lambda rank: choose_relaxation(reduction, objective, path.courses[rank])),
        )


def _floor(values: np.ndarray, quarters: int = 1) -> float:
    """The median of the last quarter of the values, or of an earlier one."""
    quarter = -(-len(values) // 4)
    return float(np.median(values[-quarters * quarter :][:quarter]))


def first_rank(symptoms: Symptoms, rule: RankRule = RULE, *, pooled: bool = False) -> Decision:
    reduction, criteria, strengths = symptoms.reduction, symptoms.criteria, symptoms.strengths
    floor, spectrum, structure = _floor(strengths), reduction.spectrum, symptoms.structure
    threshold = rule.spectrum_margin * np.append(spectrum, 0)[reduction.noise_rank]
    seen = Decision(
        layer=1,
        rank=0,
        rule="noise",
        reason="No map stands out from those that noise alone would give.",
        criteria=criteria,
        gap_threshold=rule.clear_gap,
        spectrum=spectrum[:SPECTRUM_SHOWN],
        spectrum_threshold=threshold,
        merge_strengths=strengths,
        merge_threshold=rule.merge_margin * floor,
        structure=structure,
        structure_threshold=rule.structure,
    )
    if reduction.clean_rank:
        reason = f"The data is almost free of noise and has {reduction.clean_rank} components."
        return replace(seen, rank=reduction.clean_rank, rule="spectrum", reason=reason)
    if structure <= rule.structure and not _are_coupled_regions(reduction.sample):
        return seen

    counts = np.arange(1, len(strengths) + 1)
    # The last few entries of the diagonal fall away in any fit.
    ratios = np.where(counts <= len(counts) - 3, np.append(criteria.wr, 1), 1)
    distinct = _count_distinct(symptoms, ratios, rule)
    above = min(int((spectrum > threshold).sum()), len(strengths))
    slope, slopes = _floor(strengths, 2) / floor - 1, (rule.flat_floor, rule.sloping_floor)
    flat = slope < np.mean(slopes)
    # Where the weakest maps still differ, and faint weights are signal, the structure has no end
    # for the merges to find.
    relaxation = symptoms.relaxation(max(distinct, above))
    sloping = float(np.interp(slope, slopes, (0, 1)))
    fading = min(1.0, 2 * relaxation) * sloping

    # A drop that comes early may only part a few large components, such as the global signal,
    # from the networks. It ends the count if it is steep, or the rest is as even as noise.
    late = flat | (counts >= rule.gap_reach * above) | ((ratios > rule.steep_gap) & (counts > 1))
    ratios = ratios * (late & (counts >= rule.gap_reach * distinct))
    needed = rule.clear_gap + fading * (rule.steep_gap - rule.clear_gap)
    seen = replace(seen, gap_threshold=needed)
    if ratios.max() > needed:
        rank = int(ratios.argmax()) + 1
        reason = f"The QR diagonal drops by a factor of {ratios.max():.2f} after {rank} maps."
        return replace(seen, rank=rank, rule="gap", reason=reason)

    if pooled and above > distinct:
        # A cohort's components hold no unseen volumes on which faint weights could prove
        # themselves. By the merges, halves of a real cohort get from 17 to 25 maps.
        fading = sloping
    rank = max(1, round(distinct + fading * (above - distinct)))
    if rank == above and fading:
        reason = f"The maps fade without a gap, and {above} singular values lie above the noise."
        return replace(seen, rank=rank, rule="spectrum", reason=reason)
    reason = f"Beyond {distinct} maps, the others repeat a network or are as weak as noise."
    if rank != distinct:
        reason += f" That end is blurred, so the rank leans towards the spectrum's {above}."
    return replace(seen, rank=rank, rule="merging", reason=reason)


def _count_distinct(symptoms: Symptoms, ratios: np.ndarray, rule: RankRule) -> int:
    """The size down to which merging removed only noise and repeats.

    Each merge votes, so that no single odd one decides, and so does each fit's last singular
    value (``weakest``). A step in either, or in the QR diagonal (``ratios``), breaks near ties.
    """
    strengths, weakest = (each / _floor(each) for each in (symptoms.strengths, symptoms.weakest))
    strong = np.log(strengths / rule.merge_margin) / rule.vote_width
    unlike = (rule.same_network - symptoms.likenesses) / rule.vote_width
    full = np.log(weakest / rule.weakest_margin) / rule.vote_width
    votes = np.cumsum(
        np.minimum(strong, unlike).clip(-1, 1) + rule.weakest_share * full.clip(-1, 1)
    )
    votes += rule.step_votes * _log_drops(strengths).clip(0, 0.5)
    # The first and last few values fall away in any fit.
    votes[2:-3] += rule.step_votes * _log_drops(weakest)[2:-3].clip(0, 0.7)
    votes += rule.ratio_votes * np.clip(np.log(ratios / rule.usual_ratio), 0, 0.1)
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


def _are_coupled_regions(sample: np.ndarray) -> bool:
    """Whether a few time × point series show the same pattern of correlations in both halves.

    A coarse atlas leaves too few maps for the strongest to stand out from the rest.
    """
    if not FEWEST_REGIONS <= sample.shape[1] <= MOST_REGIONS:
        return False
    patterns = []
    for half in np.array_split(sample, 2):
        pairs = np.cov(half.T)[np.triu_indices(sample.shape[1], 1)]
        patterns.append(pairs - pairs.mean())
    first, second = patterns
    return bool(first @ second > RECURRENCE * np.linalg.norm(first) * np.linalg.norm(second))


def _nonstationarity(reduction: Reduction) -> float:
    """The most that a leading component's variance exceeds what the power spectrum predicts."""
    sample, leading = reduction.sample, reduction.leading[:, :8]
    power = column_lengths(reduction.runs.to_cosines(sample[:, ::4]).T) ** 2
    predicted = power @ reduction.runs.to_cosines(leading) ** 2
    return float(np.max(column_lengths(sample[:, ::4].T @ leading) ** 2 / predicted))
