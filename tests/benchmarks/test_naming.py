import pandas as pd
import pytest

from benchmarks.naming import MELODIC, judge_vertices, name_image, summarise


def test_melodics_networks_get_their_authors_names_and_no_flag(real_data):
    table = name_image(real_data / "templates/abide_melodic32_4mm.nii.gz")
    named = table.loc[list(MELODIC)]
    assert (named["template"] == pd.Series(MELODIC)).sum() >= 12
    assert named["template"].notna().sum() - (named["template"] == pd.Series(MELODIC)).sum() <= 1
    assert named["artefact"].isna().all()
    others = table.drop(index=list(MELODIC))
    assert others["artefact"].notna().sum() >= 10 and others["template"].notna().sum() <= 3


@pytest.mark.slow
def test_names_on_real_vertices_agree_with_the_yeo_network_under_the_core(real_data):
    summary = summarise(list(judge_vertices(real_data)))
    assert summary["agree"] >= 0.93 and summary["named"] >= 0.6 * summary["maps"]
    assert summary["runs with all six"] >= 8
