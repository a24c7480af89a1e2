import json
from pathlib import Path

import yaml

from demand_bids import __version__
from demand_bids.cli import parse_arguments
from demand_bids.settings import OPTIONS
from shipping.descriptor import PATH, describe


def test_the_descriptor_is_current():
    assert json.loads(PATH.read_text()) == describe(), "Run `make boutiques`."


def test_the_app_takes_every_input_as_it_is_described():
    samples = {"File": "a b", "Number": "1", "String": "a=b"}
    words = []
    for entry in describe()["inputs"]:
        words += [entry["command-line-flag"]] if entry["optional"] else []
        if entry["id"] == "config_file":
            words.append("paper")
        elif entry["type"] != "Flag":
            words.append(entry.get("value-choices", [samples[entry["type"]]])[-1])
    settings = parse_arguments(words)
    assert settings.given == set(OPTIONS)
    kinds = {"File": Path, "Number": (int, float), "String": (str, tuple), "Flag": bool}
    for entry in describe()["inputs"]:
        if entry["id"] in OPTIONS:
            value = getattr(settings, entry["id"])
            kind = int if entry.get("integer") else kinds[entry["type"]]
            assert isinstance(value[0] if entry.get("list") else value, kind), entry


def test_the_citation_has_this_version():
    citation = yaml.safe_load((PATH.parents[1] / "CITATION.cff").read_text())
    assert citation["version"] == __version__
