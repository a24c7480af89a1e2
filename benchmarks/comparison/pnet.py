"""pNet's spatially regularised NMF as a peer. It needs PyTorch, so it runs in another Python."""

import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.comparison.measures import ALL_READINGS, Dataset
from benchmarks.comparison.quality import score_fits
from demand_bids.errors import UsageError

# Alpha (sparsity) and Beta (smoothness). The first pair is pNet's default.
SETTINGS = ((2, 30), (0.5, 3), (2, 3))
WORKER = Path(__file__).with_name("pnet_worker.py")


def compare_pnet(dataset: Dataset, python: Path) -> pd.DataFrame:
    """Rows like those of ``quality.compare``; none where the points have no neighbours."""
    neighbours, rows = dataset.geometry and dataset.geometry.neighbours(), []
    for alpha, beta in () if neighbours is None else SETTINGS:
        with tempfile.TemporaryDirectory() as folder:
            problem, answer = Path(folder, "problem.npz"), Path(folder, "maps.npy")
            sides = [side.data for side in dataset.sides]
            pairs = np.column_stack(neighbours.nonzero())
            np.savez(problem, *sides, pairs=pairs, settings=[dataset.ranks[0], alpha, beta])
            try:
                subprocess.run([python, "-I", WORKER, problem, answer], check=True)
            except (OSError, subprocess.CalledProcessError) as error:
                raise UsageError(
                    f"pNet did not run: {error} --pnet takes a Python that has fmripnet and torch."
                ) from error
            fits = np.load(answer)[:, None]
        about = {"method": "pNet", "setting": f"Alpha={alpha}, Beta={beta}"}
        rows += [about | row for row in score_fits(dataset, fits, ALL_READINGS)]
    return pd.DataFrame(rows)
