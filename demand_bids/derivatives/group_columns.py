"""The columns of the group's tables, in order, with the descriptions for their sidecars."""

Columns = dict[str, str]

_PERSON = {"participant_id": "The person's label, with sub-."}
_RUN = {**_PERSON, "run": "The entities of the run."}
_LAYER = {"layer": "The layer, from 1 (the finest)."}
_DESIGN = {
    "design": "What test and retest are: split-half (the halves of a run), retest (the first "
    "session against each later one, or else runs) or cohort-split (group models of two "
    "disjoint halves of the people)."
}
_FIT = {
    "fit": "independent: fits that share nothing, paired by optimal assignment. guided: each "
    "person's version of a group model that was fitted to the test side alone, before any "
    "shrinkage."
}
_WITHIN = "Mean correlation of a person's test maps with their own retest maps."
_BETWEEN = "Mean correlation of a person's maps with those of other people on the other side."
_IDENTIFICATION = "How often a person's maps are nearest to their own, both ways, from 0 to 1."
_NULL = "The same as within, after the retest side was rotated to break its anatomy."
_DIFFERENCE = (
    "The part that belongs to the person: how much more they resemble themselves than the two "
    "people whose noise and number of volumes are most like theirs."
)
_TREES = {
    "tree_within": "Adjusted Rand index between the parents that test and retest give this "
    "layer's networks. independent: each fit's own tree, once the maps are paired. guided: each "
    "side's own tree over the guide's networks. n/a in the last layer.",
    "tree_between": "The same as tree_within, with other people's retests.",
    "tree_null": "The same as tree_within, after the retest side was rotated.",
}


def _with_interval(name: str, description: str) -> Columns:
    method = (
        "exact binomial (Clopper-Pearson)"
        if name == "identification"
        else "a jackknife t interval over people; for cohort-split, a corrected resampled one"
    )
    return {
        name: description,
        f"{name}_ci_low": f"Lower end of the 95% interval of {name}: {method}.",
        f"{name}_ci_high": f"Upper end of the 95% interval of {name}: {method}.",
    }


_SCORES = {
    "n": "The number of people.",
    **_with_interval("within", _WITHIN),
    **_with_interval("between", _BETWEEN),
    **_with_interval("difference", _DIFFERENCE),
    **_with_interval("identification", _IDENTIFICATION),
    "identification_chance": "The identification that guessing gives: 1 / n.",
    **_with_interval("null", _NULL),
}

GROUP_COLUMNS: dict[str, Columns] = {
    "reproducibility": {
        **_DESIGN,
        **_FIT,
        **_LAYER,
        **_SCORES,
        "motion_rho": "Spearman correlation, over people, of within with mean framewise "
        "displacement.",
        "motion_p": "The two-sided p-value of motion_rho, not corrected for multiple tests.",
        "note": "Why a figure is n/a, or what limits it.",
        **_with_interval("tree_within", _TREES["tree_within"]),
        **_with_interval("tree_between", _TREES["tree_between"]),
        **_with_interval("tree_null", _TREES["tree_null"]),
    },
    "reliability": {
        **_DESIGN,
        **_LAYER,
        "component": "The group's network, from 1. Its figures are those of guided maps.",
        "template": "The network's name.",
        "guide_r": "Correlation of the network with its partner in the test side's model, which "
        "guided the maps. Where it is low, the row describes another network.",
        **_SCORES,
        "icc": "Mean of the ICC(3,1) map where the network is above a quarter of its peak. "
        "For split-half it includes the state of the day, and overstates test-retest reliability.",
    },
    "people": {
        **_PERSON,
        **_DESIGN,
        **_FIT,
        **_LAYER,
        "within": _WITHIN,
        "between": _BETWEEN,
        "identification": _IDENTIFICATION,
        "null": _NULL,
        "mean_fd": "Mean framewise displacement of the runs used, in mm.",
        "difference": _DIFFERENCE,
        **_TREES,
    },
    "trees": {
        **_PERSON,
        **_LAYER,
        "component": "The group's network, from 1.",
        "parent": "Its cluster in the person's own tree, numbered as the group's most similar "
        "network of the next layer. n/a for an artefact.",
        "support": "How often that link recurs in resampled data of the person, from 0 to 1.",
        "group_parent": "Its parent in the group's tree.",
    },
    "similarity": {
        **_RUN,
        **_LAYER,
        "template": "The template's name.",
        "r": "Correlation of the template with the layer's best map for it.",
    },
    "accuracy": {
        **_RUN,
        **_LAYER,
        "rank": "The number of maps in the layer.",
        "explained_variance": "The share of the cleaned run's variance that the layer explains.",
        "held_out_variance": "The share of one half's variance that the other half's maps "
        "explain, averaged over both ways.",
    },
    "runs": {
        **_RUN,
        "status": "complete, excluded, or missing (in the dataset, but without results).",
        "reason": "Why the run is excluded or missing.",
        "mean_fd": "Mean framewise displacement in mm.",
        "max_fd": "Largest framewise displacement in mm.",
        "volumes": "Volumes in the image.",
        "volumes_kept": "Volumes left after dropping non-steady ones and censoring.",
        "ranks": "The number of maps in each layer, separated by spaces.",
        "coverage": "The share of the group's mask that the run covers.",
        "explained_variance": "The share of variance that layer 1 explains.",
        "split_half_r": "Agreement of the halves' independent maps in layer 1.",
        "outlier": "The measures on which the run lies far from the cohort. It stays in.",
    },
    "comparison": {
        "measure": "template_similarity, explained_variance, held_out_variance, or the within "
        "of a design's independent fits (within_split-half, within_retest).",
        **_LAYER,
        "method": "The method that this row describes.",
        "reference": "The method that it is compared with.",
        "n": "The number of people who have the measure under both.",
        "mean": "The method's mean over these people.",
        "reference_mean": "The reference's mean over the same people.",
        "difference": "mean minus reference_mean.",
        "difference_ci_low": "Lower end of its paired 95% bootstrap interval over people.",
        "difference_ci_high": "Upper end of its paired 95% bootstrap interval over people.",
    },
}
