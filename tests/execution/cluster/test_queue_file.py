import subprocess

import pytest

from demand_bids.errors import UsageError
from demand_bids.execution.cluster.queue_file import read_queue_file


@pytest.fixture
def read(tmp_path):
    def read_text(text, encoding="utf-8"):
        path = tmp_path / "cluster.yaml"
        path.write_bytes(text.encode(encoding))
        return read_queue_file(path)

    return read_text


def test_values_keep_their_meaning(read):
    # YAML 1.1 would read this walltime as 5400, which Slurm takes for minutes.
    file = read("slurm: {jobs: 5, cores: 4, memory: 16 GB, walltime: 1:30:00, account: 007}")
    assert (file.system, file.jobs) == ("slurm", 5)
    expected = {"cores": 4, "processes": 4, "memory": "16GB", "walltime": "1:30:00"}
    assert file.options.items() >= {**expected, "account": "007"}.items()


def test_dasks_own_layout_as_notepad_saves_it(read):
    plain = read("pbs:\n  memory: 2.5 GiB\n  job_name: rest\n  job_script_prologue: [a b, c]")
    text = (
        "jobqueue:\r\n  PBS:\r\n    Memory: 2,5 GiB\r\n    name: rest\r\n    queue: null\r\n"
        "    env-extra: null\r\n    job-script-prologue: |\r\n      a b\r\n      c\r\n"
    )
    assert read(text, "utf-16") == plain


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "expected one of `slurm:`"),
        ("memory: 4 GB\ncores: 1", "expected one of `slurm:`"),
        ("slrum: {memory: 4 GB}", "Did you mean slurm?"),
        ("slurm:", "expected indented lines"),
        ("slurm: {memory: [", "not valid YAML"),
        ("slurm: {cores: 2}", "memory is missing"),
        ("slurm: {memory: 4000}", "memory: expected a size with its unit"),
        ("slurm: {memory: 4.000 MB}", "memory: expected a size with its unit"),
        ("slurm: {memory: 0 GB}", "memory: expected a size"),
        ("slurm: {memory: 4 GB, waltime: 1}", "Did you mean walltime?"),
        ("sge: {memory: 4 GB, account: lab}", "'account' is not known"),
        ("slurm: {memory: 4 GB, jobs: 0}", "jobs: expected a whole number"),
        ("slurm: {memory: 4 GB, processes: 2}", "more processes than cores"),
        ("slurm: {memory: 4 GB, job-name: a, job_name: b}", "job_name is set twice"),
        ("slurm: {memory: 4 GB, queue: [a, b]}", "queue: expected one line"),
        ('slurm: {memory: 4 GB, queue: "a\\ntouch b"}', "queue: expected one line"),
        ("slurm: {memory: 4 GB, interface: lo; ls}", "interface: expected one word"),
        ("slurm: {memory: 4 GB, job_script_prologue: {a: b}}", "expected a list"),
        ("slurm: {memory: 4 GB, scheduler_options: {hots: a}}", "Did you mean host?"),
    ],
)
def test_faults_name_the_file_and_the_cause(read, text, words):
    with pytest.raises(UsageError, match=r"cluster\.yaml") as caught:
        read(text)
    assert words in str(caught.value)


def test_a_path_stays_text_in_the_shell_but_for_its_variables(read):
    path = "$SCRATCH/it's a `echo b` $(echo c); d*/${WHO}e"
    word = read(f"slurm:\n  memory: 4 GB\n  local_directory: {path}").options["local_directory"]
    variables = {"SCRATCH": "/my disk", "WHO": "me"}
    shown = subprocess.check_output(["/bin/sh", "-c", f"printf '%s|' {word}"], env=variables)
    assert shown.decode() == "/my disk/it's a `echo b` $(echo c); d*/mee|"
