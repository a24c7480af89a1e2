import json
import shutil

import numpy as np
import pytest

from demand_bids.networks.matching import agreement, assign, correlate
from tests.support.datasets import SPACE, contents, demand, only, succeed, table, volumes
from tests.support.validator import validation_errors


def maps(folder, pattern, mask):
    return volumes(folder, pattern)[mask].T


@pytest.fixture(scope="module")
def mask(group_output):
    return volumes(group_output / "group", "*_mask.nii.gz") > 0


def test_expected_files(group_output):
    def endings(folder):
        paths = (group_output / folder).glob("[!.]*")
        return {p.name.split(SPACE + "_")[1] for p in paths if "scale-2" not in p.name}

    def described(*stems):
        return {f"{stem}.{extension}" for stem in stems for extension in ("tsv", "json")}

    both = {
        *(f"scale-1_desc-demand_{suffix}.nii.gz" for suffix in ("components", "dseg")),
        *(f"desc-demand_{end}" for end in ("mask.nii.gz", "mask.json", "decomposition.json")),
        "desc-demand_templates.npz",
        *described("scale-1_desc-demand_dseg", "desc-demand_networks"),
    }
    halves = ("Half1", "Half2")
    assert endings("sub-01/ses-2/func") == both | {
        *(f"desc-demand_{end}" for end in ("background.nii.gz", "quality.npz")),
        *(f"desc-demand{part}_reduced.npz" for part in ("", *halves)),
        *(f"scale-1_desc-demand{part}_components.nii.gz" for part in ("Guided", *halves)),
        *(f"desc-demandGuided_mask.{extension}" for extension in ("nii.gz", "json")),
        *described("scale-1_desc-demand_mixing"),
        *described("scale-1_desc-demandGuided_mixing", "scale-1_desc-demandGuided_relmat"),
    }
    tables = ("reproducibility", "reliability", "people", "similarity", "accuracy", "runs")
    tables += ("trees", "features")
    assert endings("group") == both | {
        *(f"desc-demand_{suffix}.npz" for suffix in ("matrices", "norms")),
        *described(*(f"desc-demand_{suffix}" for suffix in tables)),
        *(
            f"scale-1_desc-demand{d}_icc.{e}"
            for d in ("Retest", "SplitHalf")
            for e in ("nii.gz", "json")
        ),
    }
    assert {"group.html", "sub-04.html", "logs/CITATION.md"} <= contents(group_output).keys()


def test_every_column_is_described(group_output):
    for path in group_output.rglob("*.tsv"):
        columns = path.read_text().splitlines()[0].split("\t")
        sidecar = json.loads(path.with_suffix(".json").read_text())
        assert all(sidecar[column]["Description"] for column in columns)


def test_output_passes_the_validator_which_still_checks_masks(group_output, out):
    shutil.copytree(group_output, out)
    assert validation_errors(out) == []
    only(out / "sub-01" / "ses-1", "*demand_mask.nii.gz").write_bytes(b"")
    assert "EMPTY_FILE" in validation_errors(out)


def test_group_recovers_the_truth_and_guided_maps_are_nearer_to_each_person(
    cohort, group_output, mask
):
    truth = cohort[0] / "sourcedata" / "truth"
    group = maps(group_output / "group", "*scale-1_desc-demand_components*", mask)
    own = [maps(truth, f"sub-0{person}_scale-1*", mask) for person in range(1, 5)]
    order, scores = assign(correlate(np.mean(own, axis=0), group))
    assert scores.mean() >= 0.95
    for person, planted in enumerate(own, 1):
        guided = maps(group_output, f"sub-0{person}_ses-1*scale-1*Guided_components*", mask)
        by_guide, by_group = (np.diag(correlate(planted, m[order])).mean() for m in (guided, group))
        assert by_guide > by_group + 0.01


def test_guided_time_courses_are_the_planted_ones(cohort, group_output):
    found = table(group_output, "sub-02_ses-2*scale-1*Guided_mixing.tsv")
    planted = table(cohort[0] / "sourcedata", "sub-02_ses-2_mixing.tsv")
    kept = found.notna().all(axis=1)
    assert assign(correlate(planted[kept].T, found[kept].T))[1].mean() > 0.75
    connectivity = table(group_output, "sub-02_ses-2*scale-1*relmat.tsv")
    np.testing.assert_allclose(connectivity, found.corr(), atol=1e-4)


def test_independent_figures_follow_from_the_written_maps(group_output, mask):
    test, retest = (
        [maps(group_output, f"sub-0{p}_ses-{s}*scale-1_desc-demand_comp*", mask) for p in "1234"]
        for s in (1, 2)
    )
    matrix = np.array([[agreement(first, second) for second in retest] for first in test])
    rows = table(group_output, "*reproducibility.tsv").set_index(["design", "fit", "layer"])
    row = rows.loc["retest", "independent", 1]
    assert row["within"] == pytest.approx(np.diag(matrix).mean(), abs=1e-4)
    assert row["between"] == pytest.approx(matrix[~np.eye(4, dtype=bool)].mean(), abs=1e-4)
    assert row["null"] < row["between"] < row["within_ci_low"] < row["within"]
    assert rows.loc["cohort-split", "independent", 1]["within"] > 0.7


def test_networks_that_differ_between_people_have_an_icc(group_output):
    rows = table(group_output, "*reliability.tsv").query("design == 'retest' and layer == 1")
    assert len(rows) == volumes(group_output, "*scale-1*Retest_icc.nii.gz").shape[3]
    assert rows["icc"].mean() > 0.3
    assert rows["guide_r"].min() > 0.8


def test_no_image_is_read_and_threads_change_nothing(copy, group_output):
    root, results = copy
    for path in root.rglob("*.nii.gz"):
        path.write_bytes(b"")
    succeed(root, results, "group", "--nprocs", "2")
    assert contents(results) == contents(group_output)
    assert "already finished" in succeed(root, results, "group").log
    assert demand(root, results, "group", "--ranks", "5").code == 73
    (results / "group.html").unlink()
    succeed(root, results, "group", "--reports-only")
    assert contents(results) == contents(group_output)


def test_a_smaller_cohort_leaves_no_stale_guided_maps(cohort, group_output, out):
    shutil.copytree(group_output, out)
    succeed(cohort[0], out, "group", "--participant-filter", "diagnosis=PATIENT")
    assert {path.name[:6] for path in out.glob("sub-*/**/*Guided*")} == {"sub-03"}
    assert len({path.name[:6] for path in out.glob("earlier/*/sub-*/**/*Guided*")}) == 4
    rows = table(out / "group", "*reproducibility.tsv")
    assert rows.query("design != 'cohort-split'")["within"].notna().all()
    assert rows["between"].isna().all()
    assert rows["note"].str.contains("one person|needs 4 people").all()
