"""Runs that a Python caller hands over, as the files that the command would have found.

What is in memory is saved to a temporary folder, so that one set of readers checks every input.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import nibabel as nib
import numpy as np
import pandas as pd

from demand_bids.dataset.atlases import find_atlas
from demand_bids.dataset.discovery import Denoising, Run, run_of_file
from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import InputFile
from demand_bids.dataset.sources import described_source
from demand_bids.errors import UsageError
from demand_bids.files.text import encode_json, require_content
from demand_bids.spaces.raw_grid import SPACE as RAW_SPACE

_FORMATS = {
    ".dtseries.nii": "cifti",
    ".ptseries.nii": "parcels",
    ".nii": "nifti",
    ".nii.gz": "nifti",
    ".gii": "gifti",
    ".tsv": "parcels",
}


def split_into_runs(bold: Any) -> list[tuple[Any, ...]]:
    """Each run's image, or its left and right hemisphere."""
    runs: list[tuple[Any, ...]] = []
    for item in _flatten(bold):
        if runs and len(runs[-1]) == 1 and _is_pair(runs[-1][0], item):
            runs[-1] += (item,)
        else:
            runs.append((item,))
    if not runs:
        raise UsageError("Expected at least one run, got an empty list.")
    return runs


def _flatten(bold: Any) -> Iterator[Any]:
    if isinstance(bold, list | tuple):
        for item in bold:
            yield from _flatten(item)
    elif parts := getattr(getattr(bold, "data", None), "parts", None):
        # nilearn's SurfaceImage, whose parts are vertex × time.
        for values in (parts[side] for side in ("left", "right") if side in parts):
            arrays = [nib.gifti.GiftiDataArray(np.float32(volume)) for volume in values.T]
            yield nib.GiftiImage(darrays=arrays)
    else:
        yield bold


def _is_pair(*items: Any) -> bool:
    """Two GIFTI images in a row are the hemispheres of a run, unless their names differ in more."""
    paths = [_origin(item) for item in items]
    gifti = [
        isinstance(item, nib.GiftiImage) or (path is not None and path.suffix == ".gii")
        for item, path in zip(items, paths, strict=True)
    ]
    names = {Name.parse(path.name).without("hemi") for path in paths if path}
    return all(gifti) and len(names) <= 1


def _origin(item: Any) -> Path | None:
    """The path that an item is, or that an image was loaded from."""
    path = item if isinstance(item, str | PathLike) else getattr(item, "get_filename", str)()
    return Path(path).expanduser().absolute() if path else None


def as_file(item: Any, stem: str, folder: Path) -> Path:
    """A path as it is; an image, a table or a time × column array saved under ``folder``."""
    if isinstance(item, str | PathLike):
        return Path(item).expanduser().absolute()
    base = Path(mkdtemp(dir=folder), stem)
    if isinstance(item, nib.GiftiImage):
        (path := Path(f"{base}.gii")).write_bytes(item.to_bytes())
    elif isinstance(item, nib.Cifti2Image):
        parcels = isinstance(item.header.get_axis(1), nib.cifti2.ParcelsAxis)
        path = Path(f"{base}.{'ptseries' if parcels else 'dtseries'}.nii")
        nib.Cifti2Image(np.asanyarray(item.dataobj), item.header).to_filename(path)
    elif isinstance(item, nib.spatialimages.SpatialImage):
        _unscaled(item).to_filename(path := Path(f"{base}.nii"))
    elif isinstance(item, pd.DataFrame | np.ndarray) and item.ndim == 2:
        table, path = pd.DataFrame(item), Path(f"{base}.tsv")
        named = not isinstance(table.columns, pd.RangeIndex)
        table.to_csv(path, sep="\t", index=False, header=named, na_rep="n/a")
    else:
        raise TypeError(
            f"Expected {stem} as a path, a nibabel image or a 2-D table, got {type(item).__name__}."
        )
    return path


def _unscaled(image: Any) -> Any:
    """A copy that nibabel writes without rounding its values to the header's type."""
    values = np.asanyarray(image.dataobj)
    values = values.astype(np.uint8) if values.dtype == bool else values
    kind = type(image) if isinstance(image, nib.Nifti1Image) else nib.Nifti1Image
    return kind(values, image.affine, image.header, dtype=values.dtype)


