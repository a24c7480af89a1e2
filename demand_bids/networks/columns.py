"""What the columns of networks.tsv mean, for its sidecar."""

from demand_bids.networks import artefacts
from demand_bids.networks.naming import MIN_CONFIDENCE, REGION_LEVEL, ROBUST_QUANTILE

_REGION = f"A region is where a map passes {REGION_LEVEL:.0%} of its peak."
NETWORK_COLUMNS: dict[str, dict[str, object]] = {
    "layer": {"Description": "The layer, from 1 (the finest); `scale` in file names."},
    "component": {"Description": "The map's position in its layer's components image, from 1."},
    "template": {
        "Description": "The template in whose territory the map's core lies; n/a below a "
        f"confidence of {MIN_CONFIDENCE}, and for a flagged map."
    },
    "role": {
        "Description": "The map's place among the named networks.",
        "Levels": {
            "meta": "A deeper map that joins children with different names.",
            "canonical": "The best map of its template in this layer.",
            "sub": "Lies mostly inside a canonical network and covers at most half of it.",
            "other": "None of these, a flagged map, or no templates were available.",
        },
    },
    "parent": {
        "Description": "The component of the next layer that this map belongs to most; "
        "n/a for a flagged map."
    },
    "r": {"Description": "Pearson correlation with the nearest template, inside the mask."},
    "dice": {"Description": f"Dice overlap with the nearest template's region. {_REGION}"},
    "hausdorff_mm": {"Description": "Hausdorff distance between those two regions.", "Units": "mm"},
    "artefact": {
        "Description": "Signs of an artefact, joined by commas; n/a if none.",
        "Levels": {
            "edge": f"edge_share is over {artefacts.EDGE_ENRICHMENT} times the rim's own share.",
            "non-grey": f"non_grey_share is above {artefacts.OUTSIDE_GREY_LIMIT}.",
            "speckled": f"smoothness is below {artefacts.SMOOTHNESS_LIMIT}, in a layer whose "
            "other maps are smooth.",
            "motion": f"motion_r is above {artefacts.MOTION_LIMIT} and above chance.",
            "fast": f"autocorrelation is below {artefacts.AUTOCORRELATION_LIMIT}, in a layer "
            "whose other time courses are slow.",
        },
    },
    "nearest_template": {"Description": "The template that the scores and confidence refer to."},
    "part_of": {"Description": "For a sub-network, the canonical network that it lies in."},
    "parent_share": {"Description": "The share of this map that its parent rebuilds, 0 to 1."},
    "edge_share": {"Description": "The share of the region's weight on the mask's outer rim."},
    "non_grey_share": {"Description": "The share of the region's weight outside MNI grey matter."},
    "smoothness": {"Description": "The core's relative height at its voxels' neighbours."},
    "motion_r": {
        "Description": "The time course's largest absolute correlation with a motion parameter, "
        "framewise displacement, or the change of either."
    },
    "autocorrelation": {"Description": "The time course's correlation with its next volume."},
    "confidence": {
        "Description": "How clearly the core lies in the nearest template's territory and not in "
        "the next one's, from 0 to 1. It is no probability."
    },
    "hausdorff95_mm": {
        "Description": f"The distance from the other region within which {ROBUST_QUANTILE:.0%} "
        "of either region lies.",
        "Units": "mm",
    },
    "support": {"Description": "How often the parent recurs in resampled data, 0 to 1."},
    "second_parent": {"Description": "A component of the next layer that also holds this map."},
}
