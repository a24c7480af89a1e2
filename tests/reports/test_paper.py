from xml.etree import ElementTree

import numpy as np
import pytest
from PIL import Image

from demand_bids import load


@pytest.fixture(scope="module")
def group(study):
    return next(each for each in load(study).groups if each.entities["desc"] == "demand")


def words(path):
    return [text.text for text in ElementTree.parse(path).iter("{http://www.w3.org/2000/svg}text")]


def test_a_tree_has_each_network_and_each_links_support_as_text(study, tmp_path):
    run = load(study).runs[0]
    written = words(run.save_figure(tmp_path / "tree.svg"))
    table = run.networks
    numbers = {f"{row.layer}.{row.component}" for row in table.itertuples()}
    assert numbers <= {text.split()[0] for text in written}
    supports = sorted(f"{support:.0%}" for support in table["support"].dropna())
    links = [text.split()[0] for text in written if text.split()[0].endswith("%")]
    assert supports and sorted(links) == sorted([*supports, "30%", "100%"])


def test_a_network_is_found_by_name_and_its_name_stays_text(group, markup, tmp_path):
    row = next(group.networks.query("template == @markup and role == 'canonical'").itertuples())
    number = f"{row.layer}.{row.component}"
    by_name = group.save_figure(tmp_path / "a.svg", markup)
    assert f"{number} {markup}" in words(by_name)
    assert group.save_figure(tmp_path / "b.svg", number).read_bytes() == by_name.read_bytes()


def test_a_png_is_two_columns_wide_and_colours_less_at_a_higher_threshold(group, tmp_path):
    areas = []
    for threshold in (0.2, 0.7):
        image = Image.open(group.save_figure(tmp_path / "a.PNG", "1.1", threshold=threshold))
        assert image.width / image.info["dpi"][0] * 25.4 == pytest.approx(180, abs=0.1)
        red, _, blue = np.asarray(image.convert("RGB"), dtype=int)[:-200].T
        areas.append((red > blue + 50).sum())
    assert areas[0] > 2 * areas[1] > 0


def test_a_pdf_embeds_its_font_and_no_date(group, tmp_path):
    content = group.save_figure(tmp_path / "a.pdf", "2.1").read_bytes()
    assert content.startswith(b"%PDF") and b"/FontFile2" in content
    assert b"CreationDate" not in content


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("a.jpg", {}, r"\.png, \.svg or \.pdf"),
        ("a.png", {"threshold": 30}, "from 0 to below 1"),
        ("a.png", {"network": "3.1"}, "'1.1' to '1.8', '2.1' to '2.2', or one of"),
        ("a.png", {"network": 1.1}, "no network 1.1"),
    ],
)
def test_a_faulty_request_is_explained_and_writes_nothing(group, tmp_path, name, options, message):
    with pytest.raises(ValueError, match=message):
        group.save_figure(tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
