import shutil

import nibabel as nib
import numpy as np
import pandas as pd
import pytest

import demand_bids
from demand_bids.networks.matching import correlate
from demand_bids.simulation.cohort import simulate_cohort
from demand_bids.simulation.real_cohorts import write_cohort
from tests.support.datasets import (
    SPACE,
    TINY,
    contents,
    demand,
    describe,
    info,
    only,
    rewrite_image,
    succeed,
    table,
    volumes,
    write_cifti,
    write_gifti_pair,
)
from tests.support.validator import validation_errors

PATIENT = ("--participant-label", "05")
MAPS = "*scale-1_desc-demandReference_components.nii.gz"


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    """Five people, all fitted, and a group of the first four whose folder is published alone."""
    root = tmp_path_factory.mktemp("lab")
    simulate_cohort(root / "bids", n_people=5, n_sessions=1, individuality=1.5, **TINY)
    succeed(root / "bids", root / "out", "participant", "--ranks", 8, 2)
    succeed(root / "bids", root / "out", "group", "--participant-label", "01", "02", "03", "04")
    shutil.copytree(root / "out" / "group", root / "published")
    return root


@pytest.fixture
def fitted(lab, out):
    """An output folder with the patient's own fit."""
    shutil.copytree(lab / "out" / "sub-05", out / "sub-05")
    shutil.copy(lab / "out" / "dataset_description.json", out)
    return out


def with_reference(lab, out, reference, *options):
    arguments = (*PATIENT, "--ranks", 8, 2, "--reference", reference, *options)
    return demand(lab / "bids", out, "participant", *arguments)


@pytest.fixture(scope="module")
def patient(lab):
    assert with_reference(lab, lab / "patient", lab / "published").code == 0
    return lab / "patient"


def rows(image):
    return image.reshape(-1, image.shape[-1]).T


def results(folder):
    return {name: content for name, content in contents(folder).items() if "/func/" in name}


def test_the_maps_are_the_persons_in_the_order_of_the_reference(lab, patient):
    own, group, truth = (
        rows(volumes(patient, MAPS)),
        rows(volumes(lab / "published", "*scale-1_desc-demand_components.nii.gz")),
        rows(volumes(lab / "bids" / "sourcedata", "sub-05_scale-1*.nii.gz")),
    )
    assert correlate(own, group).argmax(axis=1).tolist() == list(range(8))
    assert correlate(truth, own).max(axis=1).mean() > correlate(truth, group).max(axis=1).mean()
    networks, theirs = (
        table(patient, "*Reference_networks.tsv"),
        table(lab / "published", "*networks.tsv"),
    )
    assert networks["template"].equals(theirs["template"])
    assert networks["reference_parent"].equals(theirs["parent"])
    assert (networks["parent"] == theirs["parent"])[:8].mean() > 0.7
    z = volumes(patient, "*scale-1_stat-z_desc-demandReference_statmap.nii.gz")
    assert np.mean(np.abs(z[z != 0]) > 1.96) == pytest.approx(0.05, abs=0.03)
    assert table(patient, "*scale-2_desc-demandReference_mixing.tsv").shape == (80, 2)
    assert validation_errors(patient) == []


def test_the_report_and_the_methods_tell_of_it(patient):
    page = (patient / "sub-05.html").read_text()
    assert page.count("<h5>Reference ") == 10
    assert "a cohort of 4 people" in page
    assert "reference cohort of 4 people" in (patient / "logs" / "CITATION.md").read_text()


