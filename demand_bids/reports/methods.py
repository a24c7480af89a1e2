"""Methods paragraphs, made from the settings that the results were computed with.

They hold no figure of a single run, so runs that were treated alike share one text.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from demand_bids.derivatives.contrasts import find_contrasts
from demand_bids.derivatives.group_records import GroupRecord
from demand_bids.derivatives.provenance import Recorded
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import ResultInfo, RunInfo
from demand_bids.log import count
from demand_bids.networks.naming import MIN_CORRELATION
from demand_bids.preparation.account import DenoisedInfo
from demand_bids.reports.contrast_methods import describe_contrast
from demand_bids.reports.references import REFERENCES

RAW_CAVEAT = (
    "There was no slice-timing correction and no susceptibility distortion correction, and no "
    "anatomical image was used. fMRIPrep's output is the better input."
)
_RAW = (
    "Raw runs were minimally preprocessed: rigid motion correction, brain extraction, and "
    "registration of the mean image to the MNI152NLin2009aSym template (Fonov et al., 2011), with "
    "one resampling to 3 mm voxels. No slice-timing or distortion correction was applied."
)
_PEERS = {
    "dica": "spatial independent component analysis (Hyvärinen, 1999) at each layer's order",
    "sddl": "stacked sparse dictionary learning",
    "dnmf": "deep semi-non-negative matrix factorisation (Trigeorgis et al., 2017)",
    "dbn": "a deep belief network of restricted Boltzmann machines (Hinton et al., 2006)",
}
_SOLVERS = {"cd": "block coordinate descent", "adam": "alternating Adam (Kingma & Ba, 2015)"}
_REPEATS = {
    "halves": "the first and second half of a run",
    "sessions": "sessions",
    "runs": "runs of one session",
    "sessions or runs": "sessions, or else runs",
}


class Methods(NamedTuple):
    """``paragraphs`` pairs each distinct text with the runs or cohorts that it describes."""

    paragraphs: list[tuple[str, list[str]]]
    references: list[str]


def describe(records: Iterable[RunRecord | GroupRecord]) -> Methods:
    """The methods of runs, and of groups with their comparisons; excluded runs have none."""
    texts: dict[str, list[str]] = {}
    for record in records:
        if isinstance(record, GroupRecord) or not record.excluded:
            sentences = _group(record) if isinstance(record, GroupRecord) else _run(record)
            label = str(record.name.but(desc=record.method))
            texts.setdefault(" ".join(filter(None, sentences)), []).append(label)
        for contrast in find_contrasts(record) if isinstance(record, GroupRecord) else []:
            label = str(contrast.name.but(desc=record.method))
            texts.setdefault(describe_contrast(contrast.info), []).append(label)
    cited = [entry for key, entry in REFERENCES.items() if any(key in text for text in texts)]
    return Methods(list(texts.items()), cited)


def citation(records: Iterable[RunRecord | GroupRecord]) -> str:
    """Markdown for logs/CITATION.md."""
    paragraphs, references = describe(records)
    blocks = ["# Methods"]
    for text, labels in paragraphs:
        if len(paragraphs) > 1:
            others = f" and {len(labels) - 1} more" if len(labels) > 1 else ""
            blocks.append(f"## {_plain(labels[0])}{others}")
        blocks.append(_plain(text))
    if not paragraphs:
        return "# Methods\n\nNo run has been decomposed.\n"
    return "\n\n".join([*blocks, "## References", "\n".join(f"- {r}" for r in references)]) + "\n"


def _plain(text: str) -> str:
    """Markdown that shows ``text`` as it is."""
    return re.sub(r"([\\`*\[\]<>|~$]|\b_|_\b|&(?=\S))", r"\\\1", " ".join(text.split()))


def _join(items: Sequence[str]) -> str:
    return ", ".join(items[:-1]) + " and " + items[-1] if len(items) > 1 else "".join(items)


def _release(info: ResultInfo) -> str:
    versions = {name.lower().replace("_", "-"): value for name, value in info["Versions"].items()}
    return f"demand-bids {versions.get('demand-bids', '')}".strip()


def _run(record: RunRecord) -> list[str]:
    info = record.info
    return [
        f"Functional networks were estimated in each run with {_release(info)}, a BIDS App "
        "(Gorgolewski et al., 2017).",
        _RAW if info["Raw"] else "",
        *_preparation(info),
        "Each run was prepared in this way on its own, and a person's runs were then concatenated "
        "in time, long ones as their leading principal components." * ("Runs" in info),
        *_decomposition("The time series", record.method, info["Settings"]),
        _naming(info),
        "To measure reproducibility, the two halves of each run were cleaned and decomposed "
        "separately, and their maps were correlated.",
        _reference(record),
    ]


def _reference(record: RunRecord) -> str:
    if (reference := record.reference) is None:
        return ""
    source = reference.info["Reference"]
    origin = f"the atlas {source['Name']}"
    if people := source["People"]:
        origin = f"a reference cohort of {count(people, 'person', 'people')}"
    return (
        f"Each run's own version of the networks of {origin} was estimated by regularised dual "
        "regression."
    ) + (
        " Its departures from that cohort are z-scores of unshrunk dual regression, which allow "
        "for the run's noise and length and are not corrected for multiple comparisons."
    ) * reference.info["Departures"]


def _preparation(info: RunInfo) -> list[str]:
    preparation, settings = info["Preparation"], info["Settings"]
    dummies, mask = settings["dummy_scans"], settings["mask"]
    sentences = [
        "Any non-steady volumes at the start were dropped."
        if dummies is None
        else f"The first {count(dummies, 'volume was', 'volumes were')} dropped." * (dummies > 0),
        f"The analysis was confined to the mask {mask['Name']}." if mask else "",
    ]
    if denoised := preparation.get("Denoised"):
        sentences.insert(0, _denoised(info, denoised))
    if width := preparation["SmoothingFwhm"]:
        where = ""
        if mesh := preparation.get("SmoothingMesh"):
            where = f" along the group-average {mesh} midthickness surface"
            where += " and within each subcortical structure" * (info["Format"] == "cifti")
        sentences.append(f"The data were smoothed{where} with a kernel of {width:g} mm FWHM.")
    if threshold := preparation["FdThreshold"]:
        sentences.append(
            f"Volumes with a framewise displacement (Power et al., 2012) above {threshold:g} mm "
            "were censored."
        )
    removed = _confounds(preparation["Confounds"])
    if cut_off := preparation["HighPass"]:
        removed.append(f"cosine drifts below {cut_off:.3g} Hz")
    if removed:
        sentences.append(
            f"One regression with nilearn (Abraham et al., 2014) removed {_join(removed)}."
        )
    return [*sentences, "Each time series was then z-scored."]


def _denoised(info: RunInfo, denoised: DenoisedInfo) -> str:
    preparation, parcels = info["Preparation"], info["Format"] == "parcels"
    by = f" by {denoised['Pipeline']}" if denoised["Pipeline"] else ""
    variant = f" ({denoised['Variant']})" if denoised["Variant"] else ""
    spared = {
        "denoised": not preparation["Confounds"],
        "filtered": not preparation["HighPass"],
        "smoothed": not preparation["SmoothingFwhm"],
    }
    steps = _join([step for step, left_out in spared.items() if left_out]).replace(" and ", " or ")
    return (
        f"The input was {'parcel time series' if parcels else 'images'} that had already been "
        f"denoised{by}{variant}{f', and they were not {steps} again' * bool(steps)}. Any volumes "
        "marked there as outliers were left out."
    )


def _confounds(columns: Sequence[str]) -> list[str]:
    def starting(*prefixes: str) -> int:
        return sum(column.startswith(prefixes) for column in columns)

    kinds = []
    if motion := starting("trans_", "rot_"):
        expanded = " (six parameters, their derivatives and the squares of both)" * (motion == 24)
        kinds.append(count(motion, "head motion regressor") + expanded)
    signals = {
        "white_matter": "the mean white matter signal",
        "csf": "the mean CSF signal",
        "global_signal": "the global signal",
    }
    kinds += [words for column, words in signals.items() if column in columns]
    if compcor := starting("a_comp_cor"):
        kinds.append(f"{count(compcor, 'anatomical CompCor component')} (Behzadi et al., 2007)")
    if starting("cosine"):
        kinds.append("the cosine terms of the confounds table")
    return kinds


def _decomposition(subject: str, method: str, settings: Recorded) -> list[str]:
    if method == "demand":
        model = (
            "DEMAND (Zhang & Bao, 2022), a deep matrix factorisation with a sparse background, "
            f"here with the {settings['activation']} activation and an L1 penalty on the maps "
            "(relaxed in the final maps as far as held-out volumes supported), "
            f"fitted by {_SOLVERS[settings['solver']]} and refined by matrix backpropagation"
        )
    else:
        model = f"{_PEERS[method]}, a peer of DEMAND (Zhang & Bao, 2022)"
    if ranks := settings["ranks"]:
        sizes = f"The number of maps in each layer was set to {_join(list(map(str, ranks)))}"
    else:
        by = "" if method == "demand" else " by DEMAND"
        sizes = f"The number of layers and of maps in each was estimated from the data{by}"
    return [
        f"{subject} were decomposed into a hierarchy of spatial maps with {model}.",
        f"{sizes}, and the random seed was {settings['random_seed']}.",
    ]


def _naming(info: ResultInfo) -> str:
    if not info["Templates"]:
        return ""
    own = info["Settings"]["templates"]
    source = (
        f"from {own['Name']}" if own else "built from a set of 300 regions (Seitzman et al., 2020)"
    )
    templates = count(len(info["Templates"]), "template")
    source += ", averaged over each parcel" * (info["Format"] == "parcels")
    if "MinConfidence" not in info:
        return (
            f"Each map was named after the best correlated of {templates} {source}, if r was "
            f"{MIN_CORRELATION} or more."
        )
    return (
        f"Maps that were not flagged as artefacts were named after one of {templates} {source}, "
        "by where their core lies and by its margin over the next template, if the confidence was "
        f"{info['MinConfidence']} or more."
    )


def _group(record: GroupRecord) -> list[str]:
    info = record.info
    cohort, designs = info["Cohort"], info["Designs"]
    chosen = f" ({_join(cohort['Filter'])})" if cohort["Filter"] else ""
    sentences = [
        f"A group model was built with {_release(info)} from {count(cohort['Runs'], 'run')} of "
        f"{count(len(cohort['People']), 'person', 'people')}{chosen}. The cleaned runs were "
        f"reduced to at most {cohort['Components']} components by an incremental group PCA "
        "(Smith et al., 2014) with equal weight for each person, where at least half of the "
        "people had data.",
        *_decomposition("These components", record.method, info["Settings"]),
        _naming(info),
    ]
    if record.ranks and not record.outdated:
        sentences.append(
            "Each person's version of the group's networks was estimated by regularised dual "
            "regression, with shrinkage towards the cohort's mean."
        )
    elif record.ranks:
        sentences.append(
            "Each person's version of the group's networks was estimated by dual regression, with "
            "an L1 penalty far from the group's network and shrinkage towards the group's map."
        )
    pairs = [
        f"{_REPEATS[design['Repeats']]} (n = {len(design['People'])})"
        for name, design in designs.items()
        if name != "cohort-split"
    ]
    if pairs:
        sentences.append(
            f"Reproducibility was measured between {' and between '.join(pairs)}, for independent "
            "fits paired by optimal assignment and for fits guided by a group model of the test "
            "side alone. The mean spatial correlation within people was compared with that between "
            f"people and with a null ({info['Null']}), and identification rates were computed "
            f"(Finn et al., 2015). The 95% intervals are {info['Intervals']}. Point-wise "
            f"reliability is the {info['ICC']} (Shrout & Fleiss, 1979)."
        )
    if split := designs.get("cohort-split"):
        sentences.append(
            "The group model's stability is the agreement of models of two disjoint halves of the "
            f"people, over {count(split['Draws'], 'random draw')}."
        )
    return sentences
