"""Each fault is named before anything is fitted, and a spreadsheet's habits are no fault."""

import shutil

import pytest

from tests.support.clinic import PEOPLE
from tests.support.datasets import demand, succeed


def changed(column, row, value):
    people = PEOPLE.astype(object)
    people.loc[row, column] = value
    return people


FAULTS = {
    "column": (PEOPLE, "diagnose", "no column 'diagnose'"),
    "covariate": (PEOPLE, "diagnosis --covariates iq", "no column 'iq'"),
    "level": (PEOPLE, "diagnosis=BIPOLAR,CONTROL", "nobody has diagnosis = BIPOLAR"),
    "one level": (PEOPLE, "diagnosis=SCHZ", "two or more different levels"),
    "session": (PEOPLE, "session=late,pre", "nobody has session = late"),
    "small group": (changed("diagnosis", [22, 23], "n/a"), "diagnosis", "ADHD has 2 people"),
    "small coded group": (PEOPLE.assign(ill=[1] * 2 + [0] * 22), "ill", "fewer than 3"),
    "collinear": (
        PEOPLE.assign(months=PEOPLE["age"] * 12),
        "diagnosis --covariates age months",
        "is collinear with age",
    ),
    "decides": (
        PEOPLE.assign(site=list("A" * 10 + "BC" * 7)),
        "diagnosis=SCHZ,CONTROL --covariates site",
        "decides diagnosis",
    ),
    "itself": (PEOPLE, "age --covariates age", "decides age"),
    "text": (changed("age", 3, "forty"), "diagnosis --covariates age", "line 5, column age"),
    "text in a slope": (changed("age", 3, "89+"), "age", "line 5, column age"),
    "case": (changed("diagnosis", 3, "Schz"), "diagnosis", "differ only in letter case"),
    "two rows": (PEOPLE.iloc[[*range(24), 4]], "diagnosis", "more than one row for sub-05"),
    "few flips": (PEOPLE, "diagnosis --permutations 10", "can give no finding"),
}


@pytest.mark.parametrize(("people", "words", "message"), FAULTS.values(), ids=FAULTS)
def test_a_fault_is_named_first(clinic, bids, people, words, message):
    people.to_csv(bids / "participants.tsv", sep="\t", index=False)
    result = demand(bids, clinic[1], "group", "--compare", *words.split())
    assert result.code and message in result.log
    assert not (clinic[1] / "group").exists()


def test_no_table(clinic, bids):
    (bids / "participants.tsv").unlink()
    result = demand(bids, clinic[1], "group", "--compare", "age")
    assert result.code and "participants.tsv, which does not exist" in result.log


@pytest.mark.parametrize(
    "saving",
    [
        {"sep": ";", "decimal": ",", "encoding": "utf-8-sig", "lineterminator": "\r\n"},
        {"sep": "\t", "encoding": "utf-16", "quoting": 1},
    ],
)
def test_a_spreadsheets_table_asks_the_same_question(bids, compared, tmp_path, saving):
    people = PEOPLE.assign(participant_id=range(1, 25)).rename(columns=str.capitalize)
    people[::-1].to_csv(bids / "participants.tsv", index=False, **saving)
    out = shutil.copytree(compared[0], tmp_path / "out")
    options = ["--covariates", "gender", "age", "--permutations", 500]
    assert (
        "Skipping --compare" in succeed(bids, out, "group", "--compare", "diagnosis", *options).log
    )
