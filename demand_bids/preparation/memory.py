"""How much memory a run needs, known from its header. benchmarks/participant_level.py checks it."""

import math

from demand_bids.errors import BadDataError
from demand_bids.preparation.joining import rows_for_each
from demand_bids.preparation.loading import Series
from demand_bids.spaces.raw_grid import GRID_SHAPE, VOXEL_MM

LIBRARIES_MB = 300
# A generous brain mask.
_BRAIN_MM3 = 2.2e6
# The smoothed run, its cleaned copy and both halves, and the working space of their fits.
_MATRIX_COPIES = 4
_BYTES_PER_POINT = 1500
_BYTES_PER_CELL = 80
_BYTES_PER_VOLUME_PAIR = 48


def likely_points(series: Series, raw: bool) -> int:
    """The size of the mask, before it is read."""
    if raw:
        return round(_BRAIN_MM3 / VOXEL_MM**3)
    return min(series.n_cells, round(_BRAIN_MM3 / max(series.voxel_volume, 1e-6)))


def needed_mb(series: Series, raw: bool, n_points: int, n_runs: int = 1) -> int:
    """For ``n_runs`` combined runs like this one."""
    volumes = series.n_volumes
    matrix = 4 * volumes * n_points
    fitting = _MATRIX_COPIES * matrix + _BYTES_PER_POINT * n_points
    # The others wait, condensed, whole and in halves; joining copies the largest of these.
    fitting += 12 * n_points * (n_runs - 1) * min(volumes, rows_for_each(n_runs))
    held_whole = 4 * volumes * (series.n_cells + math.prod(GRID_SHAPE)) + 2 * matrix if raw else 0
    fixed = _BYTES_PER_CELL * series.n_cells + _BYTES_PER_VOLUME_PAIR * volumes**2
    return LIBRARIES_MB + (max(fitting, held_whole) + fixed) // 2**20


def require_memory(series: Series, raw: bool, n_points: int, limit_mb: int) -> None:
    needed = needed_mb(series, raw, n_points)
    if needed > limit_mb:
        shape = " × ".join(map(str, (*series.shape, series.n_volumes)))
        raise BadDataError(
            f"{series.path} ({shape}) needs about {needed:,} MB of memory or more, and the limit "
            f"is {limit_mb:,} MB. Give the job more memory and raise --mem-mb, or use a coarser "
            "space or a smaller --mask."
        )
