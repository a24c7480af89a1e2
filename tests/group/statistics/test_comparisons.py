"""The command, on the planted effects of tests/support/clinic.py."""

import numpy as np
import pytest
from scipy import stats

from tests.support.clinic import AUD, DAN, DMN, PATCH, PEOPLE, SM
from tests.support.datasets import contents, demand, info, only, rewrite_table, succeed, table
from tests.support.parcels import MAPS, NAMES

TWO = "diagnosisSCHZCONTROL"
HELD = ["--covariates", "age", "gender", "--permutations", 500]


@pytest.fixture(scope="module")
def number(compared):
    """Each planted network's component in layer 1."""
    maps = table(compared[0] / "group", "*scale-1_desc-demand_components.tsv").iloc[:, 1:]
    return (MAPS @ maps.to_numpy()).argmax(axis=1) + 1


def rows(out, label, query="layer == 1"):
    return table(out, f"*_contrast-{label}_desc-demand_tests.tsv").query(query)


def strongest(out, label, measure):
    found = rows(out, label, f"layer == 1 and measure == '{measure}'")
    return found.loc[found["statistic"].abs().idxmax()]


def test_the_table_has_every_network_and_pair_of_every_layer(compared):
    tests = rows(compared[0], TWO, "n == 20")
    promised = "measure motion layer component partner effect statistic p_fwe n"
    assert list(tests)[:9] == promised.split()
    assert tests.groupby(["measure", "layer"]).size().to_dict() == {
        **{(measure, 1): 4 for measure in ("maps", "amplitude")},
        **{(measure, 2): 2 for measure in ("maps", "amplitude")},
        ("connectivity", 1): 12,
        ("connectivity", 2): 2,
    }
    assert set(tests["motion"]) == {"unadjusted"}
    assert "no run has a framewise displacement" in compared[1]


@pytest.mark.parametrize("label", [TWO, "diagnosis"])
def test_the_patch_and_the_coupling_are_found_but_not_the_gain(compared, number, label):
    patch, link = (strongest(compared[0], label, name) for name in ("maps", "connectivity"))
    assert (patch["component"], patch["point"]) == (number[DMN], NAMES[PATCH])
    assert {link["component"], link["partner"]} == {number[SM], number[AUD]}
    assert max(patch["p_fwe"], link["p_fwe"]) <= 0.05
    assert strongest(compared[0], label, "amplitude")["p_fwe"] > 0.05


def test_the_effect_is_the_first_level_less_the_second(compared, number):
    link = rows(compared[0], TWO, "layer == 1 and correlation == 'full' and p_fwe <= 0.05").iloc[0]
    assert link["ci_low"] < link["effect"] == pytest.approx(np.arctanh(0.6), abs=0.15)
    maps = {
        name: table(compared[0], f"*-{TWO}_scale-1_stat-{name}_*statmap.tsv").set_index("parcel")
        for name in ("effect", "t", "p")
    }
    cell, row = (NAMES[PATCH], f"component_{number[DMN]:02}"), strongest(compared[0], TWO, "maps")
    assert row["effect"] > 0
    found = [each.loc[cell] for each in maps.values()]
    np.testing.assert_allclose(found, row[["effect", "statistic", "p_fwe"]].tolist(), rtol=1e-3)
    assert (maps["p"] <= 0.05).to_numpy().mean() < 0.05


@pytest.mark.parametrize(
    ("label", "network", "effect", "n"),
    [("age", DAN, 1 / 30, 24), ("sessionpostpre", AUD, np.log(1.5), 12)],
)
def test_a_slope_and_a_paired_change(compared, number, label, network, effect, n):
    row = strongest(compared[0], label, "amplitude")
    assert (row["component"], row["n"]) == (number[network], n)
    assert row["effect"] == pytest.approx(effect, rel=0.3)
    assert row["p_fwe"] <= 0.05


def test_those_without_a_second_session_are_named(compared):
    assert "Left out (a session is missing): sub-02, sub-04" in compared[1]


