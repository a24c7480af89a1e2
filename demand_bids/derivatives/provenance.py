"""What a result was made from: its settings and inputs, and how they differ from a new call's."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import fields
from pathlib import Path
from typing import Any

from demand_bids.dataset.atlases import label_table
from demand_bids.errors import MissingInputError
from demand_bids.networks.user_templates import read_templates, template_files
from demand_bids.settings import AnalysisOptions, ModelOptions, flag

# Options by name, as they stand in decomposition.json. The method is part of a result's name.
Recorded = dict[str, Any]
NOT_DENOISED = "desc-preproc"
# A result is its runs, whichever flag brought them together.
_GROUPING = ("combine_runs", "combine_sessions")
MODEL_SETTINGS = tuple(entry.name for entry in fields(ModelOptions) if entry.name != "method")


def record_settings(options: AnalysisOptions) -> Recorded:
    names = [e.name for e in fields(AnalysisOptions) if e.metadata and e.name != "method"]
    recorded = {name: _as_json(getattr(options, name)) for name in names}
    recorded["fd_threshold"] = options.censoring_threshold
    if options.templates:
        recorded["templates"] |= {
            "CompanionSha256": [sha256(path) for path in template_files(options.templates)[1:]],
            "Names": read_templates(options.templates).names,
        }
    if options.atlas_image:
        labels = label_table(options.atlas_image)
        recorded["atlas_image"]["CompanionSha256"] = [sha256(labels)] if labels else []
    return recorded


def _as_json(value: Any) -> Any:
    if isinstance(value, Path):
        # By content, because the same file has another path in each container.
        return {"Name": value.name, "Sha256": sha256(value)}
    return (list(value) or None) if isinstance(value, tuple) else value


def model_options(recorded: Recorded, method: str) -> ModelOptions:
    """What a recorded fit was made with; its templates are known by their content alone."""
    return ModelOptions(
        method=method,
        ranks=tuple(recorded["ranks"] or ()),
        **{name: recorded[name] for name in ("activation", "solver", "random_seed")},
    )


def variant_of(info: Mapping[str, Any]) -> str:
    """Which denoising the input of a run's result had been through."""
    return str(info["Preparation"].get("Denoised", {}).get("Variant", NOT_DENOISED))


def sha256(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return hashlib.file_digest(stream, "sha256").hexdigest()
    except OSError as error:
        raise MissingInputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


def own_digest(info: Mapping[str, Any]) -> str:
    """Of a marker's other keys, however the file is laid out."""
    others = {key: value for key, value in info.items() if key != "OwnSha256"}
    return hashlib.sha256(json.dumps(others, sort_keys=True).encode()).hexdigest()


def show_setting(value: Any) -> str:
    """A recorded value as it would be typed."""
    if isinstance(value, dict):
        return f"{value['Name']} (SHA-256 {value['Sha256'][:8]})"
    if isinstance(value, list):
        return " ".join(map(str, value))
    if isinstance(value, bool):
        return "on" if value else "off"
    return "auto" if value is None else f"{value:g}" if isinstance(value, float) else str(value)


def differences(earlier: Recorded, now: Recorded) -> list[str]:
    """A phrase for each of the settings in ``now`` that ``earlier`` has otherwise."""
    phrases = []
    for name, value in now.items():
        if name not in _GROUPING and not _same(earlier[name], value):
            old, new = show_setting(earlier[name]), show_setting(value)
            change = "with other names or files beside it" if old == new else f"not {new}"
            phrases.append(f"{flag(name)} ({name}) {old}, {change}")
    return phrases


def _same(earlier: Any, now: Any) -> bool:
    """Files are compared by all that both sides know of their content."""
    if isinstance(earlier, dict) and isinstance(now, dict):
        return all(earlier[key] == now[key] for key in earlier.keys() & now.keys() - {"Name"})
    return bool(earlier == now)
