"""The YAML file that says which jobs dask-jobqueue asks Slurm, SGE or PBS for.

dask-jobqueue pastes its options into a shell script as they are, so they are checked or quoted.
"""

import re
import shlex
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from demand_bids.errors import BadDataError, UsageError
from demand_bids.files.text import read_yaml
from demand_bids.settings import suggestion, whole_number

_DEFAULT_JOBS = 10
_UNSET: tuple[Any, ...] = ("", "~", "null", "Null", "NULL", [], {})


@dataclass(frozen=True)
class QueueFile:
    """At most ``jobs`` jobs at once, each made with dask-jobqueue's keywords ``options``."""

    path: Path
    system: str
    jobs: int
    options: dict[str, Any]
    scheduler_options: dict[str, Any]


def _line(entry: Any) -> str:
    if not isinstance(entry, str) or not entry.strip().isprintable():
        raise ValueError(f"expected one line of text, got {entry!r}")
    return entry.strip()


def _lines(entry: Any) -> list[str]:
    if isinstance(entry, dict):
        raise ValueError(f"expected a list of lines, got {entry!r}")
    return [_line(each) for each in (entry.splitlines() if isinstance(entry, str) else entry)]


def _word(entry: Any) -> str:
    """For a directive: the batch systems share no way of quoting one."""
    if not re.fullmatch(r"[\w.,:=+@/*-]+", _line(entry)):
        raise ValueError(f"expected one word of letters, digits and .,:=+@/*-_, got {entry!r}")
    return _line(entry)


def _count(entry: Any) -> int:
    return whole_number(1, 100_000)(_line(entry))


def _memory(entry: Any) -> str:
    size = re.fullmatch(r"([0-9]+(?:[.,][0-9]{1,2})?) *([MGT]i?)B?", _line(entry), re.IGNORECASE)
    if not size or not float(size[1].replace(",", ".")):
        raise ValueError(f"expected a size with its unit, such as 4 GB or 4000 MB, got {entry!r}")
    return f"{size[1].replace(',', '.')}{size[2]}B"


def _quoted(entry: Any) -> str:
    """One word for the shell, which expands $VARIABLES in it and nothing else."""
    parts = re.split(r"(\$\w+|\$\{\w+\})", re.sub(r"^~(?=/)", "$HOME", _line(entry)))
    return "".join(
        f'"{part}"' if index % 2 else shlex.quote(part) for index, part in enumerate(parts) if part
    )


def _arguments(entry: Any) -> list[str]:
    return [_quoted(word) for line in _lines(entry) for word in shlex.split(line)]


def _scheduler_options(entry: Any) -> dict[str, Any]:
    readers = {"host": _word, "interface": _word, "port": _count, "contact_address": _word}
    return _read_keys(entry, readers)


Readers = Mapping[str, Callable[[Any], Any]]
_SHARED: Readers = {
    **dict.fromkeys(("jobs", "cores", "processes", "death_timeout"), _count),
    **dict.fromkeys(("queue", "walltime", "interface", "job_name", "log_directory"), _word),
    **dict.fromkeys(("job_extra_directives", "job_directives_skip", "job_script_prologue"), _lines),
    "memory": _memory,
    "local_directory": _quoted,
    "python": lambda entry: " ".join(_arguments(entry)),
    "worker_extra_args": _arguments,
    "shebang": _line,
    "scheduler_options": _scheduler_options,
}
SYSTEMS: dict[str, Readers] = {
    "slurm": {**_SHARED, "account": _word, "job_cpu": _count, "job_mem": _word},
    "sge": {**_SHARED, "project": _word, "resource_spec": _word},
    "pbs": {**_SHARED, "account": _word, "resource_spec": _word},
}


def _known(key: str, names: Collection[str]) -> str:
    name = re.sub(r"[-\s]+", "_", key.lower())
    # Dask's own configuration files call it so.
    name = "job_name" if name == "name" else name
    if name not in names:
        raise ValueError(
            f"{key!r} is not known.{suggestion(name, names)} The keys are {', '.join(names)}"
        )
    return name


def _read_keys(section: Any, readers: Readers) -> dict[str, Any]:
    if not isinstance(section, dict):
        raise ValueError("expected indented lines of the form `key: value`")
    values = {}
    for key, entry in section.items():
        if entry in _UNSET:
            continue
        name = _known(key, readers)
        if name in values:
            raise ValueError(f"{name} is set twice")
        try:
            values[name] = readers[name](entry)
        except ValueError as error:
            raise ValueError(f"{key}: {error}") from error
    return values


def _section(content: dict[str, Any]) -> tuple[str, Any]:
    if len(content) == 1:
        [(key, section)] = content.items()
        if key.lower() != "jobqueue":
            return _known(key, SYSTEMS), section
        if isinstance(section, dict):
            return _section(section)
    raise ValueError("expected one of `slurm:`, `sge:` and `pbs:`, with its keys indented below it")


def read_queue_file(path: Path) -> QueueFile:
    try:
        system, section = _section(read_yaml(path))
        options = _read_keys(section, SYSTEMS[system])
        if "memory" not in options:
            raise ValueError("memory is missing. Give each job's, as in `memory: 4 GB`")
        cores = options.setdefault("cores", 1)
        if options.setdefault("processes", cores) > cores:
            raise ValueError("there are more processes than cores. Leave processes out")
    except BadDataError as error:
        raise UsageError(str(error)) from error
    except ValueError as error:
        raise UsageError(f"{path}: {error}.") from error
    options.setdefault("python", shlex.quote(sys.executable))
    jobs, scheduler = options.pop("jobs", _DEFAULT_JOBS), options.pop("scheduler_options", {})
    return QueueFile(path, system, jobs, options, scheduler)
