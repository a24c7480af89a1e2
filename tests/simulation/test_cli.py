import nibabel as nib
import pytest

from demand_bids.simulation.cli import main

TINY = ["--people", "2", "--volumes", "24", "--voxel_size", "14"]


def test_options_reach_the_files(tmp_path, capsys):
    assert main([str(tmp_path), *TINY, "--sessions", "3", "--networks", "5"]) == 0
    runs = [nib.load(path) for path in tmp_path.rglob("*_bold.nii.gz")]
    assert [(run.shape[3], run.header.get_zooms()) for run in runs] == [(24, (14, 14, 14, 2))] * 6
    assert nib.load(tmp_path / "sourcedata/truth/group_scale-1_components.nii.gz").shape[3] == 5
    assert str(tmp_path) in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--people", "0"], "number of people"),
        (["--people", "two"], "--people"),
        (["--voxel-size", "nan"], "voxel size"),
        (["--seed", "-1"], "seed"),
        (["--colour"], "--colour"),
    ],
)
def test_a_wrong_option_is_named_and_nothing_is_written(tmp_path, capsys, options, cause):
    assert main([str(tmp_path / "cohort"), *TINY, *options]) == 64
    assert cause in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("target", ["file", "file/below", "."])
def test_an_unusable_folder_is_named(tmp_path, capsys, target):
    (tmp_path / "file").write_text("mine")
    assert main([str(tmp_path / target), *TINY]) == 73
    assert str(tmp_path) in capsys.readouterr().err
    assert (tmp_path / "file").read_text() == "mine"
