"""The names that XCP-D, giga_connectome and HALFpipe have used."""

import json

import pytest

from demand_bids.dataset.discovery import find_runs
from demand_bids.errors import NothingSelectedError, UsageError
from demand_bids.settings import Settings
from tests.support.datasets import describe, touch

RUN = "sub-01_task-rest"


def find(root, query=None, **options):
    if query:
        options["bids_filter_file"] = root / "filter.json"
        options["bids_filter_file"].write_text(json.dumps({"bold": query}))
    return find_runs(Settings(root, root / "out", "participant", **options))


def place(root, *paths):
    for path in paths:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).touch()


@pytest.mark.parametrize(
    ("series", "atlas"),
    [
        ("space-X_atlas-A_timeseries.tsv", "space-X_atlas-A_res-2_dseg.nii.gz"),
        ("space-X_atlas-A_timeseries.tsv", "atlases/atlas-A/space-X_atlas-A_dseg.nii.gz"),
        ("space-X_seg-A_stat-mean_timeseries.tsv", "atlases/atlas-A/atlas-A_space-X_dseg.nii.gz"),
        (
            "space-X_atlas-A_stat-mean_timeseries.tsv",
            "sourcedata/atlases/tpl-X/tpl-X_atlas-A_den-91k_dseg.dlabel.nii",
        ),
    ],
)
def test_xcpd_series_with_their_atlas_and_motion(tmp_path, series, atlas):
    describe(tmp_path)
    others = ("desc-filtered_motion.tsv", "outliers.tsv", "space-X_desc-denoised_bold.nii.gz")
    others += ("space-X_seg-A_stat-coverage_bold.tsv", "space-X_seg-B_stat-mean_timeseries.tsv")
    touch(tmp_path, *(f"{RUN}_{name}" for name in (series, *others)))
    place(tmp_path, atlas, atlas.replace("-X", "-Other"), atlas.replace("-A", "-B"))
    [run] = find(tmp_path, atlas="A").runs
    assert run.images[0].name == f"{RUN}_{series}"
    assert run.atlas == tmp_path / atlas
    assert run.confounds.name.endswith("motion.tsv")
    assert run.denoising.outliers.name.endswith("outliers.tsv")
    assert find(tmp_path).runs[0].format == "nifti"


def test_several_atlases_need_a_choice(tmp_path):
    touch(tmp_path, f"{RUN}_seg-A_timeseries.tsv", f"{RUN}_seg-B_timeseries.tsv")
    with pytest.raises(UsageError, match="--atlas: A, B"):
        find(tmp_path)
    with pytest.raises(NothingSelectedError, match="Choose from: A, B"):
        find(tmp_path, atlas="C")
    assert find(tmp_path, {"seg": "B"}).runs[0].name.atlas == "B"


def test_halfpipe_variants_are_versions_of_one_run(tmp_path):
    folder = "derivatives/halfpipe/sub-{0}/func/task-rest/sub-{0}_task-rest_feature-{1}_atlas-A"
    written = [("01", "a"), ("01", "b"), ("02", "a"), ("02", "b"), ("03", "b"), ("04", "c")]
    place(tmp_path, *(f"{folder.format(*each)}_timeseries.tsv" for each in written))
    touch(tmp_path / "derivatives" / "fmriprep", f"{RUN}_desc-confounds_timeseries.tsv")
    found = find(tmp_path)
    assert [run.name.get("feature") for run in found.runs] == ["b"] * 3
    assert found.runs[0].confounds.name.startswith(RUN)
    assert "Using feature-b, not feature-a, feature-c" in found.notes[0]
    assert "sub-04" in found.notes[1]
    assert [run.name.get("feature") for run in find(tmp_path, {"feature": "a"}).runs] == ["a"] * 2


def test_giga_connectome_has_one_sidecar_for_all_atlases(tmp_path):
    for desc in ("denoiseSimple", "denoiseSimple+gsr"):
        touch(
            tmp_path,
            f"{RUN}_seg-A_desc-{desc}_timeseries.tsv",
            f"{RUN}_desc-{desc}_timeseries.json",
        )
    [run] = find(tmp_path, {"desc": "denoiseSimple+gsr"}).runs
    assert run.denoising.variant == "desc-denoiseSimple+gsr"
    assert run.sidecars[0].name == f"{RUN}_desc-denoiseSimple+gsr_timeseries.json"


def test_each_scan_is_taken_once(tmp_path):
    describe(tmp_path)
    for run in ("", "_run-1", "_run-2"):
        for desc in ("denoised", "denoisedSmoothed", "interpolated"):
            touch(tmp_path, f"{RUN}{run}_space-X_desc-{desc}_bold.nii.gz")
    runs = find(tmp_path).runs
    assert [run.name.get("run") for run in runs] == ["1", "2"]
    assert {run.denoising.variant for run in runs} == {"desc-denoisedSmoothed"}
    assert [run.name.get("run") for run in find(tmp_path, {"run": None}).runs] == [None]
