"""Opening a table of parcel series, or a ptseries, as a run like any other."""

from pathlib import Path

import nibabel as nib
import numpy as np

from demand_bids.errors import BadDataError
from demand_bids.preparation.atlas import atlas_of_parcels, read_atlas
from demand_bids.preparation.loading import Series, reading, require_size
from demand_bids.preparation.parcel_tables import read_parcel_table, whole_numbers
from demand_bids.spaces.cifti import open_cifti
from demand_bids.spaces.parcels import Atlas, ParcelGeometry


def open_parcels(path: Path, space: str | None, given: Path | None, found: Path | None) -> Series:
    """The atlas is the ``given`` one, else the file's own, else the one ``found`` near it."""
    atlas, seconds, warnings = None, None, list[str]()
    if path.name.endswith(".nii"):
        header, values, seconds, atlas = _read_ptseries(path, space)
    else:
        header, values = read_parcel_table(path)
    labels = header or [str(number) for number in range(1, values.shape[1] + 1)]
    if image := given or (None if atlas else found):
        source = read_atlas(image)
        order, warnings = source.arrange(header, np.isfinite(values).any(axis=0), path)
        if header is None or whole_numbers(header) or (source.names and not warnings):
            labels = [source.names.get(number, str(number)) for number in order.tolist()]
        # In the atlas's order, so that everyone's columns are the same parcels.
        columns = np.argsort(order)
        values, labels = values[:, columns], [labels[column] for column in columns]
        atlas = source.atlas.renumbered(order[columns])
    geometry = ParcelGeometry(np.ones(len(labels), dtype=bool), tuple(labels), atlas)
    return Series(
        path,
        (len(labels),),
        len(values),
        seconds,
        0.0,
        lambda: geometry,
        lambda: iter([values]),
        tuple(warnings),
    )


def _read_ptseries(
    path: Path, space: str | None
) -> tuple[list[str] | None, np.ndarray, float | None, Atlas | None]:
    with reading(path):
        proxy, axes = open_cifti(path)
        if [type(axis) for axis in axes] != [nib.cifti2.SeriesAxis, nib.cifti2.ParcelsAxis]:
            raise BadDataError(f"{path} is not a parcellated CIFTI time series. Check the file.")
        require_size(path, proxy)
        time, parcels = axes
        values = np.asarray(proxy)
        if values.shape[1] != len(parcels):
            raise ValueError("its values do not match its list of parcels")
        try:
            atlas = atlas_of_parcels(parcels, space)
        except IndexError:
            raise ValueError("a parcel lies outside its grid") from None
    seconds = float(time.step) if time.unit == "SECOND" else None
    names = [" ".join(str(name).split()) for name in parcels.name]
    return names, values, seconds, atlas if len(atlas.numbers) else None
