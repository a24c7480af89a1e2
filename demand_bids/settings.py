"""Every option and its default, once, and how its text becomes a value."""

import math
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, fields
from difflib import get_close_matches
from itertools import pairwise
from pathlib import Path
from typing import Any

from demand_bids.errors import UsageError

METHODS = {
    "demand": "DEMAND",
    "dica": "Deep ICA",
    "sddl": "Sparse deep dictionary learning",
    "dnmf": "Deep semi-NMF",
    "dbn": "Deep belief network",
}
DEFAULT_TASK = "rest"
DEFAULT_FD_THRESHOLD_MM = 0.5
_CENSORING_STRATEGIES = ("auto", "scrubbing")
_SWITCH_WORDS = {
    **dict.fromkeys(("true", "yes", "on", "1"), True),
    **dict.fromkeys(("false", "no", "off", "0"), False),
}


@dataclass(frozen=True)
class Option:
    """``read`` turns one word into a value, or raises ValueError with what it expected."""

    group: str
    help: str
    read: Callable[[str], Any] = str
    metavar: str | None = None
    many: bool = False
    choices: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()

    def value(self, words: Sequence[str]) -> Any:
        """The option's value; a tuple if it takes many words."""
        if not self.many and len(words) != 1:
            raise ValueError(f"expected one value, got {len(words)}")
        values = tuple(self._one(word.strip()) for word in words)
        return values if self.many else values[0]

    def _one(self, word: str) -> Any:
        if not word:
            raise ValueError("expected a value, got empty text")
        if not self.choices:
            return self.read(word)
        if word.lower() not in self.choices:
            raise ValueError(f"expected one of {', '.join(self.choices)}, got {word!r}")
        return word.lower()


def switch(word: str) -> bool:
    if word.lower() not in _SWITCH_WORDS:
        raise ValueError(f"expected true or false, got {word!r}")
    return _SWITCH_WORDS[word.lower()]


def absolute_path(word: str) -> Path:
    """Only ~/ is the home folder, since ~name is a legal name for any folder."""
    return (Path(word).expanduser() if word.startswith("~/") else Path(word)).absolute()


def number(lowest: float, highest: float) -> Callable[[str], float]:
    """A reader of numbers in a closed range; a decimal comma is accepted."""

    def read(word: str) -> float:
        try:
            value = float(word.replace(",", "."))
        except ValueError:
            value = math.nan
        if not lowest <= value <= highest:
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}, got {word!r}")
        return value

    return read


def whole_number(lowest: int, highest: int = 2**32 - 1) -> Callable[[str], int]:
    """A reader of whole numbers in a closed range. 4.0 is read; 4.000 may be thousands."""

    def read(word: str) -> int:
        digits = re.fullmatch(r"\+?([0-9]{1,12})(\.0)?", word)
        if not digits or not lowest <= int(digits[1]) <= highest:
            raise ValueError(f"expected a whole number from {lowest} to {highest}, got {word!r}")
        return int(digits[1])

    return read


def or_auto(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Let ``auto`` stand for None, so that a flag can undo a value from the YAML file."""
    return lambda word: None if word.lower() == "auto" else read(word)


def label(entity: str) -> Callable[[str], str]:
    """A reader of BIDS labels, with or without their ``sub-`` or like prefix."""
    return lambda word: word.rstrip("/").removeprefix(f"{entity}-")


def condition(word: str) -> tuple[str, str]:
    column, equals, value = (part.strip() for part in word.partition("="))
    if not (column and equals and value):
        raise ValueError(f"expected COLUMN=VALUE, such as diagnosis=CONTROL, got {word!r}")
    return column, value


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence, with a leading space, that offers the nearest known word; or nothing."""
    nearest = get_close_matches(word, list(known), n=1, cutoff=0.5)
    return f" Did you mean {nearest[0]}?" if nearest else ""


def _option(default: Any, group: str, description: str, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(group, description, **details)})


