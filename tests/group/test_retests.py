"""Which runs are test and retest: all sessions in their order, and never a copy."""

import shutil

import numpy as np
import pytest

from demand_bids.networks.matching import agreement
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, info, only, rewrite_image, succeed, table, volumes

SMALL = {**TINY, "voxel_size": 14}


def move(source, target, old, new, transfer=shutil.move):
    (target / "func").mkdir(parents=True, exist_ok=True)
    for path in list((source / "func").iterdir()):
        transfer(path, target / "func" / path.name.replace(old, new))


def sessions(out):
    sides = info(out / "group", "*_decomposition.json")["Designs"]["retest"]["Sides"]["01"]
    return [name.split("_")[1] for name in sides]


def test_every_session_is_used_in_the_order_of_sessions_tsv(tmp_path, out):
    bids, labels = tmp_path / "bids", ["ses-baseline", "ses-3m", "ses-12m"]
    simulate_cohort(bids, n_people=1, n_sessions=3, **SMALL)
    person = bids / "sub-01"
    for number, label in enumerate(labels, 1):
        move(person / f"ses-{number}", person / label, f"ses-{number}", label)
    succeed(bids, out, "participant")
    succeed(bids, out, "group")
    assert sessions(out) == ["ses-3m", "ses-12m", "ses-baseline"]

    (person / "sub-01_sessions.tsv").write_text("\n".join(["session_id", *labels]))
    succeed(bids, out, "group")
    assert sessions(out) == labels
    mask = volumes(out / "group", "*_mask.nii.gz") > 0
    test, *retests = (volumes(out, f"*{s}*scale-1_desc-demand_comp*")[mask].T for s in labels)
    rows = table(out, "*reproducibility.tsv").set_index(["design", "fit", "layer"])
    expected = np.mean([agreement(test, retest) for retest in retests])
    assert rows["within"]["retest", "independent", 1] == pytest.approx(expected, abs=1e-4)


def test_a_copy_is_no_retest_and_no_second_person(tmp_path, out):
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    simulate_cohort(bids, n_people=2, n_sessions=1, **SMALL)
    move(bids / "sub-01", bids / "sub-01", "task-rest", "task-rest_run-2", shutil.copy)
    move(bids / "sub-02", bids / "sub-03", "sub-02", "sub-03", shutil.copy)
    rewrite_image(
        only(bids / "sub-03", "*_bold.nii.gz"), lambda x: 2 * x + rng.normal(0, 3, x.shape)
    )
    succeed(bids, out, "participant")
    log = succeed(bids, out, "group").log
    assert log.count("is a copy of the same scan") == 2
    group = info(out / "group", "*_decomposition.json")
    assert (group["Cohort"]["People"], group["Cohort"]["Runs"]) == (["01", "02"], 2)
    assert "retest" not in group["Designs"]
    reasons = table(out, "*runs.tsv").set_index("participant_id")["reason"]
    assert "sub-02" in reasons["sub-03"]


def test_scans_that_share_their_signal_but_not_their_noise_are_no_copies(tmp_path, out):
    bids, rng = tmp_path / "bids", np.random.default_rng(0)
    simulate_cohort(bids, n_people=1, **SMALL)
    first, second = sorted(bids.rglob("*_bold.nii.gz"))
    shape = volumes(first.parent, first.name).shape
    signal = rng.gamma(0.3, size=(*shape[:3], 5)) @ rng.normal(size=(5, shape[3]))
    for path in (first, second):
        rewrite_image(path, lambda x: 1000 + 5 * signal + rng.normal(size=shape))
    succeed(bids, out, "participant", "--denoise", "none")
    succeed(bids, out, "group")
    assert "retest" in info(out / "group", "*_decomposition.json")["Designs"]
