import shutil

import nibabel as nib
import numpy as np
import pytest
from playwright.sync_api import expect

from demand_bids.derivatives.records import find_run_records
from demand_bids.reports import viewer
from demand_bids.reports.networks import to_peak
from demand_bids.reports.packing import pack
from demand_bids.reports.participant import write_participant_report
from tests.support import parcels
from tests.support.datasets import describe, only, succeed, write_cifti
from tests.support.grayordinates import patch_series, patches

# For each canvas, the warm and the blue pixels: their number, and their centre as shares of the
# width and the height.
_COLOURED = """canvases => canvases.map(canvas => {
    const {width, height} = canvas;
    const {data} = canvas.getContext('2d').getImageData(0, 0, width, height);
    const sums = {warm: [0, 0, 0], blue: [0, 0, 0]}, kinds = [sums.blue, null, sums.warm];
    for (let pixel = 0; pixel < width * height; pixel++) {
        const sum = kinds[Math.sign(data[4 * pixel] - data[4 * pixel + 2]) + 1];
        if (sum) [1, pixel % width / width, pixel / width / height].forEach((x, i) => sum[i] += x);
    }
    const mean = ([n, x, y]) => ({n, across: x / (n || 1), down: y / (n || 1)});
    return [canvas.ariaLabel, {warm: mean(sums.warm), blue: mean(sums.blue)}];
})"""


def explore(page, position=0):
    card = page.locator(".card").nth(position)
    card.get_by_role("button", name="Explore").click()
    card.locator(".viewer").wait_for()
    return card


def coloured(card):
    return dict(card.locator("canvas").evaluate_all(_COLOURED))


def area(card, colour="warm"):
    return sum(canvas[colour]["n"] for canvas in coloured(card).values())


def readout(card):
    return card.locator("[data-part=readout]").inner_text().replace("−", "-").split(" · ")


def click(canvas, across, down):
    box = canvas.bounding_box()
    canvas.click(position={"x": across * box["width"], "y": down * box["height"]})


def check_readout(card, record, values):
    """The value that the viewer gives is that of the stored map at the place that it gives."""
    place, words = readout(card)
    position = np.array(place.removesuffix(" mm").split(", "), dtype=float)
    distances = np.abs(record.geometry.coordinates() - position).max(axis=1)
    if distances.min() > 0.51:
        assert words == "no voxel was analysed here"
    elif abs(percent := round(100 * values[distances.argmin()])) < 5:
        assert words == "under 5% of the peak"
    else:
        assert words == f"{percent}% of the peak"
    return position, words


def test_slices_start_at_the_peak_and_follow_sliders_and_clicks(layered, visit):
    record = find_run_records(layered, "01")[0]
    values = to_peak(record.maps(1))[1]
    with visit(layered / "sub-01.html") as page:
        card = explore(page, 1)
        assert not card.locator(".pictures").is_visible()
        peak, _ = check_readout(card, record, values)
        assert peak == pytest.approx(record.geometry.coordinates()[values.argmax()], abs=0.51)
        for axis, name in enumerate(("Sagittal", "Coronal", "Axial")):
            before = coloured(card)[f"{name} slice"]
            card.get_by_label(f"{name} position").press("ArrowRight")
            position, _ = check_readout(card, record, values)
            assert position - peak == pytest.approx(12 * (np.arange(3) <= axis))
            assert coloured(card)[f"{name} slice"] != before

        axial = card.get_by_label("Axial slice")
        click(axial, 0.3, 0.25)
        (x, y, z), _ = check_readout(card, record, values)
        assert x < -20 and y > 20 and z == position[2]
        click(axial, 0.01, 0.01)
        assert check_readout(card, record, values)[1].startswith("no voxel")
        card.get_by_role("button", name="Close").click()
        assert card.locator(".pictures").is_visible() and not page.locator(".viewer").count()


