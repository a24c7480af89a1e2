"""The methods paragraph of a comparison between people."""

from demand_bids.derivatives.contrasts import ContrastInfo
from demand_bids.group.statistics.families import MAPS
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.measures import PARTIAL_RIDGE
from demand_bids.group.statistics.plans import ADJUSTED, GROUPS, PAIRED, SLOPE
from demand_bids.group.statistics.tfce import EXTENT_POWER, HEIGHT_POWER, HEIGHTS


def describe_contrast(info: ContrastInfo) -> str:
    scaled, levels = MAPS in info["Measures"], info["Levels"]
    tested = {
        GROUPS: f"for a difference in {info['Column']} ({', '.join(levels)})",
        SLOPE: f"for a linear relation with {info['Column']}",
        PAIRED: f"for a paired difference between the sessions {' and '.join(levels)}",
    }[info["Kind"]]
    covariates = f"the covariates {', '.join(info['Covariates'])}" if info["Covariates"] else ""
    motion = "with and without mean framewise displacement as a covariate"
    sentences = [
        f"Each run was regressed on the group's networks by dual regression (Nickerson et al., "
        f"2017) of {'data in signal units' if scaled else 'z-scores'}, without shrinkage and with "
        "a constant map in the first stage. The share of spatially local noise, estimated from "
        "the residuals, was subtracted from the second moments.",
        f"{'Spatial maps (for time courses of unit variance) and network' if scaled else 'Network'}"
        " amplitudes (the courses' standard deviations) were divided by the run's median relative "
        "network amplitude, which removes the scanner's gain.",
        "Functional connectivity was the full and the partial correlation (ridge "
        f"{PARTIAL_RIDGE:g}) between the networks of each layer.",
        "Each subject's runs were averaged, weighted by their degrees of freedom.",
        f"In {len(info['People'])} subjects, a linear model{' with ' * bool(covariates)}"
        f"{covariates} tested {'maps, ' * scaled}log amplitudes and Fisher-transformed "
        f"correlations {tested}{f', {motion}' * (ADJUSTED in info['DegreesOfFreedom'])}.",
        "For maps, subjects were weighted by the inverse of their mean squared "
        f"{'difference' if info['Kind'] == PAIRED else 'departure from the mean map'}." * scaled,
        "Their statistics were enhanced by TFCE (Smith & Nichols, 2009; "
        f"E = {EXTENT_POWER:g}, H = {HEIGHT_POWER:g}, from z = {HEIGHTS[0]:g})." * info["TFCE"],
        f"Significance came from {info['Permutations']:,} random sign flips of each subject's "
        "contribution to the statistic (Hemerik et al., 2020), which does not assume equal "
        f"variances. The family-wise error rate was held at {ALPHA} by the maximum statistic over "
        f"all networks, layers{' and points' * scaled} of each measure, two-sided.",
    ]
    return " ".join(filter(None, sentences))
