"""Participant level: find the runs, skip the finished ones, and spread the rest over workers."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial

from demand_bids.dataset.discovery import Discovery, Run, find_runs
from demand_bids.dataset.entities import Name
from demand_bids.derivatives.output_folder import check_output_folder, describe_output
from demand_bids.derivatives.provenance import Recorded, record_settings
from demand_bids.derivatives.records import people_with_results
from demand_bids.derivatives.run_results import MOST_THREADS
from demand_bids.derivatives.schema import RunInfo
from demand_bids.errors import BadDataError, DemandError
from demand_bids.execution.cluster import open_cluster
from demand_bids.execution.parallel import spread
from demand_bids.execution.resources import available_cores, available_memory_mb
from demand_bids.files.annex import is_unfetched
from demand_bids.log import count, listing, log, progress
from demand_bids.preparation.atlas import read_atlas
from demand_bids.preparation.combining import Combination, plan_combinations
from demand_bids.preparation.denoised import describe_input
from demand_bids.preparation.masking import read_mask
from demand_bids.preparation.memory import LIBRARIES_MB, likely_points, needed_mb
from demand_bids.preparation.pipeline import open_run
from demand_bids.settings import Settings
from demand_bids.workflows.jobs import Job, Outcome, do_job
from demand_bids.workflows.reference import choose_references, log_references
from demand_bids.workflows.reporting import write_citation
from demand_bids.workflows.resuming import finished_results

Engine = Callable[[Callable[[Job], Outcome], Sequence[Job]], Iterator[tuple[Job, Outcome | None]]]


def run_participant_level(settings: Settings) -> None:
    check_output_folder(settings.output_dir, [settings.bids_dir, *settings.derivatives])
    if settings.reports_only:
        _redraw(settings)
        return
    discovery = find_runs(settings)
    _log_selection(discovery)
    _log_denoised(discovery.runs, settings)
    if settings.mask:
        read_mask(settings.mask)
    if settings.atlas_image:
        read_atlas(settings.atlas_image)
    recorded = record_settings(settings)
    memory_mb = settings.mem_mb or available_memory_mb()
    combinations = plan_combinations(discovery.runs, settings, memory_mb)
    references = choose_references(combinations, settings)
    log_references(references.values())
    done = finished_results(combinations, settings, recorded, references)
    if settings.dry_run:
        _list_runs(combinations, done)
        return
    describe_output(settings.output_dir, discovery.dataset, discovery.runs)
    infos, failures = _analyse(combinations, done, settings, recorded, memory_mb)
    write_citation(settings.output_dir)
    _conclude(infos, failures, settings)


def _log_selection(discovery: Discovery) -> None:
    people = {run.name.subject for run in discovery.runs}
    log.info(
        "Found %s of %s.", count(len(discovery.runs), "run"), count(len(people), "person", "people")
    )
    images = [run for run in discovery.runs if run.format != "parcels"]
    kinds = Counter((r.root, r.raw, r.name.get("space"), r.other_spaces) for r in images)
    for (root, raw, space, others), number in kinds.items():
        if raw:
            log.info(
                "Using %s from %s, with minimal preprocessing into %s. fMRIPrep's output is the "
                "better input.",
                *(count(number, "raw run"), root, space),
            )
        else:
            also = f" (not {listing(others)}; --space chooses)" if others else ""
            using = count(number, "preprocessed run")
            log.info("Using %s from %s, in space %s%s.", using, root, space or "native", also)
    for note in discovery.notes:
        log.warning("%s", note)
    if 0 < sum(run.raw for run in discovery.runs) < len(discovery.runs):
        log.warning(
            "These have no preprocessed version, and will be a cohort of their own; --derivatives "
            "leaves them out: %s.",
            ", ".join(str(run.name.without("space")) for run in discovery.runs if run.raw),
        )
    if discovery.missing:
        log.warning(
            "Missing from the chosen derivatives, space or variant, and left out: %s.",
            ", ".join(map(str, discovery.missing)),
        )
    if discovery.skipped:
        log.info("Skipped, with no such run: %s.", ", ".join(map(str, discovery.skipped)))


def _log_denoised(runs: Sequence[Run], settings: Settings) -> None:
    for sentence in dict.fromkeys(s for run in runs for s in describe_input(run, settings)):
        log.info("%s", sentence)


def _list_runs(combinations: Sequence[Combination], done: dict[Name, RunInfo]) -> None:
    for name, run in ((each.name, run) for each in combinations for run in each.runs):
        state = "raw" if run.raw else "preprocessed"
        if name in done:
            state = "finished"
        elif run.problem:
            state = "unusable"
            log.warning("%s", run.problem)
        elif any(map(is_unfetched, run.images)):
            state += ", no content"
        print(run.images[0], state + f", combined as {name}" * (name != run.name), sep="\t")


def _analyse(
    combinations: Sequence[Combination],
    done: dict[Name, RunInfo],
    settings: Settings,
    recorded: Recorded,
    memory_mb: int,
) -> tuple[list[RunInfo], list[tuple[str, DemandError]]]:
    """The decomposition.json of every run that has one, and what failed."""
    pending = [each for each in combinations if each.name not in done]
    workers, threads = _share_machine(pending, settings, memory_mb)
    names = defaultdict(list)
    for each in pending:
        names[each.name.subject].append(each.name)
    jobs = [
        Job(label, settings, each, tuple(names[label]), recorded, memory_mb, threads)
        for each in pending
        for label in [each.name.subject]
    ]
    infos, failures = list(done.values()), []
    unreported = {name.subject for name in done}
    reported = set()
    with _engine(settings, workers) as engine:
        outcomes = progress(engine(do_job, jobs), len(jobs), "Analysing", "run")
        for position, (job, outcome) in enumerate(outcomes, 1):
            assert job.combination is not None
            outcome = outcome or _lost(job)
            _log_outcome(f"[{position}/{len(jobs)}] {job.combination.name}", outcome)
            if outcome.info:
                infos.append(outcome.info)
                unreported.add(job.subject)
            if outcome.error:
                failures.append((str(job.combination.name), outcome.error))
            if outcome.reported or (outcome.info and outcome.error):
                reported.add(job.subject)
        # Finished runs too: the job that made them may have been killed before their report.
        failures += _draw(sorted(unreported - reported), settings, engine)
    return infos, failures


def _share_machine(
    pending: Sequence[Combination], settings: Settings, memory_mb: int
) -> tuple[int, int]:
    """How many runs go at once, and how many threads each may use."""
    if settings.cluster:
        return 1, 1
    cores = settings.nprocs or available_cores()
    largest = LIBRARIES_MB
    # A table has no header to tell its size from, and needs little memory.
    images = [
        (run, len(each.runs)) for each in pending for run in each.runs if run.format != "parcels"
    ]
    for run, n_runs in images if cores > 1 and len(pending) > 1 else []:
        # A faulty run is reported when its turn comes.
        with suppress(DemandError):
            series = open_run(run, memory_mb)
            n_points = likely_points(series, run.raw)
            largest = max(largest, needed_mb(series, run.raw, n_points, n_runs))
    workers = max(1, min(cores, len(pending) or cores, (memory_mb - LIBRARIES_MB) // largest))
    log.debug("%d at once, of up to %d MB each, on %d cores.", workers, largest, cores)
    return workers, min(MOST_THREADS, cores // workers)


@contextmanager
def _engine(settings: Settings, workers: int) -> Iterator[Engine]:
    if settings.cluster:
        with open_cluster(settings) as engine:
            yield engine
    else:
        yield partial(spread, workers=workers)


def _lost(job: Job) -> Outcome:
    subject = (
        job.combination.runs[0].images[0] if job.combination else f"the report of sub-{job.subject}"
    )
    cause = f"The process that worked on {subject} was killed, most likely for lack of memory."
    return Outcome(error=DemandError(f"{cause} Give the job more memory."))


def _log_outcome(title: str, outcome: Outcome) -> None:
    info = outcome.info
    if info and info["Status"] == "excluded":
        log.warning("%s: excluded. %s", title, info["Reason"])
    elif info:
        facts = info["Preparation"]
        log.info(
            "%s: ranks %s; %d of %d volumes kept; %s removed.",
            *(title, " ".join(map(str, info["Ranks"])) or "none", facts["Kept"], facts["Volumes"]),
            _summarise(facts["Confounds"]),
        )
        if mesh := facts.get("SmoothingMesh"):
            log.info(
                "%s: smoothed by %g mm along the %s surface; --smoothing-fwhm 0 turns that off.",
                *(title, facts["SmoothingFwhm"], mesh),
            )
    for result in filter(None, (info, outcome.reference)):
        for sentence in result["Warnings"]:
            log.warning("%s: %s", title, sentence)
    if outcome.error:
        log.error("%s: %s", title, outcome.error)
        log.debug("%s", outcome.details)


def _summarise(confounds: Sequence[str]) -> str:
    kinds = Counter(
        "motion" if name.startswith(("trans", "rot")) else name.rstrip("_0123456789")
        for name in confounds
    )
    words = [kind if number == 1 else f"{number} {kind}" for kind, number in kinds.items()]
    return ", ".join(words) or "no confounds"


def _draw(
    people: Sequence[str], settings: Settings, engine: Engine
) -> list[tuple[str, DemandError]]:
    jobs = [Job(label, settings) for label in people]
    failures = []
    for job, outcome in progress(engine(do_job, jobs), len(jobs), "Drawing", "report"):
        outcome = outcome or _lost(job)
        _log_outcome(f"sub-{job.subject}.html", outcome)
        if outcome.error:
            failures.append((f"sub-{job.subject}.html", outcome.error))
    return failures


def _redraw(settings: Settings) -> None:
    people = people_with_results(settings)
    if settings.dry_run:
        print(*(settings.output_dir / f"sub-{label}.html" for label in people), sep="\n")
        return
    workers, _ = _share_machine([], settings, settings.mem_mb or available_memory_mb())
    with _engine(settings, workers) as engine:
        failures = _draw(people, settings, engine)
    write_citation(settings.output_dir)
    _raise_failures(failures)
    log.info("Redrew %s in %s.", count(len(people), "report"), settings.output_dir)


def _conclude(
    infos: Sequence[RunInfo], failures: list[tuple[str, DemandError]], settings: Settings
) -> None:
    excluded = sum(info["Status"] == "excluded" for info in infos)
    log.info(
        "%s finished, %d excluded, %d failed.%s",
        *(count(len(infos) - excluded, "run"), excluded, len(failures)),
        f" Reports: {settings.output_dir / 'sub-*.html'}" if infos else "",
    )
    _raise_failures(failures)
    if excluded == len(infos):
        raise BadDataError(f"Every run was excluded, so nothing is left. {infos[0]['Reason']}")


def _raise_failures(failures: list[tuple[str, DemandError]]) -> None:
    """List them all, under the exit code of the first by name."""
    if failures:
        failures.sort(key=lambda failure: failure[0])
        lines = "".join(f"\n  {name}: {error}" for name, error in failures)
        raise type(failures[0][1])(f"{len(failures)} failed:{lines}")
