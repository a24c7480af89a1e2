"""Every option and its default, once."""

import hashlib
from dataclasses import dataclass, field, fields
from itertools import pairwise
from pathlib import Path
from typing import Any

from demand_bids import options
from demand_bids.errors import MissingInputError, UsageError
from demand_bids.options import Option, label, number, or_auto, switch, whole_number

METHODS = ("demand", "dica", "sddl", "dnmf", "dbn")
DEFAULT_TASK = "rest"
DEFAULT_FD_THRESHOLD_MM = 0.5
_CENSORING_STRATEGIES = ("auto", "scrubbing")


def _option(default: Any, group: str, description: str, **details: Any) -> Any:
    return field(default=default, metadata={"option": Option(group, description, **details)})


@dataclass(frozen=True)
class Settings:
    """One call's folders and options. ``given`` names the options that the user set."""

    bids_dir: Path
    output_dir: Path
    level: str
    given: frozenset[str] = frozenset()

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
    bids_filter_file: Path | None = _option(
        None,
        "selection",
        "a JSON file of entities that runs must have, as for fMRIPrep",
        read=options.path,
        metavar="FILE",
    )
    participant_filter: tuple[tuple[str, str], ...] = _option(
        (),
        "selection",
        "keep people with this value in participants.tsv; values of one column are alternatives",
        read=options.condition,
        many=True,
        metavar="COLUMN=VALUE",
    )
    derivatives: tuple[Path, ...] = _option(
        (),
        "selection",
        "folders of preprocessed runs, preferred to raw ones (default: those in "
        "BIDS_DIR/derivatives)",
        read=options.path,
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

    denoise: str = _option(
        "auto",
        "preparation",
        "which confounds to remove (default: auto)",
        choices=("auto", "none", "simple", "scrubbing", "compcor"),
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
        "remove drifts slower than this; 0 is off (default: 0.008)",
        read=number(0, 1),
        metavar="HZ",
    )
    smoothing_fwhm: float = _option(
        6.0,
        "preparation",
        "Gaussian smoothing; 0 is off (default: 6)",
        read=number(0, 50),
        metavar="MM",
    )
    mask: Path | None = _option(
        None,
        "preparation",
        "a NIfTI mask on any grid, used in place of each run's own",
        read=options.path,
        metavar="FILE",
    )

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
        choices=METHODS,
    )
    templates: Path | None = _option(
        None,
        "model",
        "a 4D or label image that names the networks, with names in a TSV beside it (default: "
        "the paper's twelve networks)",
        read=options.path,
        metavar="FILE",
    )
    random_seed: int = _option(
        0, "model", "fixes every random choice (default: 0)", read=whole_number(0), metavar="N"
    )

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

    def __post_init__(self) -> None:
        if self.ranks == (None,):
            object.__setattr__(self, "ranks", ())
        if None in self.ranks or any(deeper >= above for above, deeper in pairwise(self.ranks)):
            listed = " ".join(str(rank or "auto") for rank in self.ranks)
            raise UsageError(
                f"--ranks must decrease from each layer to the next, as in 25 6; got {listed}."
            )

    @property
    def censoring_threshold(self) -> float:
        """In mm; 0 when no volume is censored."""
        if self.fd_threshold is not None:
            return self.fd_threshold
        return DEFAULT_FD_THRESHOLD_MM if self.denoise in _CENSORING_STRATEGIES else 0.0

    def recorded(self) -> dict[str, Any]:
        """The options that shape a result, as they stand in its decomposition.json."""
        return {
            "denoise": self.denoise,
            "fd_threshold": self.censoring_threshold,
            "dummy_scans": self.dummy_scans,
            "high_pass": self.high_pass,
            "smoothing_fwhm": self.smoothing_fwhm,
            "mask": _identify(self.mask),
            "ranks": list(self.ranks) or None,
            "activation": self.activation,
            "solver": self.solver,
            "templates": _identify(self.templates),
            "random_seed": self.random_seed,
        }


OPTIONS: dict[str, Option] = {
    entry.name: entry.metadata["option"] for entry in fields(Settings) if entry.metadata
}


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def _identify(path: Path | None) -> dict[str, str] | None:
    # By content, because the same file has another path in each container.
    return None if path is None else {"Name": path.name, "Sha256": sha256(path)}


def show_setting(value: Any) -> str:
    """A recorded value as it would be typed."""
    if isinstance(value, dict):
        return f"{value['Name']} (SHA-256 {value['Sha256'][:8]})"
    if isinstance(value, list):
        return " ".join(map(str, value))
    return "auto" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def differences(earlier: dict[str, Any], now: dict[str, Any]) -> list[str]:
    """A phrase for each recorded setting that differs."""

    def essence(value: Any) -> Any:
        return value["Sha256"] if isinstance(value, dict) else value

    return [
        f"{flag(name)} ({name}) {show_setting(earlier[name])}, not {show_setting(value)}"
        for name, value in now.items()
        if name in earlier and essence(earlier[name]) != essence(value)
    ]
