"""Choosing nuisance regressors from a confounds table of any fMRIPrep generation."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

import numpy as np

from demand_bids.errors import BadDataError
from demand_bids.files.tables import numbers, read_table
from demand_bids.files.text import find_key, read_json
from demand_bids.log import listing
from demand_bids.preparation.head_motion import MOTION, framewise_displacement

TISSUES = ("white_matter", "csf")
DISPLACEMENT = "framewise_displacement"
GLOBAL_SIGNAL = "global_signal"
N_COMPCOR = 5
# fMRIPrep removes drifts below this before CompCor, so they must be removed along with it.
COMPCOR_HIGH_PASS_HZ = 1 / 128

_FIXED_NAMES = {
    **{name.replace("_", ""): name for name in (*MOTION, *TISSUES, DISPLACEMENT, GLOBAL_SIGNAL)},
    **dict(zip("xyz", MOTION, strict=False)),
}
_NUMBERED = {
    "acompcor": "a_comp_cor_",
    "cosine": "cosine",
    "nonsteadystateoutlier": "non_steady_state_outlier",
}


class Strategy(NamedTuple):
    expanded_motion: bool
    tissues: tuple[str, ...]
    compcor: bool


STRATEGIES = {
    "auto": Strategy(expanded_motion=False, tissues=("white_matter",), compcor=True),
    "simple": Strategy(expanded_motion=True, tissues=TISSUES, compcor=False),
    "scrubbing": Strategy(expanded_motion=True, tissues=TISSUES, compcor=False),
    "compcor": Strategy(expanded_motion=True, tissues=(), compcor=True),
}


@dataclass(frozen=True)
class Confounds:
    """The useful columns of a table under today's names, each with a value for every volume."""

    source: Path
    n_volumes: int
    columns: dict[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, source: Path, n_volumes: int, columns: Mapping[str, np.ndarray]) -> Confounds:
        """Columns that are empty are dropped, and opening gaps take the first value."""
        filled = {}
        for name, values in columns.items():
            known = np.flatnonzero(np.isfinite(values))
            if len(known):
                filled[name] = np.array(values, dtype=np.float64)
                filled[name][: known[0]] = 0 if name == DISPLACEMENT else values[known[0]]
        return cls(source, n_volumes, filled)

    def numbered(self, prefix: str) -> list[str]:
        names = [name for name in self.columns if re.fullmatch(rf"{prefix}\d+", name)]
        return sorted(names, key=lambda name: int(name[len(prefix) :]))

    @property
    def motion(self) -> np.ndarray:
        """Volume × 6, in mm and radians; volume × 0 if unknown."""
        if not self.columns.keys() >= set(MOTION):
            return np.empty((self.n_volumes, 0))
        return np.column_stack([self._complete(name) for name in MOTION])

    @property
    def displacement(self) -> np.ndarray | None:
        """Framewise displacement in mm (Power et al. 2012), computed where the table lacks it."""
        if not self.motion.size:
            return self._complete(DISPLACEMENT) if DISPLACEMENT in self.columns else None
        computed = np.nan_to_num(framewise_displacement(self.motion))
        stated = self.columns.get(DISPLACEMENT, computed)
        return np.where(np.isfinite(stated), stated, computed)

    @property
    def global_signal(self) -> np.ndarray | None:
        return self._complete(GLOBAL_SIGNAL) if GLOBAL_SIGNAL in self.columns else None

    @property
    def n_non_steady(self) -> int | None:
        """None if no volume is marked."""
        names = self.numbered("non_steady_state_outlier")
        marked = np.flatnonzero(sum(np.nan_to_num(self.columns[name]) != 0 for name in names))
        return int(marked[-1]) + 1 if len(marked) else None

    def regressors(self, denoise: str, high_pass: float) -> tuple[dict[str, np.ndarray], list[str]]:
        """The strategy's regressors by name, and warnings about those that the table lacks."""
        if denoise == "none":
            return {}, []
        strategy = STRATEGIES[denoise]
        compcor = self.numbered("a_comp_cor_")[:N_COMPCOR] if strategy.compcor else []
        tissues = strategy.tissues if compcor or denoise != "auto" else TISSUES
        lacking = [name for name in (*MOTION, *tissues) if name not in self.columns]
        if denoise != "auto":
            essential = [name for name in lacking if name != "csf"]
            self._require(
                denoise, essential + ["a_comp_cor_00"] * (strategy.compcor > len(compcor))
            )
        drifts = self.numbered("cosine") if compcor and high_pass < COMPCOR_HIGH_PASS_HZ else []
        names = [name for name in (*MOTION, *tissues, *compcor, *drifts) if name not in lacking]
        chosen = {name: self._complete(name) for name in names}
        if strategy.expanded_motion:
            chosen |= _expansions({name: chosen[name] for name in MOTION})
        warning = f"{self.source.name} has no {listing(lacking)}, so these were not removed."
        return chosen, [warning] if lacking else []

    def _require(self, denoise: str, lacking: list[str]) -> None:
        if lacking:
            raise BadDataError(
                f"{self.source} has no {listing(lacking)}, which --denoise {denoise} needs. "
                "--denoise auto uses the columns that are there."
            )

    def _complete(self, name: str) -> np.ndarray:
        gaps = np.flatnonzero(~np.isfinite(self.columns[name]))
        if len(gaps):
            raise BadDataError(
                f"{self.source} has no number for {name} at volume {gaps[0] + 1}. Only the first "
                "rows may be n/a. Make the table again."
            )
        return self.columns[name]


def _expansions(columns: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Backward differences, and the squares of both: 24 motion regressors in all."""
    changes = {
        f"{name}_derivative1": np.diff(values, prepend=2 * values[0] - values[1])
        for name, values in columns.items()
    }
    return changes | {f"{name}_power2": v**2 for name, v in {**columns, **changes}.items()}


def read_confounds(path: Path, n_volumes: int, n_dropped: int = 0) -> Confounds:
    """The table may still have rows for the ``n_dropped`` first volumes, which the run has lost."""
    table = read_table(path)
    if len(table) == n_dropped + n_volumes:
        table = table.iloc[n_dropped:]
    if len(table) != n_volumes:
        raise BadDataError(
            f"{path} has {len(table)} rows, but its run has {n_volumes} volumes. They must match: "
            "use the uncut image and table, and drop volumes with --dummy-scans."
        )
    names = {column: name for column in table.columns if (name := _current_name(column))}
    unwanted = _spare_compcor(path, [name for name in names.values() if name.startswith("a_")])
    columns = {
        name: numbers(table, column, path) for column, name in names.items() if name not in unwanted
    }
    return Confounds.of(path, n_volumes, columns)


def _current_name(column: str) -> str | None:
    plain = re.sub(r"[\s_-]", "", column)
    stem = plain.rstrip("0123456789")
    if stem in _NUMBERED and stem != plain:
        return f"{_NUMBERED[stem]}{int(plain[len(stem) :]):02}"
    return _FIXED_NAMES.get(plain)


def _spare_compcor(table: Path, names: list[str]) -> set[str]:
    """Components of a single tissue, where the sidecar tells them from the combined mask's."""
    path = table.with_suffix(".json")
    # An unfetched sidecar is not an absent one: without it, other components would be chosen.
    if not names or not (path.exists() or path.is_symlink()):
        return set()
    sidecar = read_json(path)
    combined = {
        _current_name(name.lower())
        for name, entry in sidecar.items()
        if isinstance(entry, dict) and str(find_key(entry, "Mask")).strip().lower() == "combined"
    }
    return set(names) - combined if combined & set(names) else set()