@dataclass(frozen=True, kw_only=True)
class SelectionOptions:
    """Which runs to analyse."""

    participant_label: tuple[str, ...] = _option(
        (),
        "selection",
        "people to analyse, with or without sub- (default: everyone)",
        read=label("sub"),
        many=True,
        metavar="LABEL",
    )
    session_id: tuple[str, ...] = _option(
        (),
        "selection",
        "sessions to analyse (default: all)",
        read=label("ses"),
        aliases=("session_label",),
        many=True,
        metavar="LABEL",
    )
    task_id: tuple[str, ...] = _option(
        (),
        "selection",
        f"tasks to analyse (default: {DEFAULT_TASK}; at group level, every finished task)",
        read=label("task"),
        many=True,
        metavar="LABEL",
    )
    space: str | None = _option(
        None,
        "selection",
        "the space to use, such as fsaverage5 or MNI152NLin6Asym:res-2 (default: an MNI volume "
        "if there is one; at group level, every finished space)",
        read=label("space"),
        metavar="SPACE",
    )
    atlas: str | None = _option(
        None,
        "selection",
        "analyse the parcel series of this atlas, as XCP-D, giga_connectome and HALFpipe write "
        "them (default: images; in a dataset without any, its one atlas)",
        read=lambda word: label("seg")(label("atlas")(word)),
        metavar="NAME",
    )
    bids_filter_file: Path | None = _option(
        None,
        "selection",
        "a JSON file of entities that runs must have, as for fMRIPrep",
        read=absolute_path,
        metavar="FILE",
    )
    participant_filter: tuple[tuple[str, str], ...] = _option(
        (),
        "selection",
        "keep people with this value in participants.tsv; values of one column are alternatives",
        read=condition,
        many=True,
        metavar="COLUMN=VALUE",
    )
    derivatives: tuple[Path, ...] = _option(
        (),
        "selection",
        "folders of preprocessed runs, preferred to raw ones (default: those in "
        "BIDS_DIR/derivatives)",
        read=absolute_path,
        many=True,
        metavar="DIR",
    )
    skip_bids_validation: bool = _option(
        False,
        "selection",
        "go on although the dataset's description or layout is faulty",
        read=switch,
        aliases=("skip_bids_validator",),
    )


@dataclass(frozen=True, kw_only=True)
class PreparationOptions:
    """How a run becomes a clean matrix. ``given`` names the options that the user set."""

    given: frozenset[str] = frozenset()

    denoise: str = _option(
        "auto",
        "preparation",
        "which confounds to remove (default: auto, which is none if the input is denoised)",
        choices=("auto", "none", "simple", "scrubbing", "compcor"),
    )
    global_signal: bool = _option(
        False, "preparation", "also remove the global signal", read=switch
    )
    fd_threshold: float | None = _option(
        None,
        "preparation",
        "censor volumes whose framewise displacement is above this; 0 is off (default: "
        f"{DEFAULT_FD_THRESHOLD_MM} with auto and scrubbing, otherwise off)",
        read=or_auto(number(0, 1000)),
        metavar="MM",
    )
    dummy_scans: int | None = _option(
        None,
        "preparation",
        "volumes to drop at the start (default: those that are not in steady state)",
        read=or_auto(whole_number(0)),
        metavar="N",
    )
    high_pass: float = _option(
        0.008,
        "preparation",
        "remove drifts slower than this; 0 is off (default: 0.008, or off if the input is "
        "denoised)",
        read=number(0, 1),
        metavar="HZ",
    )
    smoothing_fwhm: float = _option(
        6.0,
        "preparation",
        "Gaussian smoothing; 0 is off (default: 6, or off if the input is denoised)",
        read=number(0, 50),
        metavar="MM",
    )
    mask: Path | None = _option(
        None,
        "preparation",
        "a NIfTI mask on any grid, used in place of each run's own",
        read=absolute_path,
        metavar="FILE",
    )
    atlas_image: Path | None = _option(
        None,
        "preparation",
        "where the parcels of a parcel series lie: a NIfTI or CIFTI dlabel atlas, with labels in a "
        "TSV beside it (default: the dataset's own, if it has one)",
        read=absolute_path,
        metavar="FILE",
    )

    @property
    def censoring_threshold(self) -> float:
        """In mm; 0 when no volume is censored."""
        if self.fd_threshold is not None:
            return self.fd_threshold
        return DEFAULT_FD_THRESHOLD_MM if self.denoise in _CENSORING_STRATEGIES else 0.0


