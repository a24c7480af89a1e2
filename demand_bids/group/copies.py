"""Finding a scan that is in the dataset under two names, as a file or after other processing.

Two scans may share their signal, as under one film, but only copies share their noise.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePosixPath

import numpy as np

from demand_bids.derivatives.records import RunRecord
from demand_bids.log import log
from demand_bids.networks.matching import unit_rows

# Runs are screened by a signature of their first volumes, so that few pairs are read in full.
_VOLUMES, _LAGS, _COMPONENTS = 128, (1, 2, 3), 10
_SUSPECT, _MOST_SUSPECTS = 0.5, 3
# The correlation of the noise. That of two scans is within about 0.02 of 0.
_SHARED_NOISE = 0.5
_POINTS = 2000


def exclude_copies(records: Sequence[RunRecord]) -> list[RunRecord]:
    """The records in their order, where each copy of an earlier scan has become an excluded run."""
    originals: list[RunRecord] = []
    by_digest: dict[str, RunRecord] = {}
    signatures = np.zeros((len(records), _VOLUMES * len(_LAGS)), np.float32)
    results = list(records)
    for index, record in enumerate(records):
        if record.excluded:
            continue
        digests, signature = _image_digests(record), _signature(record)
        likeness = signatures[: len(originals)] @ signature
        suspects = (i for i in np.argsort(-likeness)[:_MOST_SUSPECTS] if likeness[i] > _SUSPECT)
        original = next((by_digest[d] for d in digests if d in by_digest), None) or next(
            (originals[i] for i in suspects if _share_noise(originals[i], record)), None
        )
        if original:
            results[index] = _excluded(record, original)
        else:
            signatures[len(originals)] = signature
            originals.append(record)
            by_digest |= dict.fromkeys(digests, record)
    return results


def _excluded(copy: RunRecord, original: RunRecord) -> RunRecord:
    reason = f"It is a copy of the same scan as {original.name}, so it is not counted again."
    remedy = "Remove one of the two, and check whose scan it is."
    log.warning("%s is left out. %s %s", copy.name, reason, remedy)
    info = copy.info.copy()
    info.update({"Status": "excluded", "Reason": reason, "Ranks": [], "Layers": []})
    return replace(copy, info=info)


def _image_digests(record: RunRecord) -> list[str]:
    """Masks and confounds may well be the same for two scans."""
    sources = zip(record.info["Sources"], record.info["SourceSha256"], strict=True)
    names = ((PurePosixPath(source).name, digest) for source, digest in sources)
    return [
        digest
        for name, digest in names
        if ("_bold." in name or "_timeseries." in name) and "confounds" not in name
    ]


def _signature(record: RunRecord) -> np.ndarray:
    """How alike the leading components make neighbouring volumes; of unit length."""
    leading = record.arrays("reduced", only=["basis"])["basis"][:, :_COMPONENTS]
    volumes = _volumes(record)
    early = volumes < _VOLUMES
    placed = np.full((_VOLUMES + max(_LAGS), leading.shape[1]), np.nan)
    placed[volumes[early]] = leading[early]
    products = np.array([np.sum(placed[:_VOLUMES] * placed[lag:][:_VOLUMES], 1) for lag in _LAGS])
    known = np.isfinite(products)
    products[~known] = 0
    products -= known * products.sum(axis=1, keepdims=True) / known.sum(axis=1)[:, None].clip(1)
    return unit_rows(products.reshape(1, -1))[0]


def _volumes(record: RunRecord) -> np.ndarray:
    return np.flatnonzero(record.volumes_of())


def _share_noise(first: RunRecord, second: RunRecord) -> bool:
    # Copies, because a record keeps the geometry that it has read.
    sources = replace(first).geometry.locate(replace(second).geometry)
    points = np.flatnonzero(sources >= 0)
    points = points[:: len(points) // _POINTS + 1]
    _, own, other = np.intersect1d(_volumes(first), _volumes(second), return_indices=True)
    if not len(points) or not len(own):
        return False
    noises = []
    for record, volumes, columns in ((first, own, points), (second, other, sources[points])):
        reduced = record.reduced()
        weak = slice(min(max(record.ranks, default=0), len(reduced.loadings) // 2), None)
        noises.append((reduced.basis[volumes, weak] @ reduced.loadings[weak, columns]).ravel())
    one, another = unit_rows(np.array(noises))
    return bool(one @ another > _SHARED_NOISE)
