"""Choosing among what a denoising pipeline wrote: one atlas, one variant, and each scan once."""

from collections import defaultdict
from collections.abc import Sequence

from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import InputFile
from demand_bids.errors import UsageError
from demand_bids.files.text import encode_json
from demand_bids.log import listing

# XCP-D's --combine-runs leaves these out of the joined run's name.
_JOINED_OVER = (("run",), ("dir",), ("run", "dir"))


def choose_denoised(files: Sequence[InputFile], where: str) -> tuple[set[InputFile], list[str]]:
    """The files that remain, and sentences about those that were passed over."""
    parcels = [file for file in files if file.format == "parcels"]
    _require_one_atlas(parcels, where)
    other_variants, notes = _other_variants(parcels)
    remaining = set(files) - other_variants
    joined = _joined_runs([file for file in remaining if file.is_denoised])
    if joined:
        names = sorted({str(file.acquisition) for file in joined})
        notes.append(f"Left out, since they repeat the runs that they join: {listing(names)}.")
    return remaining - joined, notes


def _require_one_atlas(files: Sequence[InputFile], where: str) -> None:
    atlases = sorted({file.name.atlas or "(none)" for file in files})
    if len(atlases) > 1:
        raise UsageError(
            f"{where} has parcel series of several atlases. Choose one with --atlas: "
            f"{listing(atlases)}."
        )


def _other_variants(files: Sequence[InputFile]) -> tuple[set[InputFile], list[str]]:
    """All but the variant that most runs have, or the first by name, so that none are mixed."""
    runs: dict[Name, set[Name]] = defaultdict(set)
    for file in files:
        runs[file.variant].add(file.acquisition)
    if len(runs) < 2:
        return set(), []
    chosen, *others = sorted(runs, key=lambda variant: (-len(runs[variant]), variant.sort_key))
    example = {"feature": None, "desc": None} if not others[0].entities else others[0].entities
    query = "".join(encode_json({"bold": dict(example)}).split())
    notes = [
        f"The runs were denoised in several ways. Using {str(chosen) or 'the unlabelled one'}, not "
        f"{listing([str(other) or 'the unlabelled one' for other in others])}; to choose, give "
        f"--bids-filter-file a file that holds, for instance, {query}."
    ]
    if lacking := set().union(*runs.values()) - runs[chosen]:
        notes.append(f"Left out, since they lack {chosen}: {listing(sorted(map(str, lacking)))}.")
    return {file for file in files if file.variant != chosen}, notes


def _joined_runs(files: Sequence[InputFile]) -> set[InputFile]:
    """Beside its own parts, a joined run would pass for a retest of them."""
    wholes = {
        whole
        for file in files
        for keys in _JOINED_OVER
        if (whole := file.acquisition.without(*keys)) != file.acquisition
    }
    return {file for file in files if file.acquisition in wholes}