@dataclass(frozen=True, kw_only=True)
class ModelOptions:
    """How a matrix becomes named networks."""

    ranks: tuple[int, ...] = _option(
        (),
        "model",
        "the number of maps in each layer, such as 25 6 (default: auto, from the data)",
        read=or_auto(whole_number(1)),
        many=True,
        metavar="N",
    )
    activation: str = _option(
        "sigmoid",
        "model",
        "DEMAND's non-linearity; tanh and identity give signed maps (default: sigmoid)",
        choices=("sigmoid", "relu", "tanh", "identity"),
    )
    solver: str = _option(
        "cd",
        "model",
        "coordinate descent, or the paper's alternating Adam (default: cd)",
        choices=("cd", "adam"),
    )
    method: str = _option(
        "demand",
        "model",
        "DEMAND or one of the paper's peers (default: demand; at group level, every finished "
        "method)",
        choices=tuple(METHODS),
    )
    templates: Path | None = _option(
        None,
        "model",
        "a 4D or label image that names the networks, with names in a TSV beside it (default: "
        "the paper's twelve networks)",
        read=absolute_path,
        metavar="FILE",
    )
    random_seed: int = _option(
        0, "model", "fixes every random choice (default: 0)", read=whole_number(0), metavar="N"
    )

    def __post_init__(self) -> None:
        if self.ranks == (None,):
            object.__setattr__(self, "ranks", ())
        if None in self.ranks or any(deeper >= above for above, deeper in pairwise(self.ranks)):
            listed = " ".join(str(rank or "auto") for rank in self.ranks)
            raise UsageError(
                f"--ranks must decrease from each layer to the next, as in 25 6; got {listed}."
            )


@dataclass(frozen=True, kw_only=True)
class AnalysisOptions(ModelOptions, PreparationOptions):
    """All that shapes a result, and is recorded with it.

    A result from before an option existed is read as made with that option's default.
    """

    combine_runs: bool = _option(
        False, "preparation", "fit each session's runs as one, after cleaning each", read=switch
    )
    combine_sessions: bool = _option(
        False, "preparation", "fit all of a person's runs as one, after cleaning each", read=switch
    )


@dataclass(frozen=True, kw_only=True)
class ReferenceOptions:
    """It leaves a run's own fit as it is, and is recorded with its own results."""

    reference: Path | None = _option(
        None,
        "reference",
        "at participant level, also give each run its version of these networks: an output folder "
        "with group results, its group/ folder, or a 4D image of maps",
        read=absolute_path,
        metavar="PATH",
    )


@dataclass(frozen=True, kw_only=True)
class ComparisonOptions:
    """Tests between people at group level. Each comparison records them for itself."""

    compare: tuple[str, ...] = _option(
        (),
        "comparisons",
        "at group level, test a column of participants.tsv: groups (diagnosis, or "
        "diagnosis=SCHZ,CONTROL), a slope (age), or paired sessions (session=post,pre)",
        many=True,
        metavar="TERM",
    )
    covariates: tuple[str, ...] = _option(
        (),
        "comparisons",
        "columns of participants.tsv to hold constant: numbers or categories",
        many=True,
        metavar="COLUMN",
    )
    permutations: int = _option(
        5000,
        "comparisons",
        "random sign flips for the family-wise correction (default: 5000)",
        read=whole_number(1, 100_000),
        metavar="N",
    )
    export_maps: bool = _option(
        False,
        "comparisons",
        "also write everyone's unshrunk maps and the design, for FSL's randomise and PALM",
        read=switch,
    )


@dataclass(frozen=True, kw_only=True)
class RunningOptions:
    """How the work is done, which changes no result."""

    nprocs: int | None = _option(
        None,
        "running",
        "cores to use (default: all that the container or job allows)",
        read=or_auto(whole_number(1)),
        metavar="N",
        aliases=("n_cpus",),
    )
    mem_mb: int | None = _option(
        None,
        "running",
        "memory to stay within (default: what the machine, container or job allows)",
        read=or_auto(whole_number(1)),
        metavar="MB",
    )
    cluster: str | None = _option(
        None,
        "running",
        "run participants through Dask: a scheduler's address, or a YAML file for dask-jobqueue",
        metavar="ADDRESS_OR_FILE",
    )
    overwrite: bool = _option(False, "running", "replace earlier results", read=switch)
    dry_run: bool = _option(
        False, "running", "list what would be analysed, and write nothing", read=switch
    )
    reports_only: bool = _option(
        False, "running", "redraw the reports from the derivatives", read=switch
    )
    verbose: bool = _option(False, "running", "log more, and show tracebacks", read=switch)


@dataclass(frozen=True)
class Settings(
    RunningOptions, ComparisonOptions, ReferenceOptions, AnalysisOptions, SelectionOptions
):
    """One call's folders and options."""

    bids_dir: Path
    output_dir: Path
    level: str


OPTIONS: dict[str, Option] = {
    entry.name: entry.metadata["option"] for entry in fields(Settings) if entry.metadata
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")
