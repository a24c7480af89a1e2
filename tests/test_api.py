"""The Python interface gives what the command gives, from any form of input."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nilearn.datasets import load_fsaverage
from nilearn.surface import SurfaceImage

import demand_bids
from demand_bids import DemandError, decompose, load
from tests.support.datasets import describe, only, succeed, table, write_cifti, write_gifti_pair

pytestmark = pytest.mark.filterwarnings("ignore::demand_bids.DecompositionWarning")


def values(images):
    if isinstance(images, tuple):
        return np.hstack([image.agg_data() for image in images])
    return images if isinstance(images, pd.DataFrame) else np.asarray(images.dataobj)


def assert_alike(result, stored):
    assert result.ranks == stored.ranks
    pd.testing.assert_frame_equal(result.networks, stored.networks)
    for layer in range(1, len(stored.ranks) + 1):
        np.testing.assert_array_equal(
            values(result.maps_img(layer)), values(stored.maps_img(layer))
        )
        pd.testing.assert_frame_equal(result.time_courses(layer), stored.time_courses(layer))


def planted(n_points):
    rng = np.random.default_rng(0)
    courses = rng.normal(size=(60, 4)).repeat(n_points // 4, axis=1)
    return np.float32(courses + rng.normal(size=courses.shape))


@pytest.fixture(scope="module")
def bold(one_run):
    return only(one_run / "sub-01", "*_bold.nii.gz")


def test_a_path_gives_the_commands_files_and_page(bold, clean_output, tmp_path):
    result = decompose(bold)
    assert_alike(result, load(clean_output).runs[0])
    written = nib.load(only(clean_output, "*scale-1_desc-demand_components.nii.gz"))
    np.testing.assert_array_equal(values(result.maps_img()), values(written))
    np.testing.assert_allclose(result.maps_img().affine, written.affine)
    page = result.report(tmp_path / "page.html")
    assert page.read_text() == (clean_output / "sub-01.html").read_text()


def test_objects_in_memory_give_the_same(one_run, bold, clean_output):
    image, mask = nib.load(bold), nib.load(only(one_run / "sub-01", "*_mask.nii.gz"))
    result = decompose(
        nib.Nifti1Image(image.get_fdata(), image.affine, image.header),
        mask=nib.Nifti1Image(mask.get_fdata(), mask.affine),
        confounds=table(one_run, "*confounds_timeseries.tsv"),
        t_r=2,
        space="MNI152NLin2009cAsym",
    )
    assert_alike(result, load(clean_output).runs[0])
    assert "<img" in result._repr_html_()


@pytest.mark.slow
def test_the_real_raw_run_gives_the_commands_maps(real_data, raw_output):
    result = decompose(next((real_data / "raw-bold").glob("*_bold.nii.gz")))
    assert_alike(result, load(raw_output).runs[0])


@pytest.mark.slow
def test_gifti_in_every_form(tmp_path, out):
    describe(tmp_path / "bids")
    series = planted(20_484)
    write_gifti_pair(tmp_path / "bids", "01", series)
    succeed(tmp_path / "bids", out, "participant", "--ranks", "4")
    left, right = sorted(tmp_path.glob("bids/*/func/*.gii"))
    sides = ("left", "right")
    surface = SurfaceImage(
        load_fsaverage()["pial"],
        dict(zip(sides, np.vsplit(series.T, 2), strict=True)),
    )
    for given in (right, (nib.load(left), nib.load(right)), [right, left], surface):
        assert_alike(decompose(given, ranks=4, t_r=2, space="fsaverage5"), load(out).runs[0])


def test_cifti_as_a_path_and_an_image(tmp_path, out):
    describe(tmp_path / "bids")
    models = nib.cifti2.BrainModelAxis.from_surface(np.arange(200), 200, "cortex_left")
    write_cifti(tmp_path / "bids", "01", planted(200), models)
    succeed(tmp_path / "bids", out, "participant")
    path = only(tmp_path / "bids", "*.dtseries.nii")
    image = nib.load(path)
    for given in (path, nib.Cifti2Image(image.get_fdata(), image.header)):
        assert_alike(decompose(given), load(out).runs[0])


@pytest.mark.parametrize("wrap", [np.asarray, lambda rows: pd.DataFrame(rows).add_prefix("roi")])
def test_parcels_as_a_table(wrap):
    maps = decompose(wrap(planted(200)), t_r=2).maps_img(1).filter(like="component")
    winners = maps.to_numpy().argmax(axis=1).reshape(4, 50)
    assert sorted(winners[:, 0]) == [0, 1, 2, 3]
    assert (winners == winners[:, :1]).all()


@pytest.mark.parametrize(
    ("keywords", "kind", "words"),
    [
        ({"smoothing": 4}, TypeError, "smoothing_fwhm"),
        ({"denoise": "all"}, DemandError, "denoise: expected one of"),
        ({"ranks": (2, 8)}, DemandError, "decrease"),
        ({"dummy_scans": 70}, DemandError, "excluded. Too few volumes"),
        ({"t_r": 2000}, DemandError, "seconds"),
        ({"mask": 3}, TypeError, "mask"),
        ({"confounds": pd.DataFrame({"csf": [1.0, 2.0]})}, DemandError, "2 rows"),
    ],
)
def test_bad_arguments_name_their_cause(bold, keywords, kind, words):
    with pytest.raises(kind, match=words):
        decompose(bold, **keywords)


def test_load_opens_format_1_lazily(format_1):
    out = format_1 / "out"
    only(out, "sub-04_ses-2*scale-1_desc-demand_components*").unlink()
    study = load(out)
    assert [run.entities["sub"] for run in study.runs] == sorted(2 * ["01", "02", "03", "04"])
    for result in (*study.runs[:-1], *study.groups):
        assert len(result.networks) == sum(result.ranks)
        assert result.maps_img(1).shape[3] == result.ranks[0]
    assert "8 → 2" in study.groups[0]._repr_html_()
    assert "Reproducibility" in study.groups[0].report(format_1 / "page.html").read_text()
    with pytest.raises(DemandError, match="is missing"):
        study.runs[-1].maps_img(1)
    with pytest.raises(ValueError, match="from 1 to 2"):
        study.runs[0].time_courses(0)
    with pytest.raises(DemandError, match="holds no results"):
        load(format_1 / "bids")


def test_importing_is_light_and_leaves_nibabels_logger_alone():
    script = (
        "import logging, sys, demand_bids.cli; assert 'numpy' not in sys.modules;"
        "import nibabel; log = logging.getLogger('nibabel.global'); level = log.level;"
        "from demand_bids import *; assert (log.level, log.filters) == (level, [])"
    )
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_the_manuals_snippets_run(format_1, tmp_path, monkeypatch):
    shutil.move(format_1, tmp_path / "demo")
    monkeypatch.chdir(tmp_path)
    page = (Path(__file__).parents[1] / "docs" / "python.md").read_text()
    names = {}
    for snippet in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(snippet, names)
    assert (tmp_path / "page.html").exists()
    assert names["result"].ranks == (8, 2)
    assert all(name in page for name in demand_bids.DEMAND().get_params())
