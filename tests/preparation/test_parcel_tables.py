import numpy as np
import pandas as pd
import pytest

from demand_bids.errors import BadDataError
from demand_bids.preparation.parcel_tables import read_labels, read_parcel_table

VALUES = np.random.default_rng(0).normal(0, 3, (6, 4)).round(3)
VALUES[:, 0] = VALUES[2] = np.nan
NAMED, COUNTED = pd.DataFrame(VALUES, columns=list("abcd")), pd.DataFrame(VALUES)
TSV = {"sep": "\t", "na_rep": "n/a"}


def saved(folder, text):
    (folder / "table.tsv").write_text(text)
    return folder / "table.tsv"


@pytest.mark.parametrize(
    ("text", "header"),
    [
        (NAMED.to_csv(index=False, **TSV), "abcd"),
        (NAMED.to_csv(**TSV), "abcd"),
        (NAMED.to_csv(index_label=False, **TSV), "abcd"),
        (
            "Exported series\n\n" + NAMED.to_csv(index=False, sep=";", decimal=",", na_rep="NA"),
            "abcd",
        ),
        (COUNTED.to_csv(index=False, **TSV), "0123"),
        (COUNTED.to_csv(**TSV), "0123"),
        (COUNTED.to_csv(index=False, header=False, sep="\t", na_rep="nan"), None),
        (COUNTED.to_csv(index=False, header=False, sep=" ", na_rep="NaN", float_format="%e"), None),
    ],
    ids=["XCP-D", "pandas", "R", "spreadsheet", "giga", "giga with index", "HALFpipe", "savetxt"],
)
def test_headers_and_row_numbers_are_never_taken_for_values(tmp_path, text, header):
    found, values = read_parcel_table(saved(tmp_path, text))
    assert found == (header and list(header))
    np.testing.assert_array_equal(values, VALUES)


def test_whole_values_are_not_taken_for_a_header(tmp_path):
    header, values = read_parcel_table(saved(tmp_path, "9\t3\t5\n2\t8\t1\n4\t4\t7\n"))
    assert header is None
    assert values.shape == (3, 3)


@pytest.mark.parametrize(
    ("row", "cause"), [("1.5\t2.5", "line 3: 2 cells"), ("1.5\tx\t2.5", "line 3, column 2")]
)
def test_a_damaged_row_is_named(tmp_path, row, cause):
    with pytest.raises(BadDataError, match=cause):
        read_parcel_table(saved(tmp_path, f"a\tb\tc\n.1\t.2\t.3\n{row}\n.1\t.2\t.3\n"))


@pytest.mark.parametrize(
    "text",
    [
        "2\tLeft V1\n5\tThalamus\n9\tPons\n",
        "0\tBackground\t0\n9\tPons\t7\n2\tLeft V1\t8\n5\tThalamus\t9\n",
        "index\tlabel\tnetwork\n2\tLeft V1\tVis\n5\tThalamus\tn/a\n9\tPons\tn/a\n",
        "Name;Label\nLeft V1;2\nThalamus;5\nPons;9\n",
        "ROI Label,ROI Name\n2,Left V1\n5,Thalamus\n9,Pons\n",
        "Left V1\t2\nThalamus\t5\nPons\t9\n",
        "Left V1\nThalamus\nPons\n",
    ],
)
def test_label_tables(tmp_path, text):
    assert read_labels(saved(tmp_path, text), [2, 5, 9]) == {2: "Left V1", 5: "Thalamus", 9: "Pons"}


@pytest.mark.parametrize(
    ("text", "cause"),
    [("2\tA\n2\tB\n9\tC\n", "2 twice"), ("2\tA\nx\tB\n9\tC\n", "line 2"), ("A\nB\n", "2 names")],
)
def test_faulty_label_tables(tmp_path, text, cause):
    with pytest.raises(BadDataError, match=cause):
        read_labels(saved(tmp_path, text), [2, 5, 9])
