import shutil

import pandas as pd
import pytest

import demand_bids
from demand_bids.derivatives.records import iter_run_records
from tests.support.datasets import contents, demand, only, succeed

MARKUP = "<b>mine</b> & {{7*7}}"


@pytest.fixture
def out(clean_output, tmp_path):
    return shutil.copytree(clean_output, tmp_path / "out")


def label(out, *rows, header="layer\tcomponent\ttemplate\tartefact", pattern="*_networks.tsv"):
    networks = only(out, pattern)
    path = networks.with_name(networks.name.replace("_networks", "_labels"))
    path.write_text("\n".join([header, *("\t".join(map(str, row)) for row in rows)]) + "\n")
    return path


def networks(out):
    return demand_bids.load(out).runs[0].networks.set_index(["layer", "component"])


def test_roles_names_and_the_report_follow_the_labels_without_the_images(dataset, out):
    before = networks(out)
    first, second, *others = before.query("layer == 1 and role == 'canonical'").index
    assert "THAL" not in set(before["template"])
    rows = [(*first, "", "yes"), (*second, "thal", ""), (*others[0], MARKUP, "")]
    label(out, *rows, (*others[1], "None", ""))
    stored = contents(out / "sub-01" / "func")
    for image in dataset.rglob("*_bold.nii.gz"):
        image.unlink()
    succeed(dataset, out, "participant", "--reports-only")
    assert contents(out / "sub-01" / "func") == stored

    after, page = networks(out), (out / "sub-01.html").read_text()
    assert after.loc[first, ["template", "role", "artefact"]].tolist() == [None, "other", "user"]
    assert pd.isna(after.loc[first, "parent"]) and after.loc[others[1], "template"] is None
    assert after.loc[second, ["template", "role"]].tolist() == ["THAL", "canonical"]
    assert after.loc[second, "r"] < before.loc[second, "r"]
    assert after.loc[others[0], "template"] == MARKUP
    assert "Left out of the tree" in page and "labelled by you" in page
    assert "&lt;b&gt;mine&lt;/b&gt; &amp; {{7*7}}" in page and MARKUP not in page
    assert 'title="thalamus"><span class="dot"' in page


def test_a_parent_whose_children_are_artefacts_is_no_longer_meta(out):
    before = networks(out)
    layer, parent = before.query("role == 'meta'").index[0]
    label(out, *((*child, "", "yes") for child in before[before["parent"] == parent].index))
    assert networks(out).loc[(layer, parent), "role"] != "meta"


def test_clearing_a_flag_gives_back_the_name_and_a_parent(out):
    before, path = networks(out), only(out, "*_networks.tsv")
    best = before.query("layer == 1 and role == 'canonical'")["parent_share"].idxmax()
    flagged = before.copy()
    flagged.loc[best, ["template", "role", "parent", "artefact"]] = [None, "other", None, "edge"]
    flagged.to_csv(path, sep="\t", na_rep="n/a")
    label(out, (*best, "", "no"))
    columns = ["template", "role", "parent", "artefact"]
    assert networks(out)[columns].equals(before[columns])


def test_labels_outlast_a_refit_but_hold_only_for_their_own_maps(one_run, out):
    path = label(out, (1, 8, "", "yes"), (1, 1, "mine", ""))
    backup = shutil.copy(path, path.with_suffix(".tsv.bak"))
    written = path.read_bytes()
    succeed(one_run, out, "participant", "--overwrite")
    assert networks(out).loc[(1, 1), "template"] == "mine"

    result = succeed(one_run, out, "participant", "--overwrite", "--ranks", "5", "2")
    assert path.read_bytes() == backup.read_bytes() == written
    assert "2 rows written for maps that have since been refitted" in result.log
    assert "since been refitted" in (out / "sub-01.html").read_text()
    assert "mine" not in set(networks(out)["template"])

    label(out, (1, 1, "mine", ""), (1, 2, "new", ""))
    assert {"mine", "new"} & set(networks(out)["template"]) == {"new"}
    fit = result.log.partition("then write ")[2].split()[0]
    label(out, (1, 1, "mine", fit), (1, 2, "new", "other"), header="layer\tcomponent\tname\tfit")
    assert {"mine", "new"} & set(networks(out)["template"]) == {"mine"}


def test_a_map_that_is_not_there_and_a_misnamed_table_are_reported(one_run, out):
    page, path = (out / "sub-01.html").read_bytes(), label(out, (1, 99, "DMN", ""))
    result = demand(one_run, out, "participant", "--reports-only")
    assert result.code and f"{path}, line 2: there is no map 1.99" in result.log
    assert (out / "sub-01.html").read_bytes() == page
    path.rename(path.with_suffix(".csv"))
    assert f"Save it as {path.name}" in succeed(one_run, out, "participant", "--reports-only").log


def test_a_group_of_the_first_release_takes_labels(format_1):
    bids, out = format_1 / "bids", format_1 / "out"
    group = demand_bids.load(out).groups[0]
    stem = "*".join(f"{key}-{value}" for key, value in group.entities.items())
    path = label(
        out / "group", (1, 1, "", "yes"), (1, 2, "mine", ""), pattern=f"{stem}_networks.tsv"
    )
    table = group.networks
    assert table["artefact"][0] == "user" and table["template"][1] == "mine"
    succeed(bids, out, "group", "--reports-only")
    assert "1.2 mine" in (out / "group.html").read_text() and path.is_file()


def test_a_labelled_artefact_is_no_templates_best_map(out):
    [record] = iter_run_records(out)
    row = networks(out).query("layer == 1")["r"].idxmax()
    position = record.info["Templates"].index(networks(out).loc[row, "nearest_template"])
    before = record.template_similarity()[0][position]
    label(out, (*row, "", "yes"))
    assert record.template_similarity()[0][position] < before - 0.1
