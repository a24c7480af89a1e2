"""The input files behind a result."""

from collections.abc import Sequence
from os.path import relpath
from pathlib import Path
from urllib.parse import quote

from demand_bids.dataset.discovery import Run
from demand_bids.derivatives.provenance import sha256
from demand_bids.files.annex import is_unfetched


def source_files(run: Run) -> list[Path]:
    outliers = run.denoising.outliers if run.denoising else None
    paths = filter(None, (*run.images, run.mask, run.confounds, outliers, run.atlas))
    return [path for path in paths if path.is_file() and not is_unfetched(path)]


def source_uri(path: Path, run: Run) -> str:
    """A BIDS URI; or only the name, for a file that was given without a dataset."""
    return (
        f"bids:{run.link}:{quote(Path(relpath(path, run.root)).as_posix())}"
        if run.link
        else path.name
    )


def digest_sources(runs: Sequence[Run]) -> dict[str, str]:
    """The SHA-256 of each input, by its URI."""
    paths = {path: source_uri(path, run) for run in runs for path in source_files(run)}
    return {uri: sha256(path) for path, uri in paths.items()}