def test_it_is_added_without_a_refit_and_a_changed_one_is_noticed(lab, patient, fitted, tmp_path):
    marker = only(fitted, "*decomposition.json")
    written = marker.stat().st_mtime_ns
    assert with_reference(lab, fitted, lab / "out").code == 0
    assert marker.stat().st_mtime_ns == written
    assert results(fitted) == results(patient)
    changed = shutil.copytree(lab / "published", tmp_path / "elsewhere")
    assert "Skipping 1 run" in with_reference(lab, fitted, changed).log
    rewrite_image(only(changed, "*scale-1_desc-demand_components.nii.gz"), np.square)
    refusal = with_reference(lab, fitted, changed)
    assert refusal.code == 73
    assert "The reference has changed" in refusal.log
    assert results(fitted) == results(patient)
    only(fitted, "*_reference.json").unlink()
    assert with_reference(lab, fitted, changed).code == 0
    assert only(fitted, MAPS).read_bytes() != only(patient, MAPS).read_bytes()
    succeed(lab / "bids", fitted, "participant", *PATIENT, "--overwrite")
    assert not list(fitted.rglob("*Reference*"))


def test_python_gives_the_commands_result_and_warns_of_other_preparation(lab, patient, tmp_path):
    bold = only(lab / "bids" / "sub-05", "*_bold.nii.gz")
    fit = demand_bids.decompose(bold, ranks=(8, 2), reference=lab / "published").reference
    stored = demand_bids.load(patient).runs[0].reference
    for get in (lambda r: r.maps_img(2).get_fdata(), lambda r: r.departures_img(1).get_fdata()):
        np.testing.assert_array_equal(get(fit), get(stored))
    pd.testing.assert_frame_equal(fit.networks, stored.networks)
    assert fit.time_courses(1).shape == (80, 8)
    assert "<h5>Reference 1.1" in fit.report(tmp_path / "page.html").read_text()
    assert demand_bids.load(lab / "out").runs[0].reference is None
    with pytest.warns(demand_bids.DecompositionWarning, match="prepared differently.*smoothing"):
        demand_bids.decompose(bold, smoothing_fwhm=0, reference=lab / "published")


def test_an_atlas_on_another_grid_keeps_its_order_names_and_empty_maps(lab, fitted, tmp_path):
    image = nib.load(only(lab / "published", "*scale-1_desc-demand_components.nii.gz"))
    values = image.get_fdata()[..., ::-1].copy()
    values[..., 3] = 0
    finer = values.repeat(2, axis=0).repeat(2, axis=1).repeat(2, axis=2)
    affine = image.affine @ nib.affines.from_matvec(np.eye(3) / 2, [-0.25] * 3)
    nib.Nifti1Image(finer, affine).to_filename(tmp_path / "atlas.nii")
    (tmp_path / "atlas.tsv").write_text("name\n" + "".join(f"<b>{n}\n" for n in range(8)))
    result = with_reference(lab, fitted, tmp_path / "atlas.nii")
    assert "left empty: 1.4." in result.log
    assert "no z-map" in result.log
    nearest = correlate(rows(volumes(fitted, MAPS)), rows(values)).argmax(axis=1)
    assert np.delete(nearest, 3).tolist() == [0, 1, 2, 4, 5, 6, 7]
    assert table(fitted, "*Reference_mixing.tsv")["component_04"].isna().all()
    assert "&lt;b&gt;7" in (fitted / "sub-05.html").read_text()
    assert not list(fitted.rglob("*statmap*"))


def in_another_space(folder):
    for path in list(folder.iterdir()):
        path.rename(path.with_name(path.name.replace(SPACE, "space-MNIInfant")))
    return folder


def of_two_other_tasks(folder):
    for path in list(folder.iterdir()):
        shutil.copy(path, path.with_name(path.name.replace("task-rest", "task-film")))
        path.rename(path.with_name(path.name.replace("task-rest", "task-story")))
    return folder


def shifted(folder):
    for path in folder.glob("*.nii.gz"):
        image = nib.load(path)
        affine = nib.affines.from_matvec(np.eye(3), [0, 0, 100]) @ image.affine
        nib.Nifti1Image(image.get_fdata(), affine).to_filename(path)
    return folder


def as_atlas(folder):
    return only(folder, "*scale-1_desc-demand_components.nii.gz")