def test_the_threshold_and_the_outlines_show_the_voxels_that_they_should(layered, visit):
    record = find_run_records(layered, "01")[0]
    table, places = record.networks, record.geometry.coordinates()
    row = next(table.dropna(subset=["template", "parent"]).itertuples())
    values = to_peak(record.maps(1))[row.Index]
    in_slice = places[:, 2] == places[values.argmax(), 2]
    with visit(layered / "sub-01.html") as page:
        card = explore(page, row.Index)
        outline, axial = card.get_by_label("Outline"), card.get_by_label("Axial slice")
        assert outline.locator("option:checked").inner_text() == f"Template {row.template}"
        template = coloured(card)["Axial slice"]["blue"]
        outline.select_option("Parent")
        assert (
            outline.locator("option:checked").inner_text().startswith(f"Parent 2.{row.parent:.0f}")
        )
        parent = coloured(card)["Axial slice"]["blue"]
        assert parent["n"] > 0 < template["n"] and parent != template
        outline.select_option("none")
        assert area(card, "blue") == 0

        areas = []
        for level in (10, 30, 80):
            card.get_by_label("Threshold").fill(str(level))
            areas.append(area(card))
        assert areas[0] > areas[1] > areas[2] > 0
        assert "80% 100% of the peak" in " ".join(card.locator(".scale").inner_text().split())

        # The centre of the colour is the centre of the voxels that pass, so nothing is mirrored.
        card.get_by_label("Threshold").fill("40")
        warm = coloured(card)["Axial slice"]["warm"]
        click(axial, warm["across"], warm["down"])
        centre = places[in_slice & (values > 0.4)].mean(axis=0)
        assert check_readout(card, record, values)[0] == pytest.approx(centre, abs=12)


def test_next_and_previous_keep_the_settings_and_follow_the_order_on_the_page(layered, visit):
    with visit(layered / "sub-01.html") as page:
        page.get_by_label("Sort by").select_option("split_half_r")
        titles = page.locator(".card h5").all_inner_texts()
        page.locator(".card .pictures").first.click()
        page.get_by_label("Threshold").fill("55")
        page.get_by_label("Outline").select_option("none")
        for button, title in (
            ("Next", titles[1]),
            ("Previous", titles[0]),
            ("Previous", titles[-1]),
        ):
            page.get_by_label(f"{button} network").click()
            expect(page.locator(".explored h5")).to_have_text(title)
            expect(page.get_by_label(f"{button} network")).to_be_in_viewport()
        assert page.get_by_label("Threshold").input_value() == "55"
        assert page.get_by_label("Outline").input_value() == "none"


def test_cifti_has_six_views_of_the_cortex_above_slices_of_the_subcortex(tmp_path, visit):
    describe(tmp_path / "bids")
    write_cifti(tmp_path / "bids", "01", patch_series(0), patches())
    succeed(tmp_path / "bids", tmp_path / "out", "participant", "--ranks", 4, "--smoothing-fwhm", 0)
    record = find_run_records(tmp_path / "out", "01")[0]
    visual, motor, right_thalamus, _ = record.maps(1).reshape(4, 4, 100).sum(axis=2).argmax(axis=0)
    with visit(tmp_path / "out" / "sub-01.html") as page:
        card = explore(page, visual)
        seen = {name: canvas["warm"] for name, canvas in coloured(card).items()}
        assert seen["L medial"]["n"] > 100 > seen["L lateral"]["n"]
        assert seen["L medial"]["across"] < 0.3
        click(
            card.get_by_role("img", name="L medial"),
            seen["L medial"]["across"],
            seen["L medial"]["down"],
        )
        place, words = readout(card)
        assert place == "L medial" and int(words.split("%")[0]) > 50

        card, seen = explore(page, motor), {}
        for view in ("lateral", "medial", "dorsal", "ventral", "anterior", "posterior"):
            card.get_by_label("View").select_option(view)
            seen[view] = coloured(card)[f"L {view}"]["warm"]
        assert seen["lateral"]["down"] < 0.3 and seen["dorsal"]["n"] > 100
        assert seen["dorsal"]["across"] < 0.5 and seen["medial"]["n"] == seen["ventral"]["n"] == 0

        card = explore(page, right_thalamus)
        assert int(readout(card)[0].split(",")[0]) > 0
        assert coloured(card)["Axial slice"]["warm"]["across"] > 0.5


