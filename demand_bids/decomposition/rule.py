"""The tuned constants of the rules for ranks and depth. docs/benchmark.md varies each of them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RankRule:
    """Those of layer 1 were tuned on simulated runs from five generators, two real runs and one
    cohort's parcel series; those of the deeper layers on flat and nested simulations, smooth
    noise, and the tuning cohorts of the benchmark.

    Attributes:
        structure: how far the strongest maps must stand out for there to be any network.
        clear_gap: the ratio of neighbours on the QR diagonal that ends the count.
        steep_gap: that ratio where the structure fades, or where the drop comes early.
        gap_reach: a gap must leave this share of the maps that merging found distinct, and is
            early before this share of the singular values above the noise.
        spectrum_margin: a singular value is above the noise at this many times the noise's own.
        merge_margin: a merge joined two networks if it cost this many times the cheapest quarter,
        same_network: and if their courses were less alike than this, as two parts of one are not.
        vote_width: how far from a margin, in log units, or from ``same_network``, a vote is full.
        step_votes: the votes for each log unit of a step in the merges' cost, or in the fits' last
            singular value.
        ratio_votes: the same for a ratio on the QR diagonal beyond ``usual_ratio``.
        usual_ratio: see ``ratio_votes``.
        weakest_margin: a fit holds no spare map if its last singular value is this many times
            that of the largest fits.
        weakest_share: the share of a vote that this counts for.
        flat_floor: the last quarter of the merges but one exceeds the last by this share in noise,
        sloping_floor: and by this share where the structure fades.
        least_coupling: what leakage between maps gives, however long the run or large the cohort.
        eigenvalue: each eigenvalue of the courses' correlations above this is a family.
        separation: the gain in silhouette that justifies each step away from that count.
    """

    structure: float = 2.9
    clear_gap: float = 1.45
    steep_gap: float = 2.0
    gap_reach: float = 0.75
    spectrum_margin: float = 1.25
    merge_margin: float = 1.37
    same_network: float = 0.65
    vote_width: float = 0.13
    step_votes: float = 9
    ratio_votes: float = 20
    usual_ratio: float = 1.17
    weakest_margin: float = 1.6
    weakest_share: float = 0.5
    flat_floor: float = 0.07
    sloping_floor: float = 0.15
    least_coupling: float = 0.045
    eigenvalue: float = 1.3
    separation: float = 0.025


RULE = RankRule()
