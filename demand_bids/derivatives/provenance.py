"""What a result was made from: its settings and inputs, and how they differ from a new call's."""

import hashlib
from pathlib import Path
from typing import Any

from demand_bids.errors import MissingInputError
from demand_bids.settings import Settings, flag

MODEL_SETTINGS = ("ranks", "activation", "solver", "templates", "random_seed")


def record_settings(settings: Settings) -> dict[str, Any]:
    """The options that shape a result, as they stand in its decomposition.json."""
    return {
        "denoise": settings.denoise,
        "fd_threshold": settings.censoring_threshold,
        "dummy_scans": settings.dummy_scans,
        "high_pass": settings.high_pass,
        "smoothing_fwhm": settings.smoothing_fwhm,
        "mask": _identify(settings.mask),
        "ranks": list(settings.ranks) or None,
        "activation": settings.activation,
        "solver": settings.solver,
        "templates": _identify(settings.templates),
        "random_seed": settings.random_seed,
    }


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
