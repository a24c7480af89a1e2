"""Options from a YAML file or a bundled preset."""

import re
from pathlib import Path
from typing import Any

from demand_bids import options
from demand_bids.dataset.text import read_yaml
from demand_bids.errors import BadDataError, UsageError
from demand_bids.settings import OPTIONS

PRESETS = Path(__file__).with_name("presets")
_UNSET = ("", "~", "null", "Null", "NULL")
_NAMES = {alias: name for name, option in OPTIONS.items() for alias in (name, *option.aliases)}


def read_configuration(source: str) -> dict[str, Any]:
    """Option values by name. Relative paths start at the file's folder."""
    preset = {path.stem: path for path in PRESETS.glob("*.yaml")}.get(source)
    path = preset or options.path(source)
    try:
        content = read_yaml(path)
    except BadDataError as error:
        raise UsageError(str(error)) from error
    values: dict[str, Any] = {}
    for key, entry in content.items():
        spelling = re.sub(r"[-\s]+", "_", key.lower().lstrip("-"))
        if spelling not in _NAMES:
            known = (name.replace("_", "-" if "-" in key else "_") for name in OPTIONS)
            raise UsageError(
                f"{path}: {key!r} is not an option.{options.suggestion(key.lower(), known)} "
                "Keys are the flags of `demand --help`, without their leading dashes."
            )
        name = _NAMES[spelling]
        if name in values:
            raise UsageError(f"{path} sets {name} twice. Remove one of the lines.")
        if entry in _UNSET:
            continue
        try:
            values[name] = OPTIONS[name].value(_words(name, entry, path.parent))
        except ValueError as error:
            raise UsageError(f"{path}, {key}: {error}.") from error
    return values


def _words(name: str, entry: Any, folder: Path) -> list[str]:
    option = OPTIONS[name]
    if isinstance(entry, dict) and option.read is options.condition:
        entry = [f"{column}={value}" for column in entry for value in _texts(entry[column])]
    words = _texts(entry)
    if option.read is options.path or (name == "cluster" and str(entry).endswith(("yaml", "yml"))):
        return [word if word.startswith("~/") else str(folder / word.strip()) for word in words]
    if option.many and option.read is not options.condition:
        return [part for word in words for part in re.split(r"[\s,;]+", word.strip())]
    return words


def _texts(entry: Any) -> list[str]:
    texts = entry if isinstance(entry, list) else [entry]
    if not all(isinstance(text, str) for text in texts):
        raise ValueError("expected a value or a list of values, got a nested structure")
    return texts
