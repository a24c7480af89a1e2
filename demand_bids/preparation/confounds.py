"""Choosing nuisance regressors from a confounds table of any fMRIPrep generation."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from demand_bids.errors import BadDataError
from demand_bids.files.tables import is_missing, numbers, read_table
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
_MILLIMETRES = {
    **{"mm": 1.0, "millimetre": 1.0, "cm": 10.0, "centimetre": 10.0, "m": 1e3, "metre": 1e3},
    **{"um": 1e-3, "µm": 1e-3, "micrometre": 1e-3, "micron": 1e-3},
}
_RADIANS = {"rad": 1.0, "radian": 1.0, **dict.fromkeys(("deg", "degree", "°"), np.pi / 180)}
# No head turns by 30 degrees in a coil.
_MOST_RADIANS = 0.5
# A table with no more aCompCor components than this holds one mask's.
_FEW_COMPONENTS = 6
_ORTHOGONAL = 0.01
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
    warnings: tuple[str, ...] = ()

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
    def non_steady(self) -> np.ndarray:
        """Flags the marked volumes. Runs that were joined end to end have some in mid-run."""
        marks = [self.columns[name] for name in self.numbered("non_steady_state_outlier")]
        return np.any([np.zeros(self.n_volumes), *np.nan_to_num(marks)], axis=0)

    @property
    def n_non_steady(self) -> int:
        """How many volumes are marked at the start."""
        return int(np.cumprod(self.non_steady).sum())

    def bridged(self, gaps: np.ndarray) -> Confounds:
        """With the last known value wherever one of these volumes, or the next, has none."""
        near, columns = gaps | np.roll(gaps, 1), {}
        for name, values in self.columns.items():
            stays = np.isfinite(values) | ~near | name.startswith("non_steady")
            columns[name] = values[np.maximum.accumulate(np.arange(len(values)) * stays)]
        return replace(self, columns=columns)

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
    described = _read_sidecar(path, names.values())
    columns = {
        name: numbers(table, column, path) * _unit(name, described.get(name, {}), path)
        for column, name in names.items()
    }
    confounds = Confounds.of(path, n_volumes, columns)
    # From 21 on, single tissues have columns of their own. Before 20.2 the table had another name.
    of_20_2 = path.stem.endswith("timeseries") and "w_comp_cor_00" not in table
    spare, warnings = _spare_compcor(confounds, described, of_20_2)
    if any(
        np.nanmax(np.abs(confounds.columns.get(name, 0))) > _MOST_RADIANS for name in MOTION[3:]
    ):
        warnings.append(
            f"The rotations in {path.name} are too large for radians. If they are degrees, say so "
            'in its JSON sidecar: "rot_x": {"Units": "deg"}.'
        )
    kept = {name: values for name, values in confounds.columns.items() if name not in spare}
    return replace(confounds, columns=kept, warnings=tuple(warnings))


def _current_name(column: str) -> str | None:
    plain = re.sub(r"[\s_-]", "", column)
    stem = plain.rstrip("0123456789")
    if stem in _NUMBERED and stem != plain:
        return f"{_NUMBERED[stem]}{int(plain[len(stem) :]):02}"
    return _FIXED_NAMES.get(plain)


def _read_sidecar(table: Path, names: Collection[str]) -> dict[str | None, dict[str, Any]]:
    """What it says of each column, by today's name."""
    path = table.with_suffix(".json")
    # An unfetched sidecar is not an absent one: without it, other components would be chosen.
    if not names or not (path.exists() or path.is_symlink()):
        return {}
    entries = read_json(path).items()
    return {_current_name(key.lower()): entry for key, entry in entries if isinstance(entry, dict)}


def _unit(name: str, entry: dict[str, Any], table: Path) -> float:
    """What turns a column of motion into mm or radians."""
    stated = find_key(entry, "Units")
    if name not in (*MOTION, DISPLACEMENT) or stated is None or is_missing(str(stated).strip()):
        return 1.0
    units = _RADIANS if name.startswith("rot") else _MILLIMETRES
    word = re.sub(r"(?<=met)er", "re", str(stated).strip().lower()).removesuffix("s")
    if word not in units:
        raise BadDataError(
            f"{table.with_suffix('.json')} gives {name} the unit {stated!r}. Write one of: "
            f"{listing(list(units))}."
        )
    return units[word]


def _spare_compcor(
    confounds: Confounds, described: dict[str | None, dict[str, Any]], of_20_2: bool
) -> tuple[set[str], list[str]]:
    """The components of a single tissue, as opposed to the combined mask's; and any warning."""
    names = confounds.numbered("a_comp_cor_")
    masks = {name: str(find_key(described.get(name, {}), "Mask")).strip().lower() for name in names}
    if "combined" in masks.values():
        return {name for name in names if masks[name] != "combined"}, []
    if not of_20_2 or len(names) <= _FEW_COMPONENTS:
        return set(), []
    # fMRIPrep 20.2 lists those of CSF, white matter and both. Each set is orthogonal within itself.
    columns = np.nan_to_num([confounds.columns[name] for name in names])
    columns /= np.maximum(np.linalg.norm(columns, axis=1, keepdims=True), 1e-30)
    starts = [0]
    for position, column in enumerate(columns):
        if np.abs(columns[starts[-1] : position] @ column).max(initial=0) > _ORTHOGONAL:
            starts.append(position)
    if len(starts) == 1:
        return set(), []
    first = starts[-1] if len(starts) == 3 else 0
    return set(names[:first]), [
        f"{confounds.source.name} has no JSON sidecar that says which aCompCor components are the "
        f"combined mask's, and fMRIPrep 20.2 lists CSF's first. Those from {names[first]} on were "
        "used. Add the sidecar to be sure."
    ]