def without_norms(folder):
    only(folder, "*_norms.npz").unlink()
    return folder


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (in_another_space, 65, "MNIInfant (nifti), not MNI152NLin2009cAsym"),
        (lambda folder: as_atlas(in_another_space(folder)), 65, "another space"),
        (shifted, 65, "too little overlap"),
        (lambda folder: as_atlas(shifted(folder)), 65, "too little overlap"),
        (of_two_other_tasks, 64, "ambiguous"),
        (without_norms, 66, "_norms.npz is missing"),
        (lambda folder: folder / "nothing", 66, "does not exist"),
    ],
)
def test_an_unfit_reference_is_refused_by_name_before_the_fit(
    lab, out, tmp_path, spoil, code, words
):
    reference = spoil(shutil.copytree(lab / "published", tmp_path / "theirs"))
    result = with_reference(lab, out, reference)
    assert (result.code, words in result.log, str(reference) in result.log) == (code, True, True)
    assert not list(out.rglob("*decomposition.json"))


def test_a_format_1_group_gives_maps_and_says_what_it_lacks(format_1):
    arguments = (format_1 / "bids", format_1 / "out", "participant", "--participant-label", "01")
    result = succeed(*arguments, "--session-id", "1", "--reference", format_1 / "out")
    assert "no z-map" in result.log
    group = info(format_1 / "out" / "group", "*decomposition.json")
    assert volumes(format_1 / "out", MAPS).shape[-1] == group["Ranks"][0]


@pytest.mark.parametrize("kind", ["gifti", "cifti"])
def test_surface_atlases(kind, tmp_path, out):
    rng, root = np.random.default_rng(0), tmp_path / "bids"
    maps = np.kron(np.eye(4), np.ones(100)).astype("f4")
    series = rng.standard_normal((60, 4)) @ np.roll(maps, 10, axis=1) + rng.normal(
        0, 0.5, (60, 400)
    )
    describe(root)
    if kind == "gifti":
        write_gifti_pair(root, "01", series, space="toy")
        for side, half in zip("LR", np.hsplit(maps, 2), strict=True):
            atlas = tmp_path / f"hemi-{side}_atlas.func.gii"
            nib.GiftiImage(darrays=list(map(nib.gifti.GiftiDataArray, half))).to_filename(atlas)
    else:
        models = nib.cifti2.BrainModelAxis.from_surface(np.arange(400), 400, "CortexLeft")
        write_cifti(root, "01", series, models)
        atlas = tmp_path / "atlas.dscalar.nii"
        nib.Cifti2Image(maps, (nib.cifti2.ScalarAxis(list("abcd")), models)).to_filename(atlas)
    succeed(root, out, "participant", "--denoise", "none", "--reference", atlas)
    found = demand_bids.load(out).runs[0].reference.maps_img(1)
    if kind == "gifti":
        found = np.hstack([[array.data for array in side.darrays] for side in found])
    own = np.asarray(getattr(found, "dataobj", found))
    assert np.diag(correlate(own, np.roll(maps, 10, axis=1))).min() > 0.93


@pytest.mark.slow
def test_real_parcels_alone_and_combined(real_data, tmp_path, out):
    root = tmp_path / "bids"
    options = [*write_cohort("retest", real_data, root, people=7), "--ranks", 15, 4]
    labels = sorted(path.name for path in root.glob("sub-*"))
    succeed(root, out, "participant", *options, "--participant-label", *labels[1:])
    succeed(root, out, "group")
    for folder, more in (("alone", ()), ("combined", ("--combine-sessions",))):
        arguments = (*options, *more, "--participant-label", labels[0], "--reference", out)
        succeed(root, tmp_path / folder, "participant", *arguments)
        fit = demand_bids.load(tmp_path / folder).runs[0].reference
        assert not fit.info["Warnings"]
        assert fit.time_courses(1).shape == (234 * (1 + len(more)), 15)
        assert 0.02 < fit.networks["departing"].mean() < 0.09
