"""Time and peak memory of one fit of 152 × 70,000, each in a process of its own."""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

from benchmarks.comparison.contenders import DEFAULT, METHODS, RIVALS, Contender, Ranks
from benchmarks.comparison.measures import ALL_READINGS, AS_FOUND
from demand_bids.networks.matching import assign
from demand_bids.simulation.runs import simulate_run

# Fits are repeated, at most this often, until they have taken this long; the median counts.
MAX_REPEATS, ENOUGH_SECONDS = 5, 3.0


def measure_speed(seed: int) -> pd.DataFrame:
    """A row for each method. DEMAND finds its own ranks; the others are given the true ones."""
    run = simulate_run(seed=seed)
    ranks = (len(run.maps), len(run.meta_maps))
    # Children of a fork server start small, so that their peak is the fit's own.
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "data.npy")
        np.save(path, run.data)
        for method in METHODS:
            contender = next(each for each in (DEFAULT, *RIVALS) if each.method == method)
            ours = contender is DEFAULT
            contender = replace(contender, with_support=ours)
            with ProcessPoolExecutor(1, mp_context=context) as pool:
                row, maps = pool.submit(_measure, contender, path, None if ours else ranks).result()
            row["recovery"] = max(
                assign(reading.correlate(run.maps, reading.apply(maps, run.data)))[1].mean()
                for reading in (AS_FOUND if ours else ALL_READINGS)
            )
            rows.append(row)
    return pd.DataFrame(rows)


def _measure(contender: Contender, path: Path, ranks: Ranks) -> tuple[dict[str, Any], np.ndarray]:
    data = np.load(path)
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        contender.fit(np.ascontiguousarray(data[:, ::200]), (4, 2))  # loads the libraries' code
        fit = contender.prepare(data, ranks)
        before = psutil.Process().memory_info().rss
        times: list[float] = []
        while len(times) < MAX_REPEATS and sum(times) < ENOUGH_SECONDS:
            started = time.process_time()
            layers = fit()
            times.append(time.process_time() - started)
            if len(times) == 1:
                extra = _peak_bytes() - before
    row = {
        "method": contender.method,
        "setting": contender.setting,
        "ranks": " ".join(str(len(maps)) for maps in layers),
        "seconds": float(np.median(times)),
        "memory": extra / data.nbytes,
    }
    return row, layers[0]


def _peak_bytes() -> int:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
