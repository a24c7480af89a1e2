import pytest

from demand_bids.errors import BadDataError
from demand_bids.networks.labels import Label, read_labels

PLAIN = "layer\tcomponent\ttemplate\tartefact\n1\t3\tDMN\t\n1\t12\t\tyes\n2\t1\tnone\tno\n"
EXPECTED = [Label(1, 3, "DMN", None, None), Label(1, 12, None, True, None)]
EXPECTED += [Label(2, 1, "none", False, None)]


def read(tmp_path, content):
    path = tmp_path / "labels.tsv"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return list(read_labels(path).values())


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.replace("\n", "\r\n").encode("utf-16"),
        PLAIN.replace("\t", ";").replace("yes", "TRUE").replace("no\n", "FALSE\n"),
        "Notes,Component,Layer,Name,Artifact\nPCC,3.0,1,DMN,n/a\n,12,1,,1\n,4,1,,\n,1,2,none,0\n",
    ],
)
def test_a_table_is_read_as_spreadsheets_save_it(tmp_path, content):
    assert read(tmp_path, content) == EXPECTED


def test_a_header_alone_labels_nothing(tmp_path):
    assert read(tmp_path, "layer\tcomponent\tartefact\n") == []


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("yes", "maybe"), "line 3: artefact is 'maybe'. Write yes or no"),
        (PLAIN.replace("12", "1.12"), "line 3: component is '1.12'"),
        (PLAIN.replace("12", ""), "line 3: component is ''"),
        (PLAIN.replace("12", "3"), "line 3: line 2 labels the same map"),
        (PLAIN.replace("artefact", "artefacts"), "Did you mean artefact"),
        (PLAIN.replace("layer", "scale"), "needs the columns layer and component"),
        (PLAIN.replace("DMN", "D\x07MN"), "control character"),
    ],
)
def test_a_fault_is_named_with_its_file_and_line(tmp_path, content, message):
    with pytest.raises(BadDataError, match=f"labels.tsv.*{message}"):
        read(tmp_path, content)
