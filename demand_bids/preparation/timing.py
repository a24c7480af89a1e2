"""The repetition time of a run."""

import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.errors import BadDataError
from demand_bids.files.tables import is_missing
from demand_bids.files.text import find_key, read_json
from demand_bids.preparation.loading import Series

# Anything longer is a time in milliseconds.
PLAUSIBLE_SECONDS = (0.01, 30.0)
_FREQUENCY = "SamplingFrequency"


def stated_repetition_time(sidecars: Sequence[Path]) -> float | None:
    """Seconds, from the first sidecar that states them."""
    places = [(path, "RepetitionTime") for path in sidecars]
    places += [(path, _FREQUENCY) for path in sidecars if "_timeseries." in f"_{path.name}"]
    for path, key in places:
        content = read_json(path)
        stated = find_key(content, key)
        if stated is None and len(intervals := _intervals(content, path)):
            stated = round(float(intervals.mean()), 6)
        if stated is None or is_missing(str(stated).strip()):
            continue
        try:
            seconds = float(str(stated).replace(",", "."))
        except ValueError:
            seconds = math.nan
        # HALFpipe's frequency is in fact the repetition time.
        if key == _FREQUENCY and not Name.parse(path.name).get("feature"):
            seconds = round(1 / seconds, 6) if seconds else math.nan
        if not _is_plausible(seconds):
            raise BadDataError(
                f"{path} gives the repetition time ({key}) as {stated!r}. Write RepetitionTime as "
                f"a number of seconds, from {PLAUSIBLE_SECONDS[0]} to {PLAUSIBLE_SECONDS[1]:g}."
            )
        return seconds
    return None


def _intervals(sidecar: dict[str, Any], path: Path) -> np.ndarray:
    """Seconds from each volume to the next, by VolumeTiming; none if that is not given."""
    onsets = find_key(sidecar, "VolumeTiming")
    try:
        intervals = np.diff(np.array([] if onsets is None else onsets, dtype=float))
        if intervals.ndim == 1 and (intervals > 0).all():
            return intervals
    except (TypeError, ValueError, OverflowError):
        pass
    raise BadDataError(
        f"{path}: VolumeTiming must be a list of rising times in seconds. Correct it."
    )


def _uneven(sidecars: Sequence[Path], seconds: float) -> list[str]:
    for path in sidecars:
        content = read_json(path)
        if find_key(content, "RepetitionTime") is not None:
            break
        if len(intervals := _intervals(content, path)):
            return [
                f"The volumes are unevenly spaced (VolumeTiming: {intervals.min():g} to "
                f"{intervals.max():g} s apart). The filter and the charts take them as evenly "
                f"spaced, {seconds:g} s apart."
            ] * bool(np.ptp(intervals) > 0.01 * seconds)
    return []


def repetition_time(sidecars: Sequence[Path], series: Series) -> tuple[float, list[str]]:
    """Seconds, from a sidecar or else the header; and any warning."""
    header = series.repetition_time if _is_plausible(series.repetition_time) else None
    if seconds := stated_repetition_time(sidecars):
        uneven = _uneven(sidecars, seconds)
        if uneven or header is None or math.isclose(header, seconds, rel_tol=0.01):
            return seconds, uneven
        return seconds, [
            f"The image's header gives a repetition time of {header:g} s; the sidecar's "
            f"{seconds:g} s was used."
        ]
    if header is None:
        raise BadDataError(
            f"{series.path} has no usable repetition time, in a sidecar or in its header. "
            'Add "RepetitionTime", in seconds, to its JSON sidecar.'
        )
    return header, [f"No sidecar gives RepetitionTime; the header's {header:g} s was used."]


def _is_plausible(seconds: float | None) -> bool:
    return seconds is not None and PLAUSIBLE_SECONDS[0] <= seconds <= PLAUSIBLE_SECONDS[1]