@pytest.mark.parametrize("atlas", [True, False])
def test_parcels_are_listed_by_name_above_the_threshold(tmp_path, visit, markup, atlas):
    bids, names = tmp_path / "bids", [f"{name} </script>{markup}" for name in parcels.NUMBERS]
    describe(bids)
    parcels.write_xcpd(bids, "01", parcels.series(), header=parcels.NAMES if atlas else names)
    image = nib.load(only(bids, "*_dseg.nii.gz"))
    if not atlas:
        shutil.rmtree(bids / "atlases")
    succeed(bids, tmp_path / "out", "participant", "--ranks", 4)
    record = find_run_records(tmp_path / "out", "01")[0]
    percents = np.rint(100 * to_peak(record.maps(1))[0]).astype(int)
    labels = [record.geometry.labels[cell] for cell in record.geometry.cells]
    with visit(tmp_path / "out" / "sub-01.html") as page:
        card, areas = explore(page), []
        listed = card.locator("[data-part=parcels]")
        for level in (90, 30):
            card.get_by_label("Threshold").fill(str(level))
            passing = np.flatnonzero(percents > level)
            expected = {f"{labels[point]} ({percents[point]}%)" for point in passing}
            assert set(listed.locator("option").all_text_contents()) == expected
            areas.append(area(card))
        assert 0 < areas[0] < areas[1]
        point = passing[percents[passing].argmin()]
        listed.select_option(label=f"{labels[point]} ({percents[point]}%)")
        assert readout(card)[1:] == [labels[point], f"{percents[point]}% of the peak"]
        if atlas:
            place = np.array(readout(card)[0].removesuffix(" mm").split(", "), dtype=float)
            voxel = np.rint(nib.affines.apply_affine(np.linalg.inv(image.affine), place))
            assert image.get_fdata()[tuple(voxel.astype(int))] == parcels.NUMBERS[point]
        else:
            card.get_by_label("Position").fill("7")
            assert readout(card)[:2] == ["bar 8", names[7]]
            click(card.locator("canvas"), 20.5 / len(names), 0.5)
            assert readout(card)[:2] == ["bar 21", names[20]]


def test_a_references_network_is_explored_under_the_references_outline(
    one_run, study, tmp_path, visit
):
    succeed(one_run, tmp_path, "participant", "--ranks", 4, "--reference", study)
    record = find_run_records(tmp_path, "01")[0].reference
    values = record.maps(1)[0]
    with visit(tmp_path / "sub-01.html") as page:
        card = explore(page, 4)
        assert card.locator("h5").inner_text().startswith("Reference 1.1")
        check_readout(card, record, values / np.abs(values).max())
        outline = card.get_by_label("Outline").locator("option:checked")
        assert outline.inner_text().startswith("The reference's 1.1") and area(card, "blue")


def test_each_run_of_a_page_has_its_own_maps_and_shares_the_anatomy(study, visit):
    records = find_run_records(study, "01")
    with visit(study / "sub-01.html") as page:
        for position in (0, 3):
            card, record = explore(page, 10 * position + 1), records[position]
            check_readout(card, record, to_peak(record.maps(1))[1])
        assert len(records) < page.locator("script[id^=array]").count() < 3 * len(records)


def test_maps_that_take_too_much_room_lose_their_weakest_values(redrawable, monkeypatch, visit):
    monkeypatch.setattr(viewer, "FLOORS", (5, 40))
    monkeypatch.setattr(viewer, "MAP_CHARACTERS", 100)
    with visit(write_participant_report(redrawable, "01")) as page:
        card = explore(page)
        slider = card.get_by_label("Threshold")
        assert slider.get_attribute("min") == slider.input_value() == "40" and area(card)


def test_an_array_is_packed_in_the_fewest_bytes_that_hold_it():
    widths = [pack(np.array(ends)).width for ends in ([-128, 127], [128], [-129], [0, 32_768], [])]
    assert widths == [1, 2, 2, 4, 1]
