import shutil

from demand_bids.derivatives.group_records import find_group_records, read_comparison
from demand_bids.reports.group import write_group_report
from demand_bids.reports.page import number
from tests.support.datasets import succeed


def test_the_page_shows_the_figures_of_the_tables(study, visit, markup):
    record = find_group_records(study)[0]
    with visit(study / "group.html") as page:
        assert markup in page.inner_text("h1")
        section = page.locator(f"section[id$='desc-{record.method}']")
        rows = section.locator("table").first.locator("tbody tr").all()
        for row, scores in zip(rows, record.table("reproducibility").itertuples(), strict=True):
            cells = row.locator("td").all_inner_texts()
            assert cells[0].startswith(scores.design) and cells[1] == scores.fit
            assert cells[4].startswith(number(scores.within))
            assert cells[5].startswith(number(scores.between))
        for title, expected in (
            ("Within and between people", 4),
            ("Identification", 4),
            ("Against motion", 4),
            ("Each network of layer", 4),
            ("Ranks of layer", 2),
            ("Similarity to the templates", 1),
            ("Reconstruction accuracy", 1),
        ):
            assert section.locator(f"svg[aria-label^='{title}']").count() == expected, title
        assert section.locator("img[alt^='ICC map']").count() == 8 + 2
        assert "not a second visit" not in section.inner_text()


def test_the_run_table_leads_to_each_run_and_gives_reasons(study, visit):
    reason = find_group_records(study)[0].table("runs")["reason"].dropna().iloc[0]
    with visit(study / "group.html") as page:
        row = page.locator("tr", has_text="sub-03").filter(has_text="ses-2").first
        assert reason in row.inner_text()
        row.locator("a").click()
        page.wait_for_url("**/sub-03.html#*")
        assert "ses-2" in page.locator("section:target h2").inner_text()


def test_methods_are_compared_with_paired_intervals(study, visit):
    comparison = read_comparison(study, find_group_records(study)[0].name)
    with visit(study / "group.html") as page:
        section = page.locator("section[id$='comparison']")
        assert section.locator("svg").count() == comparison["measure"].nunique() >= 4
        section.locator("summary").click()
        rows = section.locator("tbody tr").all_inner_texts()
        for text, row in zip(rows, comparison.itertuples(), strict=True):
            low, high = number(row.difference_ci_low, 3), number(row.difference_ci_high, 3)
            assert f"{number(row.difference, 3)} [{low}, {high}]" in text


def test_redrawing_gives_the_same_bytes(study, tmp_path):
    copy = shutil.copytree(study, tmp_path / "copy")
    (copy / "group.html").unlink()
    assert write_group_report(copy).read_bytes() == (study / "group.html").read_bytes()


def test_one_run_of_one_person_says_that_its_figures_come_from_halves(
    one_run, clean_output, tmp_path, visit
):
    copy = shutil.copytree(clean_output, tmp_path / "copy")
    succeed(one_run, copy, "group")
    with visit(copy / "group.html") as page:
        assert "not a second visit" in page.inner_text("main")
        assert page.locator("svg[aria-label^='Identification']").count() == 0
        notes = find_group_records(copy)[0].table("reproducibility")["note"].dropna()
        assert len(notes) and all(note in page.inner_text("main") for note in notes)


def test_people_are_paged_through_worst_first_and_on_through_their_pages(study, visit):
    record = find_group_records(study)[0]
    runs = record.table("runs")
    people = runs.groupby("participant_id")
    worst = {
        "mean_fd": -people["mean_fd"].max(),
        "kept": (runs["volumes_kept"] / runs["volumes"]).groupby(runs["participant_id"]).min(),
        **{key: people[key].min() for key in ("coverage", "explained_variance", "split_half_r")},
    }
    with visit(study / "group.html") as page:
        section = page.locator(f"section[id$='desc-{record.method}']")
        person, forward = section.locator(".people p b"), section.get_by_label("Next person")
        assert person.inner_text() == "sub-03"
        assert runs["reason"].dropna().iloc[0] in section.locator(".people").inner_text()
        for measure, values in worst.items():
            section.get_by_label("worst first by").select_option(measure)
            order = list(values.sort_values(kind="stable").index)
            rows = section.locator(".runs td:first-child").all_inner_texts()
            assert list(dict.fromkeys(rows)) == order and person.inner_text() == order[0]
        for name in order[1:]:
            forward.click()
            assert person.inner_text() == name
            assert number(values[name]) == section.locator(".strips b").last.inner_text()
        assert forward.is_disabled()
        section.get_by_label("Previous person").click()
        section.get_by_role("link", name="Page through").click()
        for link, place in (("Next", 1), ("Previous", 2)):
            page.wait_for_url(f"**/{order[place]}.html#*")
            assert f"{place + 1} of 3" in page.inner_text(".tour")
            page.get_by_role("link", name=f"{link} person").click()
        page.wait_for_url(f"**/{order[1]}.html#*")
