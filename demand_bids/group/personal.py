"""A run's own version of given networks, as files: a cohort's networks, or a reference's."""

import numpy as np
import pandas as pd

from demand_bids.derivatives.contents import Contents
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import WHOLE, component_name
from demand_bids.group.dual_regression import spatial_filters
from demand_bids.group.plain_fit import LONGEST_LAG, Scan
from demand_bids.group.workspace import read_reduced
from demand_bids.networks.matching import correlate
from demand_bids.spaces.geometry import Geometry


def read_scan(record: RunRecord, geometry: Geometry, part: str = WHOLE) -> Scan:
    """The run or one of its halves, on the points of ``geometry``."""
    basis, loadings = read_reduced(record, part, geometry.locate(record.geometry))
    times, ends = np.flatnonzero(record.volumes_of(part)), [span.stop for _, span in record.spans]
    # No lag may reach from one of several combined runs into the next.
    times += LONGEST_LAG * np.searchsorted(ends, times, side="right")
    return Scan(basis, loadings, times)


def add_courses(
    contents: Contents,
    record: RunRecord,
    scan: Scan,
    maps: np.ndarray,
    layer: int,
    variant: str = WHOLE,
    part: str = WHOLE,
) -> None:
    """The time courses of the common rank × point maps, which no prior touches, and their r."""
    weights = scan.loadings.values @ spatial_filters(maps, scan.live).T
    lengths = np.linalg.norm(weights, axis=0)
    # A network outside the run's mask has no time course, which must not read as r = 0.
    courses = scan.basis @ weights / np.where(lengths > 0, lengths, np.nan)
    seconds = record.info["Preparation"]["RepetitionTime"]
    contents.add_time_courses(courses, record.volumes_of(part), seconds, layer, variant)
    contents.add_table("relmat", *_connectivity(courses), layer, variant)


def _connectivity(courses: np.ndarray) -> tuple[pd.DataFrame, dict[str, str]]:
    columns = {
        component_name(number): f"Pearson correlation with the time course of network {number}. "
        "Rows are in the order of the columns."
        for number in range(1, courses.shape[1] + 1)
    }
    known = np.isfinite(courses[0])
    matrix = np.where(np.outer(known, known), correlate(courses.T, courses.T), np.nan)
    matrix = np.round((matrix + matrix.T) / 2, 5)
    return pd.DataFrame(matrix, columns=list(columns)), columns
