import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from demand_bids.errors import BadDataError
from demand_bids.files import tables, text

PLAIN = "name\tvalue\tsite\nZoé\t1.5\tA\nsub-02\tn/a\tB\nsub-03\t-2e-3\tC\n"
SAVED = {
    "byte-order mark": PLAIN.encode("utf-8-sig"),
    "UTF-16": PLAIN.encode("utf-16"),
    "Windows": PLAIN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac": PLAIN.replace("\n", "\r").encode(),
    "commas": PLAIN.replace("\t", ",").encode(),
    "decimal commas": PLAIN.replace("\t", ";").replace(".", ",").encode(),
    "capitals and spaces": PLAIN.replace("value", " VALUE ").replace("1.5", "1.5 ").encode(),
    "empty rows": PLAIN.replace("\n", "\n\t\t\n").encode(),
    "title": ("Exported table\n\n" + PLAIN).encode(),
}


@pytest.mark.parametrize("form", SAVED)
def test_table_as_spreadsheets_save_it(tmp_path, form):
    path = tmp_path / "table.tsv"
    path.write_bytes(SAVED[form])
    table = tables.read_table(path)
    assert list(table["name"]) == ["Zoé", "sub-02", "sub-03"]
    np.testing.assert_array_equal(tables.numbers(table, "value", path), [1.5, np.nan, -0.002])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("value\tb\n1,234.5\t1\n", "line 2, column value"),
        ("value,b\n1,5,2,5\n3,2\n", "line 2"),
        ("value\tValue\n1\t2\n", "twice"),
        ("\n\n", "empty"),
    ],
)
def test_ambiguous_table_names_the_cause(tmp_path, content, message):
    path = tmp_path / "table.tsv"
    path.write_text(content)
    with pytest.raises(BadDataError, match=message):
        tables.numbers(tables.read_table(path), "value", path)


@pytest.mark.parametrize(
    ("read", "limit"),
    [(tables.read_table, tables.MAX_TABLE_BYTES), (text.read_json, text.MAX_SIDECAR_BYTES)],
)
def test_oversized_file_is_refused_from_its_size(tmp_path, read, limit):
    with (tmp_path / "large").open("wb") as stream:
        stream.truncate(limit + 1)
    with pytest.raises(BadDataError, match="limit"):
        read(tmp_path / "large")


@given(st.text("=+-@'\"a1,;", min_size=1))
def test_text_is_never_a_formula_and_comes_back(tmp_path_factory, word):
    path = tmp_path_factory.mktemp("table") / "table.tsv"
    path.write_text(tables.encode_table(pd.DataFrame({"name": [word], "r": [-1.0]})))
    assert pd.read_csv(path, sep="\t", dtype=str)["name"][0][0] not in "=+-@"
    assert tables.read_derivative_table(path, ["name"]).to_dict("records") == [
        {"name": word, "r": -1}
    ]


PEOPLE = ["id\tgroup\tage\tnotes", "sub-01\tA\t30\tok", "sub-02\tB\t41\tok", "sub-03\tA\t52\tok"]


def edited(tmp_path, **lines):
    path = tmp_path / "people.tsv"
    path.write_text("".join(lines.get(f"line{n}", own) + "\n" for n, own in enumerate(PEOPLE, 1)))
    return path


@pytest.mark.parametrize(
    "lines",
    [
        {"line2": 'sub-01\tA\t30\t"tired'},
        {"line2": 'sub-01\tA\t30\t"tired', "line4": 'sub-03\tA\t52\tgrew 2"'},
        {"line2": 'sub-01\tA\t30\t"a note\nof two lines"'},
        {"line3": f"{PEOPLE[0]}\n{PEOPLE[2]}"},
        {"line3": "sub-02\tB\t41"},
    ],
)
def test_a_table_edited_by_hand_is_read_whole(tmp_path, lines):
    assert list(tables.read_table(edited(tmp_path, **lines))["age"]) == ["30", "41", "52"]


@pytest.mark.parametrize("line", ["sub-02\t41\tok", "sub-02\t\tB\t41\t", "sub-02 B 41 ok"])
def test_shifted_cells_name_their_line(tmp_path, line):
    with pytest.raises(BadDataError, match="line 3"):
        tables.read_table(edited(tmp_path, line3=line))


@pytest.mark.parametrize(
    "labels", [None, ["nan", "=a\tb ", ""], ['a "b"', "c", "d"], ["a", None, "b"]]
)
def test_a_matrix_is_written_as_pandas_writes_any_other_table(labels):
    values = [[np.nan, 1e-7], [-0.0, np.inf], [1234567.8, 1 / 3]]
    table = pd.DataFrame(values, columns=["-x", "y"]).astype({"y": np.float32})
    if labels:
        table.insert(0, "parcel", labels)
    assert tables.encode_table(table) == tables.encode_table(table.assign(z=7)).replace(
        "\tz", ""
    ).replace("\t7\n", "\n")