def test_features_give_scipys_statistic(clinic, again, number):
    features = table(again, "task-rest*_desc-demand_features.tsv")
    assert features.shape == (36, 2 + 6 + 2 * 7) and features.notna().all(axis=None)
    succeed(clinic[0], again, "group", "--compare", "session=pre,post", "--permutations", 100)
    first, second = sorted(number[[SM, AUD]])
    column = features.pivot(index="participant_id", columns="session_id").dropna()[
        f"partial_1_{first:02}_{second:02}"
    ]
    query = (
        f"layer == 1 and correlation == 'partial' and component == {first} and partner == {second}"
    )
    expected = stats.ttest_rel(*np.arctanh([column["ses-pre"], column["ses-post"]])).statistic
    assert rows(again, "sessionprepost", query)["statistic"].item() == pytest.approx(expected, 1e-2)


def test_the_exported_design_and_maps_give_the_finding(compared, number):
    def read(ending, **options):
        return np.loadtxt(only(compared[0], f"*-{TWO}_{ending}"), ndmin=2, **options)

    design, contrasts = (read(f"*_design.{kind}", skiprows=3) for kind in ("mat", "con"))
    maps = read(f"scale-1_*_component{number[DMN]:02}.csv", delimiter=",")
    assert (
        only(compared[0], f"*-{TWO}_*design.mat")
        .read_text()
        .startswith("/NumWaves 4\n/NumPoints 20\n/Matrix\n")
    )
    effects = contrasts @ np.linalg.lstsq(design, maps)[0]
    assert effects[0].argmax() == effects[1].argmin() == PATCH
    assert effects[0].max() == pytest.approx(strongest(compared[0], TWO, "maps")["effect"], 0.05)
    assert read("*variancegroups.csv").ravel().tolist() == [1] * 10 + [2] * 10
    assert read("*mask.csv", delimiter=",").shape == (1, len(NAMES))
    assert only(compared[0], "*-diagnosis_*design.fts").read_text().endswith("1 1 0 0 0 0\n")


def test_a_further_comparison_leaves_the_rest_and_keeps_text_as_text(bids, again, monkeypatch):
    monkeypatch.undo()
    before = contents(again / "group")
    arms = ["<img src=x onerror=alert(1)>"] * 10 + ["{{ 7 * 7 }} & co"] * 10 + [None] * 4
    people = PEOPLE.assign(**{"<i>arm": arms, "few": [None] * 18 + list("AAABBB")})
    people.to_csv(bids / "participants.tsv", sep="\t", index=False)
    log = succeed(bids, again, "group", "--compare", "<i>arm", "few", "--permutations", 500).log
    assert "already finished" in log and "is n/a): sub-21, sub-22, sub-23, sub-24." in log
    assert contents(again / "group").items() > before.items()
    page = (again / "group.html").read_text()
    assert "<img src=x" not in page and "<i>arm" not in page
    assert "&lt;img src=x" in page and "{{ 7 * 7 }} &amp; co" in page
    assert page.count("Methods of this comparison") == 6 and "Spatial map" in page
    assert page.count("No difference was found") == 1 and "With only 3 people in a group" in page


def test_a_stored_comparison_follows_the_table_but_yields_to_no_other_question(bids, again):
    command = (bids, again, "group", "--compare", "diagnosis=SCHZ,CONTROL")
    assert "Skipping --compare" in succeed(*command, *HELD).log
    refused = demand(*command)
    assert refused.code and "--overwrite" in refused.log
    rewrite_table(bids / "participants.tsv", lambda people: people.iloc[1:])
    assert "Left out (not in participants.tsv): sub-01." in succeed(*command, *HELD).log
    assert set(rows(again, TWO)["n"]) == {19}
    assert not list(again.rglob(f"*-{TWO}_*design.mat"))
    assert info(again, "*-age_*tests.json")["Covariates"] == ["gender"]


def test_another_model_takes_its_comparisons_with_it(bids, again):
    succeed(
        bids,
        again,
        "group",
        "--ranks",
        3,
        "--overwrite",
    )
    assert not list(again.rglob("*contrast-*"))
    assert table(again, "*features.tsv").shape == (36, 2 + 3 + 6)
