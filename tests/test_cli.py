import subprocess
import sys
from pathlib import Path

import pytest

from demand_bids import __version__
from demand_bids.cli import parse_arguments
from demand_bids.settings import OPTIONS, flag
from tests.support.datasets import demand

REPOSITORY = Path(__file__).parents[1]


def parse(*words):
    return parse_arguments(["bids", "out", "participant", *map(str, words)])


def configured(tmp_path, text, *words, encoding="utf-8"):
    (tmp_path / "options.yaml").write_text(text, encoding=encoding)
    return parse("--config-file", tmp_path / "options.yaml", *words)


def test_underscore_spellings_and_aliases_are_the_same_flags():
    old = parse("--participant_label", "sub-01", "a_b", "--n_cpus=3", "--skip_bids_validator")
    new = parse("--participant-label", "01", "a_b", "--nprocs", "3", "--skip-bids-validation")
    assert old == new
    assert (new.participant_label, new.nprocs) == (("01", "a_b"), 3)


def test_flags_beat_the_file_and_the_file_beats_defaults(tmp_path):
    text = "smoothing_fwhm: 4\nHigh-Pass: 0,01\nranks: [20, 5]\nparticipant-label: [010, 1e3]"
    settings = configured(tmp_path, text, "--smoothing-fwhm", "0", "--ranks", "auto")
    assert (settings.smoothing_fwhm, settings.high_pass, settings.ranks) == (0, 0.01, ())
    assert settings.participant_label == ("010", "1e3")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_as_an_editor_saves_it(tmp_path, encoding):
    text = "# réglages\r\nranks: 25, 6 \r\n\r\nmask: masks/a.nii\r\noverwrite: Yes\r\nspace:\r\n"
    settings = configured(tmp_path, text, encoding=encoding)
    assert (settings.ranks, settings.overwrite, settings.space) == ((25, 6), True, None)
    assert settings.mask == tmp_path / "masks" / "a.nii"


def test_paper_preset():
    settings = parse("--config-file", "paper")
    assert settings.participant_filter == (("diagnosis", "CONTROL"),)
    assert (settings.ranks, settings.activation, settings.solver) == ((25, 6), "sigmoid", "adam")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("smothing_fwhm: 4", "Did you mean smoothing_fwhm?"),
        ("ranks: [6, 25]", "must decrease"),
        ("denoise: strong", "auto, none"),
        ("nprocs: 2\nn_cpus: 3", "twice"),
        ("ranks: [25", "not valid YAML"),
        ("ranks: {a: 1}", "nested"),
    ],
)
def test_faulty_file_is_a_usage_error(tmp_path, text, message):
    (tmp_path / "options.yaml").write_text(text)
    result = demand("bids", "out", "participant", "--config-file", tmp_path / "options.yaml")
    assert result.code == 64
    assert message in result.log


@pytest.mark.parametrize(
    ("words", "code", "message"),
    [
        (["session"], 17, "participant or group"),
        (["participant", "--ranks", "6", "6"], 64, "must decrease"),
        (["participant", "--ranks", "0"], 64, "--ranks"),
        (["participant", "--smoothing-fwhm", "nan"], 64, "--smoothing-fwhm"),
        (["participant", "--overwite"], 64, "Did you mean --overwrite?"),
        (["participant", "--participant-filter", "CONTROL"], 64, "COLUMN=VALUE"),
        (["participant", "--config-file", "absent.yaml"], 66, "absent.yaml"),
        ([], 64, "required"),
    ],
)
def test_faulty_arguments(words, code, message):
    result = demand("bids", "out", *words)
    assert result.code == code
    assert message in result.log
    assert "Traceback" not in result.log


def test_run_py_is_the_command():
    command = [sys.executable, REPOSITORY / "run.py", "--version"]
    assert __version__ in subprocess.run(command, capture_output=True, text=True, check=True).stdout


def test_manual_lists_every_option():
    manual = (REPOSITORY / "docs" / "options.md").read_text()
    assert [name for name in OPTIONS if flag(name) not in manual] == []
