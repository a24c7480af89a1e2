"""Everyone's unshrunk maps and the design, as FSL's randomise and PALM read them."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.contrasts import statistic_label
from demand_bids.derivatives.images import encode_image
from demand_bids.group.statistics.families import MAPS, Sample
from demand_bids.group.statistics.plans import GROUPS, Plan
from demand_bids.group.workspace import Workspace
from demand_bids.spaces.geometry import Geometry


def export_files(
    workspace: Workspace, sample: Sample, plan: Plan, name: Name
) -> Iterator[tuple[Path, Path]]:
    """Scratch files by their place in the output folder. ``name`` holds ``desc``."""
    for path, content in (*_designs(plan, name), *_mask(workspace, sample, name)):
        yield path, workspace.scratch.put_file(content)
    for block, (layer, component) in enumerate(sample.measured.networks):
        values = np.nan_to_num(sample.values(MAPS, block))
        named, suffix = name.but(scale=layer), f"component{component:02}"
        for path, image in _encode(named, suffix, workspace.geometry, values):
            yield path, workspace.scratch.put_file(image)


def _mask(workspace: Workspace, sample: Sample, name: Name) -> Iterator[tuple[Path, bytes | str]]:
    """Those programs take no missing values, so it holds the points that everyone covers."""
    blocks = range(sample.n_blocks(MAPS))
    shared = np.all([np.isfinite(sample.values(MAPS, block)).all(axis=0) for block in blocks], 0)
    yield from _encode(name, "mask", workspace.geometry, shared.astype(np.uint8))


def _encode(
    name: Name, suffix: str, geometry: Geometry, values: np.ndarray
) -> Iterator[tuple[Path, bytes | str]]:
    """PALM takes parcels as bare numbers, with a row for each person."""
    if geometry.format == "parcels":
        rows = geometry.unmask(np.atleast_2d(values)).T
        yield name.file(f"{suffix}.csv"), _lines(rows, ",")
    else:
        yield from encode_image(name, suffix, geometry, values).items()


def _designs(plan: Plan, name: Name) -> Iterator[tuple[Path, str]]:
    """The t contrasts go both ways, since randomise tests one side. The F test takes them all."""
    for motion, model in plan.models.items():
        design, stem = np.hstack([model.tested, model.nuisance]), statistic_label("design", motion)
        forward = np.array(list(plan.contrasts.values()))
        contrasts = np.pad(np.vstack([forward, -forward]), ((0, 0), (0, model.nuisance.shape[1])))
        yield name.file(f"{stem}.mat"), _vest(design, "NumPoints")
        yield name.file(f"{stem}.con"), _vest(contrasts, "NumContrasts")
        if len(forward) > 1:
            # The first level against each of the others spans every difference.
            chosen = np.arange(len(contrasts)) < len(plan.levels) - 1
            yield name.file(f"{stem}.fts"), _vest(chosen[None], "NumContrasts")
    if plan.kind == GROUPS:
        groups = [plan.levels.index(str(plan.values[label])) + 1 for label in plan.sides]
        yield name.file("variancegroups.csv"), "".join(f"{group}\n" for group in groups)


def _vest(matrix: np.ndarray, rows: str) -> str:
    """FSL's text format for matrices."""
    header = f"/NumWaves {matrix.shape[1]}\n/{rows} {len(matrix)}\n/Matrix\n"
    return header + _lines(matrix, " ")


def _lines(matrix: np.ndarray, separator: str) -> str:
    rows = (matrix + 0.0).tolist()
    return "".join(separator.join(f"{value:.8g}" for value in row) + "\n" for row in rows)
