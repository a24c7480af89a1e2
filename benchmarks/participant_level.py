"""The cost of participant level on simulated runs: python -m benchmarks.participant_level"""

import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.commands import demand_cost, megabytes_on_disk, verdict
from demand_bids.dataset.discovery import find_runs
from demand_bids.decomposition.methods import fit
from demand_bids.derivatives.records import find_run_records
from demand_bids.networks.table import choose_templates, name_networks
from demand_bids.preparation.memory import needed_mb
from demand_bids.preparation.pipeline import open_run, prepare_run
from demand_bids.reports.participant import write_participant_report
from demand_bids.settings import Settings
from demand_bids.simulation.cohort import simulate_cohort
from demand_bids.workflows.jobs import repeatable_arithmetic

N_NETWORKS, N_VOLUMES, AMPLE_MB = 25, 152, 10**6


def simulate(folder: Path, n_volumes: int) -> Settings:
    root = folder / f"bids{n_volumes}"
    simulate_cohort(
        root, n_people=1, n_sessions=1, n_volumes=n_volumes, voxel_size=3, n_networks=N_NETWORKS
    )
    return Settings(root, folder / f"out{n_volumes}", "participant")


def timed(work: Callable[[], Any]) -> tuple[Any, float]:
    started = time.process_time()
    return work(), time.process_time() - started


def gram_seconds(n_volumes: int, n_points: int) -> float:
    data = np.random.default_rng(0).standard_normal((n_volumes, n_points), dtype=np.float32)
    return min(timed(lambda: data @ data.T)[1] for _ in range(3))


def stages(settings: Settings) -> Iterator[str]:
    [run] = find_runs(settings).runs
    prepared, loading = timed(lambda: prepare_run(run, settings, AMPLE_MB))
    geometry, space, kept = prepared.geometry, run.name.get("space"), prepared.cleaning.kept
    data, cleaning = timed(lambda: prepared.cleaned(prepared.steady))
    model, fitting = timed(lambda: fit(data, settings))
    motion = prepared.cleaning.regressors[kept, :6]
    templates, building = timed(lambda: choose_templates(geometry, space, None))
    _, naming = timed(lambda: name_networks(model.layers_, geometry, space, templates, motion))
    page, drawing = timed(lambda: write_participant_report(settings.output_dir, "01"))
    yield f"Loading and cleaning {loading + cleaning:.2f} s; one fit {fitting:.2f} s"
    ratio = (building + naming + drawing) / (loading + cleaning)
    yield f"Naming {building + naming:.2f} s and report {drawing:.2f} s: {verdict(ratio, 2)}"
    disk = megabytes_on_disk(settings.output_dir / "sub-01")
    yield f"Page {page.stat().st_size / 1e6:.1f} MB; derivatives and figures {disk:.0f} MB"


def measure(folder: Path) -> Iterator[str]:
    short = simulate(folder, N_VOLUMES)
    [run] = find_runs(short).runs
    ours = demand_cost(short.bids_dir, short.output_dir, "participant")
    n_points = find_run_records(short.output_dir, "01")[0].geometry.n_points
    estimate = needed_mb(open_run(run, AMPLE_MB), False, n_points)
    yield f"Participant level, {N_VOLUMES} × {n_points:,}: {ours} (estimated {estimate} MB)"
    yield from stages(short)

    long = simulate(folder, 10 * N_VOLUMES)
    cost = demand_cost(long.bids_dir, long.output_dir, "participant")
    estimate = needed_mb(open_run(find_runs(long).runs[0], AMPLE_MB), False, n_points)
    growth = gram_seconds(10 * N_VOLUMES, n_points) / gram_seconds(N_VOLUMES, n_points)
    yield f"Ten times the volumes: {cost} (estimated {estimate:,} MB)"
    yield f"  memory {verdict(cost.megabytes / ours.megabytes, 12)}"
    yield f"  time, against the Gram matrix's growth {verdict(cost.seconds / ours.seconds, growth)}"


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch, repeatable_arithmetic():
        for line in measure(Path(scratch)):
            print(line, flush=True)
