"""Where people do not differ, nothing may tell them apart."""

import shutil

import numpy as np
import pytest

from demand_bids.simulation.cohort import simulate_cohort
from tests.support.datasets import TINY, info, only, rewrite_image, succeed, table, volumes

N_PEOPLE = 9


def assert_at_chance(results, designs):
    rows = table(results, "*reproducibility.tsv").query("design in @designs and layer == 1")
    assert len(rows) == 2 * len(designs)
    assert rows["difference"].abs().max() < 0.03
    assert abs(rows["difference"].mean()) < 0.01
    # Three standard errors of a rate over this many people.
    chance = 1 / rows["n"].min()
    assert rows["identification"].max() < chance + 3 * np.sqrt(chance * (1 - chance) * chance)
    return rows


def analyse(root, out, *options):
    succeed(root, out, "participant", *options)
    succeed(root, out, "group")


@pytest.fixture(autouse=True)
def few_draws(monkeypatch):
    monkeypatch.setattr("demand_bids.group.models.MAX_DRAWS", 2)


def test_pure_noise(tmp_path, out):
    simulate_cohort(tmp_path / "bids", n_people=N_PEOPLE, n_sessions=1, **TINY)
    rng = np.random.default_rng(0)
    for path in sorted(tmp_path.rglob("*_bold.nii.gz")):
        rewrite_image(path, lambda values: rng.standard_normal(values.shape, dtype=np.float32))
    analyse(tmp_path / "bids", out, "--ranks", "6")
    rows = assert_at_chance(out, ["split-half"])
    assert (rows["within"] - rows["null"]).abs().max() < 0.05


@pytest.mark.slow
def test_people_who_share_their_maps_but_not_their_masks(tmp_path, out):
    simulate_cohort(tmp_path / "bids", n_people=N_PEOPLE, individuality=0, **TINY)
    rng = np.random.default_rng(0)
    for person in sorted(tmp_path.glob("bids/sub-*")):
        holes = rng.random(volumes(person, "*ses-1*mask.nii.gz").shape) > 0.15
        for path in person.rglob("*mask.nii.gz"):
            rewrite_image(path, lambda mask, holes=holes: mask * holes)
    analyse(tmp_path / "bids", out, "--ranks", "8")
    rows = assert_at_chance(out, ["split-half", "retest"])
    assert rows.query("design == 'retest'")["within"].min() > 0.5


def test_shuffled_retest_labels(copy, group_output):
    root, results = copy
    for person in range(1, 5):
        shutil.rmtree(results / f"sub-0{person}" / "ses-2")
    images = sorted(root.glob("sub-*/ses-2/func/*"))
    for path, content in [(path, path.read_bytes()) for path in images]:
        label = path.name[:6]
        target = str(path).replace(label, f"sub-0{int(label[-1]) % 4 + 1}")
        type(path)(target).write_bytes(content)
    analyse(root, results)
    true, shuffled = (
        table(folder, "*reproducibility.tsv").query("design == 'retest' and layer == 1")
        for folder in (group_output, results)
    )
    assert true["identification"].min() == 1
    assert shuffled["identification"].max() <= 0.25
    assert shuffled["difference"].max() < 0.01 < true["difference"].min()


def test_a_half_knows_nothing_of_the_other(dataset, clean_output, out):
    def disturb(values):
        values[..., 50:] = values[..., :49:-1]

    rewrite_image(only(dataset, "*_bold.nii.gz"), disturb)
    succeed(dataset, out, "participant")
    first, second = (f"*scale-1*Half{half}_components.nii.gz" for half in (1, 2))
    np.testing.assert_allclose(volumes(out, first), volumes(clean_output, first), atol=0.01)
    assert only(out, second).read_bytes() != only(clean_output, second).read_bytes()


def test_noise_with_automatic_ranks_gets_warnings_and_no_figures(dataset, out):
    rng = np.random.default_rng(0)
    rewrite_image(only(dataset, "*_bold.nii.gz"), lambda values: rng.random(values.shape))
    analyse(dataset, out)
    assert info(out)["Ranks"] == info(out, "task*decomposition.json")["Ranks"] == []
    assert "noise" in " ".join(info(out)["Warnings"])
    assert table(out, "*reproducibility.tsv")["within"].isna().all()
