"""What another pipeline did to a run that it denoised, so that nothing is done twice."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from demand_bids.dataset.discovery import Run
from demand_bids.errors import BadDataError
from demand_bids.files.tables import numbers, read_table
from demand_bids.files.text import find_key, read_json
from demand_bids.settings import PreparationOptions

_STEPS = {"denoise": "denoised", "high_pass": "filtered", "smoothing_fwhm": "smoothed"}
# HALFpipe's keys, then giga_connectome's.
_DROPPED_KEYS = ("DummyScans", "NumberOfVolumesDiscardedByNonsteadyStatesDetector")
_DISPLACEMENT_KEYS = ("FDMean", "MeanFramewiseDisplacement")


def steps_left_out(run: Run, options: PreparationOptions) -> dict[str, Any]:
    """The options that take another value for this run. What the user asked for is still done."""
    steps = ["smoothing_fwhm"] * (run.format == "parcels")
    steps += ["smoothing_fwhm", "high_pass"] * (run.denoising is not None)
    defaults = PreparationOptions()
    off: dict[str, Any] = {
        name: 0.0
        for name in steps
        if name not in options.given and getattr(options, name) == getattr(defaults, name)
    }
    if run.denoising and options.denoise == "auto":
        off |= {"denoise": "none", "fd_threshold": options.fd_threshold or 0.0}
    return off


def describe_input(run: Run, options: PreparationOptions) -> Iterator[str]:
    """Sentences for the log, the same for all runs of one kind."""
    if run.format == "parcels":
        atlas = options.atlas_image or run.atlas
        places = f"Its parcels lie as in {atlas}."
        if run.images[0].suffix == ".nii" and not options.atlas_image:
            places = "Each file says where its parcels lie."
        elif atlas is None:
            places = "Its image was not found; give --atlas-image to name the networks."
        label = run.name.atlas or "(unnamed)"
        yield f"Using the parcel series of the atlas {label} from {run.root}. {places}"
    if run.denoising:
        applied = replace(options, **steps_left_out(run, options))
        spared = [step for name, step in _STEPS.items() if getattr(applied, name) in (0, "none")]
        origin = " ".join(filter(None, (run.denoising.pipeline, run.denoising.variant)))
        steps = " or ".join(filter(None, (", ".join(spared[:-1]), *spared[-1:])))
        outcome = f"so it is not {steps} again" if spared else "but is cleaned again as asked"
        yield f"The input is already denoised{f' ({origin})' * bool(origin)}, {outcome}."


@dataclass(frozen=True)
class Timeline:
    """For each volume of the scan: whether it is ``stored`` in the file, and an ``outlier``."""

    stored: np.ndarray
    outliers: np.ndarray

    @classmethod
    def of(cls, run: Run, n_stored: int) -> Self:
        """XCP-D takes the volumes in its table of outliers out, or else interpolates them."""
        table, series = run.denoising.outliers if run.denoising else None, run.images[0]
        outliers = np.zeros(n_stored, dtype=bool) if table is None else _read_outliers(table)
        if len(outliers) == n_stored:
            return cls(np.ones(n_stored, dtype=bool), outliers)
        if (~outliers).sum() != n_stored:
            raise BadDataError(
                f"{series} has {n_stored} volumes, but {table} lists {len(outliers)}, of which "
                f"{(~outliers).sum()} are kept. Use the table that was written with the run."
            )
        return cls(~outliers, outliers)

    def restore(self, values: np.ndarray) -> np.ndarray:
        """Stored volume × point values at their times in the scan, with NaN for the outliers."""
        if not self.outliers.any():
            return values
        restored = np.empty((len(self.stored), values.shape[1]), values.dtype)
        restored[self.stored] = values
        restored[self.outliers] = np.nan
        return restored


def _read_outliers(path: Path) -> np.ndarray:
    table = read_table(path)
    # Later releases have a column for each criterion, and one for what denoising left out.
    column = next((name for name in ("denoising", "framewise_displacement") if name in table), None)
    flags = None if column is None else numbers(table, column, path)
    if flags is None or not np.isin(flags, (0, 1)).all():
        raise BadDataError(
            f"{path} needs a column framewise_displacement, with 1 for each censored volume and 0 "
            "for the others. Use the table that XCP-D wrote."
        )
    return flags == 1


def dropped_at_start(sidecars: Sequence[Path]) -> int:
    return int(_stated(sidecars, _DROPPED_KEYS) or 0)


def mean_displacement(sidecars: Sequence[Path]) -> float | None:
    """In mm."""
    return _stated(sidecars, _DISPLACEMENT_KEYS)


def _stated(sidecars: Sequence[Path], keys: Sequence[str]) -> float | None:
    values = (find_key(content, key) for content in map(read_json, sidecars) for key in keys)
    return next((float(v) for v in values if isinstance(v, int | float) and 0 <= v < 1e9), None)
