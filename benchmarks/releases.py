"""Start-up, a small cohort and disk space against another release, on the same input.

git worktree add ../first f421ebe && python -m benchmarks.releases ../first
"""

import argparse
import tempfile
from collections.abc import Iterator
from pathlib import Path

from benchmarks.commands import demand_cost, megabytes_on_disk, python_cost, verdict
from benchmarks.group_level import FULL_SIZE
from demand_bids.cli import LEVELS
from demand_bids.simulation.cohort import simulate_cohort

HELP_REPEATS = 9


def compare(title: str, ours: float, theirs: float) -> str:
    return f"{title}: {ours:.3g} against {theirs:.3g}, {verdict(ours / theirs, 1)}"


def measure(folder: Path, other: Path) -> Iterator[str]:
    checkouts = {"ours": Path(__file__).parents[1], "theirs": other}
    helps = [
        [python_cost("-m", "demand_bids", "--help", checkout=c).seconds for c in checkouts.values()]
        for _ in range(HELP_REPEATS)
    ]
    yield compare("--help, CPU s", *map(min, zip(*helps, strict=True)))

    simulate_cohort(small := folder / "small")
    for level in LEVELS:
        costs = (demand_cost(small, folder / n, level, checkout=c) for n, c in checkouts.items())
        yield compare(f"Four small people, {level} level, CPU s", *(c.seconds for c in costs))

    simulate_cohort(large := folder / "large", n_people=1, **FULL_SIZE)
    outs = {folder / f"large-{name}": checkout for name, checkout in checkouts.items()}
    for level in LEVELS:
        for out, checkout in outs.items():
            demand_cost(large, out, level, checkout=checkout)
        sizes = (
            megabytes_on_disk(o / "sub-01") + megabytes_on_disk(o, "sub-01.html") for o in outs
        )
        yield compare(f"A full-size run and its page after {level} level, MB", *sizes)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    with tempfile.TemporaryDirectory() as scratch:
        for line in measure(Path(scratch), parser.parse_args().checkout.resolve()):
            print(line, flush=True)
