import json
import shutil
from xml.etree import ElementTree

import nibabel as nib
import numpy as np
from PIL import Image

from demand_bids.derivatives.records import find_run_records
from demand_bids.reports import networks
from demand_bids.reports.participant import write_participant_report
from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, contents, describe, only, succeed, write_cifti


def test_the_page_shows_every_run_and_method_and_the_tree_leads_to_each_network(study, visit):
    records = find_run_records(study, "01")
    assert len(records) == 4
    with visit(study / "sub-01.html") as page:
        assert page.locator(".card").count() == page.locator(".tree a").count() == 4 * (8 + 2)
        section = page.locator("section.run").nth(2)
        for node in section.locator(".tree a").all():
            number = node.locator("text").first.text_content().split()[0]
            node.click()
            card = section.locator(".card:target")
            assert card.locator("h5").inner_text().split()[0] == number
            assert 0 <= card.bounding_box()["y"] < 100

        for card, row in zip(
            section.locator(".card").all(), records[2].table("networks").itertuples(), strict=True
        ):
            scores = card.locator("dd").all_inner_texts()
            assert abs(float(scores[0].replace("−", "-")) - row.split_half_r) < 0.0051
            assert abs(float(scores[2].replace("−", "-")) - row.r) < 0.0051
            if row.layer == 1:
                assert card.locator(".key a").first.inner_text().startswith(f"2.{row.parent:.0f}")


def test_markup_in_the_dataset_and_in_template_names_shows_as_text(study, visit, markup):
    with visit(study / "sub-02.html") as page:
        assert markup in page.inner_text("h1")
        titles = {title.partition(" ")[2] for title in page.locator("h5").all_inner_texts()}
        assert {markup, "007", "=left"} <= titles
        # The user's DMN is not the built-in one.
        assert "default mode" not in page.inner_text("body")


def test_an_excluded_run_is_shown_with_its_reason(study, visit):
    excluded = find_run_records(study, "03")[1]
    with visit(study / "sub-03.html") as page:
        section = page.locator("section.run").nth(1)
        assert excluded.info["Reason"] in section.inner_text()
        assert section.locator(".card").count() == 0 < page.locator(".card").count()


def test_figures_are_files_of_their_own_for_each_run_and_method(study):
    figures = sorted((study / "sub-01" / "figures").iterdir())
    for kind in ("hierarchy.svg", "carpet.svg", "mask.png", "layer1.png", "layer2.png"):
        assert sum(path.name.endswith(kind) for path in figures) == 4
    for path in figures:
        if path.suffix == ".svg":
            assert ElementTree.parse(path).getroot().tag == "{http://www.w3.org/2000/svg}svg"
        else:
            Image.open(path).verify()


def test_redrawing_elsewhere_gives_the_same_bytes_and_drops_stale_figures(clean_output, tmp_path):
    copy = shutil.copytree(clean_output, tmp_path / "copy")
    (copy / "sub-01.html").unlink()
    figure = only(copy, "*_layer1.png")
    figure.rename(figure.with_name(figure.name.replace("layer1", "layer9")))
    assert write_participant_report(copy, "01") == copy / "sub-01.html"
    assert contents(copy) == contents(clean_output)


def test_too_many_bytes_of_pictures_are_compressed(clean_output, tmp_path, monkeypatch, visit):
    copy = shutil.copytree(clean_output, tmp_path / "copy")
    monkeypatch.setattr(networks, "NETWORK_BYTES", 300_000)
    report = write_participant_report(copy, "01")
    assert report.stat().st_size < 0.75 * (clean_output / "sub-01.html").stat().st_size
    with visit(report) as page:
        assert page.locator(".card img").first.get_attribute("src").startswith("data:image/jpeg")


def test_a_raw_run_shows_its_registration_and_says_what_was_not_done(clean_output, tmp_path, visit):
    assert "slice-timing" not in (clean_output / "sub-01.html").read_text()
    copy = shutil.copytree(clean_output, tmp_path / "copy")
    marker = only(copy, "sub-*_decomposition.json")
    raw = {"Raw": True, "Registration": {"dice": 0.912}}
    marker.write_text(json.dumps(json.loads(marker.read_text()) | raw))
    with visit(write_participant_report(copy, "01")) as page:
        warning = page.locator(".warning").first.inner_text()
        assert all(words in warning for words in ("no slice-timing", "distortion", "fMRIPrep"))
        assert "Dice of 0.91" in page.locator("figure", has_text="Registration").inner_text()


def test_pure_noise_gets_quality_and_evidence_but_no_network(tmp_path, visit):
    simulate_cohort(tmp_path / "bids", n_people=1, n_sessions=1, snr=0, **TINY)
    for level in ("participant", "group"):
        succeed(tmp_path / "bids", tmp_path / "out", level, "--smoothing-fwhm", 0)
    for name in ("sub-01.html", "group.html"):
        with visit(tmp_path / "out" / name) as page:
            assert page.locator(".card").count() == 0
            assert "No layer 1" in page.inner_text("main")


def test_a_cifti_run_says_that_it_shows_no_cortical_anatomy(tmp_path, visit):
    rng = np.random.default_rng(0)
    axis = nib.cifti2.BrainModelAxis
    models = axis.from_surface(np.arange(300), 320, "CortexLeft")
    models += axis.from_mask(np.ones((5, 5, 4)), "thalamus_right", np.diag([2.0, 2, 2, 1]))
    maps = np.arange(400) // 100 == np.arange(4)[:, None]
    series = 2 * rng.normal(size=(90, 4)) @ maps + rng.normal(size=(90, 400))
    describe(tmp_path / "bids")
    write_cifti(tmp_path / "bids", "01", series, models)
    succeed(tmp_path / "bids", tmp_path / "out", "participant", "--ranks", 4)
    with visit(tmp_path / "out" / "sub-01.html") as page:
        assert "shows no anatomy" in page.inner_text("main")
        places = page.locator(".card .end").all_inner_texts()
        assert sum("in right thalamus" in place for place in places) == 1
        page.locator(".explore").first.click()
        page.locator(".viewer").wait_for()
        assert page.locator(".bars").count() == page.locator(".slices").count() == 1
