"""DEMAND beside other methods, on real and simulated data. See docs/benchmark.md.

    python -m benchmarks.compare [--output DIR] [--only PART ...] [--data NAME ...]
    python -m benchmarks.compare --dataset BIDS_DIR [--people N] [options of `demand`]

Real data comes from $DEMAND_TEST_DATA. Times are CPU seconds on one thread.
"""

import argparse
import os
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from pathlib import Path

import pandas as pd
from threadpoolctl import threadpool_limits

from benchmarks.comparison import datasets, quality
from benchmarks.comparison.contenders import METHODS
from benchmarks.comparison.measures import Dataset
from benchmarks.comparison.planted import measure_planted
from benchmarks.comparison.pnet import compare_pnet
from benchmarks.comparison.ranks import automatic_ranks
from benchmarks.comparison.speed import measure_speed
from benchmarks.comparison.summary import draw_figure, write_page
from benchmarks.comparison.trees import measure_trees
from demand_bids.decomposition.base import RankError
from demand_bids.errors import DemandError, UsageError
from demand_bids.files.atomic import write_file

PARTS = ("scores", "trees", "ranks", "ablation", "speed", "planted")
ON_DATASETS = PARTS[:4]
ABLATED = ("vertices", datasets.SIMULATED)
# DEMAND's constants were set on other seeds.
FRESH_SEED = 52_000


def parse(arguments: Sequence[str] | None) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks.compare",
        description=__doc__,
        formatter_class=argparse.RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    add = parser.add_argument
    add("--output", type=Path, default=Path("build/benchmark"), help="default: %(default)s")
    add("--only", nargs="+", choices=PARTS, help="the parts to run (default: all)")
    add("--data", nargs="+", choices=datasets.NAMES, metavar="NAME", help="of: %(choices)s")
    add("--peers", nargs="+", choices=METHODS[1:], default=METHODS, help="default: all")
    add("--pnet", type=Path, metavar="PYTHON", help="add pNet, from a Python that has it")
    add("--seed", type=int, default=FRESH_SEED, help="of the simulations (default: %(default)s)")
    add("--repeats", type=int, default=1, help="runs of each planted case (default: 1)")
    add("--every-setting", action="store_true", help="not only those known to do best")
    add("--cache", type=Path, help="a folder that keeps nilearn's work for the next call")
    add("--dataset", type=Path, help="your own BIDS dataset, in place of all other data")
    add("--people", type=int, default=3, help="how many of its people to use (default: 3)")
    options, options.demand = parser.parse_known_args(arguments)
    if options.demand and not options.dataset:
        parser.error(f"unrecognised arguments: {' '.join(options.demand)}")
    if min(options.repeats, options.people) < 1 or not 0 <= options.seed < 2**31:
        parser.error("--repeats and --people must be 1 or more, and --seed from 0 to 2147483647")
    options.only = options.only or (ON_DATASETS if options.dataset else PARTS)
    return options


def load_datasets(options: argparse.Namespace) -> Iterator[Dataset]:
    if options.dataset:
        yield datasets.from_bids("your data", options.dataset, options.demand, options.people)
        return
    folder = os.environ.get("DEMAND_TEST_DATA")
    for name in options.data or datasets.NAMES:
        if name.endswith(datasets.SIMULATED):
            yield datasets.simulated(name, options.seed)
        elif folder:
            yield datasets.real(name, Path(folder))
        else:
            print(f"DEMAND_TEST_DATA is not set, so {name} is left out.", file=sys.stderr)


def measure(options: argparse.Namespace) -> Iterator[tuple[str, pd.DataFrame]]:
    """Pieces of each part's table, as they are finished."""
    parts = set(options.only)
    for dataset in load_datasets(options) if parts & set(ON_DATASETS) else ():
        if "scores" in parts:
            with tempfile.TemporaryDirectory() as scratch:
                cache = str(options.cache or scratch)
                yield (
                    "scores",
                    quality.compare(dataset, cache, options.every_setting, options.peers),
                )
            if options.pnet and len(rows := compare_pnet(dataset, options.pnet)):
                yield "scores", rows
        if "trees" in parts and dataset.ranks[1:]:
            yield "trees", measure_trees(dataset)
        if "ranks" in parts and not dataset.sides[0].truth:
            yield "ranks", automatic_ranks(dataset)
        if "ablation" in parts and (options.dataset or dataset.name in ABLATED):
            yield "ablation", quality.ablate(dataset)
    if "speed" in parts:
        yield "speed", measure_speed(options.seed + 2)
    if "planted" in parts:
        yield "planted", measure_planted(options.seed + 3, options.repeats)


def main(arguments: Sequence[str] | None = None) -> int:
    options = parse(arguments)
    pieces: dict[str, list[pd.DataFrame]] = defaultdict(list)
    tables = {}
    try:
        write_file(options.output / "results.md", "The benchmark has not finished.\n")
        with threadpool_limits(1):
            for part, piece in measure(options):
                pieces[part].append(piece)
                tables[part] = pd.concat(pieces[part], ignore_index=True)
                text = tables[part].to_csv(sep="\t", index=False, na_rep="n/a", float_format="%.4g")
                write_file(options.output / f"{part}.tsv", text)
                about = f", {piece.dataset[0]}" if "dataset" in piece else ""
                print(f"{time.process_time():4.0f} s  {part}{about}", file=sys.stderr)
        write_file(options.output / "results.md", page := write_page(tables))
    except (DemandError, RankError) as error:
        print(f"error: {error}", file=sys.stderr)
        return getattr(error, "exit_code", UsageError.exit_code)
    if "scores" in tables:
        draw_figure(tables, options.output / "benchmark.png")
    print(f"{page}\nEverything is in {options.output}.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
