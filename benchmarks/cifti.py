"""The cost of CIFTI runs of the HCP's size, and their smoothing beside Connectome Workbench's.

    DEMAND_TEST_DATA=… python -m benchmarks.cifti [--runs 4]

The runs are simulated, on real brain models. Several runs are combined.
"""

import argparse
import os
import resource
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import nibabel as nib
import numpy as np

from benchmarks.commands import demand_cost, verdict
from demand_bids.derivatives.records import find_run_records
from demand_bids.files.text import encode_json
from demand_bids.networks.matching import recovery
from demand_bids.simulation.grayordinates import (
    planted_networks,
    real_brain_models,
    simulate_series,
)
from demand_bids.spaces.bundled import hcp_file
from demand_bids.spaces.geometry import CiftiGeometry
from demand_bids.spaces.smoothing import smooth
from demand_bids.workflows.jobs import repeatable_arithmetic

N_VOLUMES, REPETITION_TIME, FWHM = 1200, 0.72, 6
MOST_SECONDS, MOST_MB, MOST_COMBINED_MB = 60, 3000, 4000


def write_dtseries(path: Path, series: np.ndarray, models: Any) -> None:
    axes = (nib.cifti2.SeriesAxis(0, REPETITION_TIME, len(series)), models)
    nib.Cifti2Image(series, axes).to_filename(path)


def workbench_smoothing(source: Path, target: Path, fwhm: float) -> np.ndarray:
    """``wb_command -cifti-smoothing`` on the same surfaces as ours."""
    command = ["wb_command", "-cifti-smoothing", source, fwhm, fwhm, "COLUMN", target, "-fwhm"]
    for option, side in (("-left-surface", "L"), ("-right-surface", "R")):
        command += [option, hcp_file(f"S1200.{side}.midthickness_MSMAll.32k_fs_LR.surf.gii")]
    subprocess.run(list(map(str, command)), check=True)
    return nib.load(target).get_fdata(dtype=np.float32)


def smoothing(folder: Path, models: Any) -> Iterator[str]:
    noise = np.random.default_rng(0).standard_normal((100, len(models)), dtype=np.float32)
    write_dtseries(folder / "noise.dtseries.nii", noise, models)
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    theirs = workbench_smoothing(folder / "noise.dtseries.nii", folder / "wb.dtseries.nii", FWHM)
    peer = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before
    geometry, started = CiftiGeometry(np.ones(len(models), bool), models), time.process_time()
    smooth(noise, geometry, FWHM)
    seconds, cortex = time.process_time() - started, geometry.on_cortex()
    yield f"Smoothing {len(noise)} volumes: {seconds:.1f} s, and Workbench {peer:.1f} s"
    for name, chosen in (("cortex", cortex), ("subcortex", ~cortex)):
        r = np.corrcoef(noise[:, chosen].ravel(), theirs[:, chosen].ravel())[0, 1]
        yield f"  r with Workbench on noise, {name}: {r:.5f}"


def participant_level(folder: Path, models: Any, n_runs: int) -> Iterator[str]:
    root, out, networks = folder / "bids", folder / "out", planted_networks(models, 17)
    (func := root / "sub-01" / "func").mkdir(parents=True)
    description = {"Name": "Simulated", "BIDSVersion": "1.10.0", "DatasetType": "derivative"}
    (root / "dataset_description.json").write_text(encode_json(description))
    (root / "task-rest_bold.json").write_text(encode_json({"RepetitionTime": REPETITION_TIME}))
    for run in range(1, n_runs + 1):
        path = func / f"sub-01_task-rest_run-{run}_space-fsLR_den-91k_bold.dtseries.nii"
        write_dtseries(path, simulate_series(networks, N_VOLUMES, run), models)
    cost = demand_cost(root, out, "participant", *["--combine-runs"] * (n_runs > 1))
    yield f"Participant level, {n_runs} × {N_VOLUMES:,} × {len(models):,}: {cost}"
    yield f"  time {verdict(cost.seconds / (n_runs * MOST_SECONDS), 1)}"
    yield f"  memory {verdict(cost.megabytes / (MOST_COMBINED_MB if n_runs > 1 else MOST_MB), 1)}"
    [record] = find_run_records(out, "01")
    found = recovery(np.array(list(networks.values()), dtype=float), record.maps(1))
    yield f"  ranks {record.info['Ranks']} for {len(networks)} planted; recovery {found:.2f}"


def measure(folder: Path, n_runs: int) -> Iterator[str]:
    models = real_brain_models(Path(os.environ["DEMAND_TEST_DATA"]))
    yield from participant_level(folder, models, n_runs)
    if shutil.which("wb_command"):
        yield from smoothing(folder, models)
    else:
        yield "wb_command is not on the PATH, so smoothing is not compared."


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=1)
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        for line in measure(Path(scratch), parser.parse_args().runs):
            print(line, flush=True)
