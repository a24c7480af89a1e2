import copy
import inspect
import re
from dataclasses import replace

import pytest

from demand_bids.decomposition.methods import METHODS
from demand_bids.derivatives.group_records import find_group_records
from demand_bids.derivatives.records import find_run_records
from demand_bids.reports.contrast_methods import describe_contrast
from demand_bids.reports.methods import citation, describe
from demand_bids.reports.references import REFERENCES


@pytest.fixture
def record(clean_output):
    return find_run_records(clean_output, "01")[0]


def changed(record, method="demand", **sections):
    info = copy.deepcopy(record.info)
    for key, value in sections.items():
        info[key] = info[key] | value if isinstance(value, dict) else value
    return replace(record, method=method, info=info)


def test_the_text_follows_the_settings_that_were_used(record):
    default = citation([record])
    for words in ("6 mm FWHM", "above 0.5 mm", "CompCor", "estimated from the data", "Seitzman"):
        assert words in default
    assert re.search(r"demand-bids \d", default)
    other = citation(
        [
            changed(
                record,
                Preparation={"SmoothingFwhm": 0, "FdThreshold": None, "Confounds": ["csf"]},
                Settings={"ranks": [25, 6], "solver": "adam", "dummy_scans": 4},
                Templates=[],
            )
        ]
    )
    for words in ("set to 25 and 6", "Adam", "first 4 volumes", "mean CSF signal"):
        assert words in other
    for words in ("FWHM", "censored", "Power", "Behzadi", "Seitzman", "head motion"):
        assert words not in other


def test_every_citation_has_its_reference_and_every_reference_is_used(record, study):
    records = [changed(record, method) for method in METHODS]
    records += [changed(record, Raw=True, Settings={"solver": "adam"}), *find_group_records(study)]
    paragraphs, references = describe(records)
    cited = re.findall(r"\(([^()]+, \d{4})\)", " ".join(text for text, _ in paragraphs))
    assert references == [REFERENCES[key] for key in REFERENCES if key in cited]
    assert set(cited) <= set(REFERENCES)
    # This study has no comparison between people, whose paragraph cites the rest.
    rest = inspect.getsource(describe_contrast)
    assert all(key.split()[0] in rest for key in set(REFERENCES) - set(cited))


def test_runs_treated_alike_share_a_paragraph_and_excluded_ones_have_none(study):
    paragraphs = describe(find_run_records(study, "01") + find_run_records(study, "03")).paragraphs
    assert [len(labels) for _, labels in paragraphs] == [3, 2]
    assert "No run" in citation([])


def test_a_file_name_stays_text_in_markdown(record):
    text = citation([changed(record, Settings={"mask": {"Name": "<b>*my*_[x](y)\n# mask"}})])
    assert r"\<b\>\*my\*\_\[x\](y) # mask" in text
