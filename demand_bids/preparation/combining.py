"""Which runs are fitted as one."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

from demand_bids.dataset.discovery import Run
from demand_bids.dataset.entities import Name
from demand_bids.errors import DemandError, UsageError
from demand_bids.log import listing, log
from demand_bids.preparation.pipeline import open_run
from demand_bids.settings import AnalysisOptions
from demand_bids.spaces.geometry import Geometry

# Runs that differ in these are separate scans. Other entities mark another task, space or version.
_SCANS = ("run", "dir", "acq", "ce", "chunk")


@dataclass(frozen=True)
class Combination:
    """The runs behind one decomposition, which is usually a single run."""

    runs: tuple[Run, ...]

    @property
    def name(self) -> Name:
        """The entities that all of the runs have alike."""
        first, *others = (run.name for run in self.runs)
        pairs = zip(first.entities, first.plain.entities, strict=True)
        shared = [pair for pair, plain in pairs if all(plain in n.plain.entities for n in others)]
        return Name(tuple(shared))


def combination_of(runs: Sequence[Run]) -> Combination:
    """Runs that a caller wants as one. Whether their grids agree shows once they are read."""
    kinds = {(run.name.get("space"), run.format) for run in runs}
    if len(kinds) > 1 or len({run.name.subject for run in runs} - {""}) > 1:
        raise UsageError(
            "Only runs of one person, space and format can be combined, and these differ: "
            f"{listing([run.images[0].name for run in runs])}."
        )
    if len({run.name for run in runs}) < len(runs):
        runs = [replace(run, name=run.name.but(run=number)) for number, run in enumerate(runs, 1)]
    return Combination(tuple(runs))


def plan_combinations(
    runs: Sequence[Run], options: AnalysisOptions, memory_mb: int
) -> list[Combination]:
    """Every run is in one. Those that were to be combined and cannot be are named in the log."""
    if not (options.combine_runs or options.combine_sessions):
        return [Combination((run,)) for run in runs]
    asked: dict[tuple[str, str | None], list[Run]] = defaultdict(list)
    for run in runs:
        asked[run.name.subject, None if options.combine_sessions else run.name.get("ses")].append(
            run
        )
    planned = []
    for members in asked.values():
        alike: dict[tuple[object, ...], list[Run]] = defaultdict(list)
        for run in members:
            alike[_kind(run)].append(run)
        own = [each for same in alike.values() for each in _split_by_grid(same, memory_mb)]
        if len(own) > 1:
            log.warning(
                "These cannot be combined, since they differ in task, space, grid or denoising, "
                "or lie in spaces that are not aligned. Each is fitted alone: %s.",
                listing([" + ".join(str(run.name) for run in each.runs) for each in own]),
            )
        planned += own
    return planned


def _kind(run: Run) -> tuple[object, ...]:
    """What is equal in runs that can be combined."""
    variant, owner = run.denoising and run.denoising.variant, run.name.space_owner(run.format)
    return run.name.plain.without("ses", *_SCANS), owner, run.format, variant


def _split_by_grid(runs: list[Run], memory_mb: int) -> list[Combination]:
    """The runs on the most frequent grid together; each other alone, so that no names clash."""
    grids = [_grid(run, memory_mb) if len(runs) > 1 else None for run in runs]
    known = [grid for grid in grids if grid]
    usual = max(known, key=lambda grid: sum(map(grid.same_grid, known)), default=None)
    fits = [not (grid and usual) or usual.same_grid(grid) for grid in grids]
    together = Combination(tuple(run for run, fit in zip(runs, fits, strict=True) if fit))
    return [
        together,
        *(Combination((run,)) for run, fit in zip(runs, fits, strict=True) if not fit),
    ]


def _grid(run: Run, memory_mb: int) -> Geometry | None:
    """None for a raw run, which gets the template's, and for a faulty one, which fails later."""
    try:
        return None if run.raw else open_run(run, memory_mb).grid()
    except DemandError:
        return None
