"""Sorting, filtering and marking networks on a page."""

import shutil

import pytest
from playwright.sync_api import expect

from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.records import find_run_records
from demand_bids.networks.labels import read_labels
from demand_bids.reports.participant import write_participant_report


def shown(page):
    return [title.split()[0] for title in page.locator(".card:visible h5").all_inner_texts()]


def numbers(table):
    return [f"{row.layer}.{row.component}" for row in table.itertuples()]


def save(page, root, section=None):
    """Do as the page says, and give the file."""
    with page.expect_download() as download:
        (section or page).get_by_role("button", name="Save labels").click()
    path = root / page.locator("[data-part=saved]:visible code").first.inner_text()
    assert download.value.suggested_filename == path.name
    download.value.save_as(path)
    return path


def test_networks_are_sorted_and_filtered_as_their_table_says(layered, visit):
    table = find_run_records(layered, "01")[0].networks
    with visit(layered / "sub-01.html") as page:
        for order in ("split_half_r", "-split_half_r", "-r", "parent", "support", "component"):
            page.get_by_label("Sort by").select_option(order)
            rising = [True, not order.startswith("-")]
            ordered = table.sort_values(["layer", order.lstrip("-")], ascending=rising)
            assert shown(page) == numbers(ordered), order
        page.get_by_label("Sort by").select_option("name")
        first = table[table["layer"] == 1].sort_values("template", kind="stable")
        assert shown(page)[: len(first)] == numbers(first)
        page.get_by_label("Sort by").select_option("component")

        page.get_by_label("Artefact", exact=True).nth(2).check()
        marked = table.index == 2
        flagged = table["artefact"].notna() | marked
        named = (table["template"].notna() | (table["role"] == "meta")) & ~flagged
        kinds = {"named": named, "unnamed": ~named, "artefacts": flagged, "sound": ~flagged}
        for kind, rows in (
            kinds | {"unreliable": table["split_half_r"] < 0.3, "marked": marked}
        ).items():
            page.get_by_label("Show").select_option(kind)
            assert shown(page) == numbers(table[rows]), kind
        assert f"1 of {len(table)} shown" in page.inner_text(".toolbar")

        page.get_by_label("Show").select_option("all")
        row = next(table[named].itertuples())
        page.get_by_label("Find").fill(row.template.lower())
        titles = page.locator(".card:visible h5").all_inner_texts()
        assert titles and all(row.template in title for title in titles)
        page.get_by_label("Find").fill("1.2")
        assert shown(page) == ["1.2"]
        page.locator(".tree a[href$='_1_1']").click()
        expect(page.locator(".card:target h5")).to_be_in_viewport()
        assert shown(page) == numbers(table)


def test_marks_come_back_as_typed_and_survive_the_next_round(redrawable, visit, markup):
    typed = [f"</script>{markup}", '"a, b"; c', "=1+1", "'@home", " 左\u00a0 007\t🧠\x07"]
    names = [*typed[:4], "左 007 🧠"]
    with visit(redrawable / "sub-01.html") as page:
        for position, name in enumerate(typed):
            page.get_by_label("Name", exact=True).nth(position).fill(name)
        page.get_by_label("Artefact", exact=True).nth(5).check()
        assert "6 unsaved" in page.inner_text(".toolbar")
        path = save(page, redrawable)
        assert "unsaved" not in page.inner_text(".toolbar")
    assert "\t'=1+1\t" in path.read_text()
    record = find_run_records(redrawable, "01")[0]
    assert {label.fit for label in read_labels(path).values()} == {record.fit_id}
    assert list(record.networks["template"][:5]) == names
    assert record.networks["artefact"][5] == "user"

    with visit(write_participant_report(redrawable, "01")) as page:
        titles = page.locator(".card h5").all_text_contents()
        assert titles[:5] == [f"1.{k} {name}" for k, name in enumerate(names, 1)]
        artefact = page.get_by_label("Artefact", exact=True).nth(5)
        assert artefact.is_checked()
        page.get_by_label("Name", exact=True).nth(5).fill("Mine")
        assert not artefact.is_checked()
        page.get_by_label("Name", exact=True).nth(0).fill("none")
        save(page, redrawable)
    table = record.networks[:6].fillna({"template": ""})
    assert list(table["template"]) == ["", *names[1:], "Mine"] and table["artefact"].isna().all()


def test_a_groups_marks_reach_that_method_alone(study, tmp_path, visit):
    copy = shutil.copytree(study, tmp_path / "copy")
    with visit(copy / "group.html") as page:
        section = page.locator("section[id$='desc-dica']")
        section.get_by_label("Name", exact=True).nth(9).fill("Mine")
        save(page, copy, section)
    names = {r.method: r.networks["template"].iloc[9] for r in find_group_records(copy)}
    assert names["dica"] == "Mine" != names["demand"]


def test_a_name_that_the_table_cannot_hold_is_refused_and_no_mark_is_a_table_too(redrawable, visit):
    with visit(redrawable / "sub-01.html") as page:
        downloads = []
        page.on("download", lambda download: downloads.append(download))
        name = page.get_by_label("Name", exact=True).nth(1)
        name.fill("NA")
        page.get_by_label("Find").fill("1.1")
        page.get_by_role("button", name="Save labels").click()
        expect(name).to_be_focused()
        assert "reads as an empty cell" in page.locator(".card").nth(1).inner_text()
        name.fill("")
        assert read_labels(save(page, redrawable)) == {} and len(downloads) == 1


def test_leaving_with_unsaved_marks_needs_consent(layered, browser):
    with browser.new_context(offline=True) as context:
        page = context.new_page()
        page.goto((layered / "sub-01.html").as_uri())
        page.get_by_label("Artefact", exact=True).first.click()
        with page.expect_event("dialog") as dialog:
            page.close(run_before_unload=True)
        assert dialog.value.type == "beforeunload"
        dialog.value.accept()


@pytest.mark.parametrize("name", ["sub-01.html", "group.html"])
def test_a_page_reads_without_scripts_on_a_phone_and_in_print(study, browser, name):
    controls = "button:visible, select:visible, input:visible, canvas:visible"
    for scripts in (False, True):
        phone = {"viewport": {"width": 360, "height": 700}, "java_script_enabled": scripts}
        with browser.new_context(offline=True, **phone) as context:
            page = context.new_page()
            page.goto((study / name).as_uri())
            if scripts:
                page.locator(".explore").first.click()
                page.locator(".viewer").wait_for()
            assert page.evaluate("document.documentElement.scrollWidth") == 360
            assert (page.locator(controls).count() > 0) == scripts
            page.emulate_media(media="print")
            assert page.locator(controls).count() == 0
            pictures = page.locator(".card img[alt^=Network]:visible")
            assert pictures.count() == page.locator(".card").count() > 0