def given_run(
    images: Sequence[Any],
    folder: Path,
    *,
    confounds: Any,
    t_r: float | None,
    space: str | None,
    raw: bool | None,
) -> Run:
    """Keywords that are not None overrule the image's name and what lies beside it."""
    paths = tuple(as_file(image, "bold", folder) for image in images)
    require_content(paths[0])
    origin = _origin(images[0]) or paths[0]
    run = _by_its_name(origin) or _unnamed(origin, paths[0], confounds is not None)
    if len(paths) == 2:
        structure = getattr(images[0], "meta", {}).get("AnatomicalStructurePrimary")
        swapped = Name.parse(origin.name).get("hemi") == "R" or structure == "CortexRight"
        run = replace(run, images=paths[::-1] if swapped else paths, problem=None)
    elif run.format != "gifti":
        run = replace(run, images=paths)
    elif len(run.images) == 1 or origin != paths[0]:
        raise UsageError(f"{origin.name} is one hemisphere. Give both, as (left, right).")
    is_raw = run.raw and confounds is None and space is None if raw is None else raw
    if is_raw and (run.format != "nifti" or confounds is not None or space):
        raise UsageError("A raw run is a volume, and gets its confounds and its space from here.")
    own_space = None if run.raw else run.name.get("space")
    name = run.name.but(space=RAW_SPACE if is_raw else space or own_space)
    run = replace(run, raw=is_raw, name=name, mask=None if is_raw else run.mask)
    if confounds is not None:
        run = replace(run, confounds=as_file(confounds, "confounds", folder))
    if t_r is not None:
        sidecar = Path(mkdtemp(dir=folder), "t_r")
        sidecar.write_text(encode_json({"RepetitionTime": t_r}))
        run = replace(run, sidecars=(sidecar, *run.sidecars))
    return run


def _by_its_name(path: Path) -> Run | None:
    """With the mask, confounds and sidecars of its dataset, and of a raw one that holds that."""
    file = InputFile.recognise(path)
    if file is None or file.role != "bold" or not path.exists():
        return None
    person = f"sub-{file.name.subject}"
    root = next((folder.parent for folder in path.parents if folder.name == person), path.parent)
    inner = path.parent.relative_to(root)
    outer = [folder.parent for folder in root.parents if folder.name == "derivatives"][:1]
    sidecars = [
        found
        for dataset in (root, *outer)
        for folder in (inner, *inner.parents)
        for pattern in ("*bold.json", "*timeseries.json")
        for found in (dataset / folder).glob(pattern)
    ]
    paths = {*path.parent.iterdir(), *sidecars}
    if file.is_denoised and outer:
        # Its head motion is in the dataset that it was made from.
        folders = (each / file.name.folder for each in (outer[0] / "derivatives").iterdir())
        paths.update(table for folder in folders for table in folder.glob("*confounds*.tsv"))
    nearby = filter(None, map(InputFile.recognise, sorted(paths)))
    run = run_of_file(file, list(nearby), described_source(root))
    if run.format == "parcels" and run.atlas is None:
        return replace(run, atlas=find_atlas(run.name.atlas, run.name.get("space"), outer))
    return run


def _unnamed(origin: Path, path: Path, has_confounds: bool) -> Run:
    """A file whose name is not BIDS. Only a JSON file of the same name is read with it.

    Parcel series count as denoised, as the pipelines' do, unless they come with confounds.
    """
    ending = next((ending for ending in _FORMATS if path.name.endswith(ending)), None)
    if ending is None:
        raise UsageError(f"{path} is none of the formats that are read: {', '.join(_FORMATS)}.")
    sidecar = origin.with_name(origin.name.partition(".")[0] + ".json")
    name = Name.of({"space": Name.parse(origin.name).get("space")})
    sidecars = (sidecar,) if sidecar.exists() else ()
    run = Run(name, path.parent, "", (path,), _FORMATS[ending], raw=False, sidecars=sidecars)
    denoised = run.format == "parcels" and not has_confounds
    return replace(run, denoising=Denoising(None, "")) if denoised else run
