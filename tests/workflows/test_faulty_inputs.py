"""Inputs that must get a message with the file, the cause and the remedy."""

import errno
import gzip
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import (
    TINY,
    contents,
    demand,
    describe,
    info,
    only,
    rewrite_image,
    rewrite_table,
    succeed,
)

BOLD, MASK, CONFOUNDS = "*_bold.nii.gz", "*brain_mask.nii.gz", "*timeseries.tsv"


def dangle(path):
    path.unlink()
    path.symlink_to("../../.git/annex/objects/absent")


def truncate(path):
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])


def flip_a_bit(path):
    """Stored blocks still inflate, so only the checksum can tell."""
    content = bytearray(gzip.compress(gzip.decompress(path.read_bytes()), compresslevel=0))
    content[len(content) // 2] ^= 1
    path.write_bytes(content)


def without_any_time(path):
    rewrite_image(path, lambda values: values)
    path.with_name(path.name.replace(".nii.gz", ".json")).unlink()


FAULTS = {
    "dangling image": (BOLD, dangle, 66, "datalad get"),
    "dangling confounds": (CONFOUNDS, dangle, 66, "datalad get"),
    "truncated": (BOLD, truncate, 65, "truncated"),
    "one wrong bit": (BOLD, flip_a_bit, 65, "corrupt"),
    "not an image": (BOLD, lambda path: path.write_text("<html>"), 65, "corrupt"),
    "empty file": (BOLD, lambda path: path.write_text(""), 65, "corrupt"),
    "3D": (BOLD, lambda path: rewrite_image(path, lambda values: values[..., 0]), 65, "3D"),
    "constant": (BOLD, lambda path: rewrite_image(path, np.ones_like), 65, "empty"),
    "empty mask": (MASK, lambda path: rewrite_image(path, np.zeros_like), 65, "empty"),
    "no time": (BOLD, without_any_time, 65, "repetition time"),
    "milliseconds": ("*bold.json", lambda p: p.write_text('{"RepetitionTime": 2000}'), 65, "2000"),
    "broken sidecar": ("*bold.json", lambda path: path.write_text("{"), 65, "JSON"),
    "rows": (
        CONFOUNDS,
        lambda path: rewrite_table(path, lambda columns: columns[:-3]),
        65,
        "77 rows, but its run has 80",
    ),
}


@pytest.mark.parametrize("fault", FAULTS)
def test_fault_is_named(dataset, out, fault):
    pattern, spoil, code, cause = FAULTS[fault]
    path = only(dataset, pattern)
    spoil(path)
    result = demand(dataset, out, "participant")
    assert result.code == code
    assert path.name in result.log
    assert cause in result.log
    assert "Traceback" not in result.log
    assert not list(out.glob("sub-*"))


def test_a_bad_run_and_an_excluded_one_do_not_stop_the_others(tmp_path, out):
    root = tmp_path / "bids"
    simulate_cohort(root, n_people=3, n_sessions=1, **TINY)
    truncate(only(root / "sub-01", BOLD))
    rewrite_table(
        only(root / "sub-02", CONFOUNDS),
        lambda columns: columns.assign(framewise_displacement=np.resize([0, 2, 2], 80)),
    )
    result = demand(root, out, "participant")
    assert result.code == 65
    assert "sub-01" in result.log.splitlines()[-1]
    assert info(out / "sub-03")["Ranks"]
    assert "censoring leaves" in (out / "sub-02.html").read_text()
    assert demand(root, out, "participant", "--participant-label", "02", "03").code == 0
    nothing_left = demand(root, out, "participant", "--participant-label", "02")
    assert nothing_left.code == 65
    assert "Every run was excluded" in nothing_left.log


@pytest.mark.parametrize(
    ("words", "code", "cause"),
    [
        (["--ranks", "200"], 64, "--ranks exceeds the data"),
        (["--high-pass", "0.3"], 64, "every frequency"),
        (["--dummy-scans", "90"], 65, "Too few volumes"),
        (["--mem-mb", "100"], 65, "--mem-mb"),
        (["--mask", "absent.nii"], 66, "absent.nii"),
    ],
)
def test_options_that_do_not_fit_the_data(one_run, out, words, code, cause):
    result = demand(one_run, out, "participant", *words)
    assert result.code == code
    assert cause in result.log


def test_a_strategy_needs_its_table_and_auto_says_what_it_lacks(dataset, out):
    only(dataset, CONFOUNDS).unlink()
    assert demand(dataset, out, "participant", "--denoise", "simple").code == 66
    assert "no confounds table" in succeed(dataset, out, "participant").log


def test_output_must_not_be_an_input_or_another_programs(dataset, tmp_path):
    describe(tmp_path / "other")
    (tmp_path / "old" / "sub-01").mkdir(parents=True)
    (tmp_path / "file").touch()
    (tmp_path / "alias").symlink_to(dataset)
    before = contents(tmp_path)
    for name in ("bids", "alias", "bids/sub-01/out", "other", "old", "file", "file/out"):
        assert demand(dataset, tmp_path / name, "participant").code == 73
    assert contents(tmp_path) == before


def test_a_full_disk_leaves_earlier_results_intact(one_run, clean_output, out, monkeypatch):
    shutil.copytree(clean_output, out)
    write, budget = Path.write_bytes, iter(range(4))

    def fill_up(path, content):
        if next(budget, None) is None:
            write(path, content[:10])
            raise OSError(errno.ENOSPC, "No space left on device")
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", fill_up)
    result = demand(one_run, out, "participant", "--ranks", "5", "--overwrite")
    assert result.code == 74
    assert "No space left" in result.log
    assert contents(out) == contents(clean_output)


def test_an_oversized_header_is_refused_under_a_memory_cap(dataset, out):
    only(dataset, BOLD).rename(dataset / "spare")
    path = only(dataset, "*bold.json").with_suffix(".nii")
    header = nib.Nifti1Header()
    header.set_data_shape((400, 400, 400, 200))
    header.set_data_dtype(np.uint8)
    with path.open("wb") as stream:
        header.write_to(stream)
        # A sparse file, so that only the estimate of memory can refuse it.
        stream.truncate(400**3 * 200 + 352)
    cap = 3 * 2**30
    result = subprocess.run(
        [sys.executable, "-m", "demand_bids", dataset, out, "participant"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (cap, cap)),
        capture_output=True,
        text=True,
    )
    path.unlink()
    assert result.returncode == 65
    assert "400 × 400 × 400 × 200) needs about" in result.stderr
