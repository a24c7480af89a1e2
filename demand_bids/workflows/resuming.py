"""What an earlier call has finished, and whether it still stands."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path

from demand_bids.dataset.discovery import Run
from demand_bids.dataset.entities import Name
from demand_bids.dataset.input_files import DENOISED
from demand_bids.derivatives.alterations import find_alterations, log_alterations
from demand_bids.derivatives.provenance import NOT_DENOISED, Recorded, differences, variant_of
from demand_bids.derivatives.records import RunRecord
from demand_bids.derivatives.schema import MARKER, RunInfo
from demand_bids.derivatives.sources import digest_sources, source_files
from demand_bids.errors import CannotCreateOutputError, DemandError
from demand_bids.log import count, listing, log
from demand_bids.preparation.combining import Combination
from demand_bids.preparation.denoised import steps_left_out
from demand_bids.preparation.timing import stated_repetition_time
from demand_bids.reference.base import Reference
from demand_bids.settings import Settings
from demand_bids.spaces.smoothing import can_smooth
from demand_bids.workflows.reference import lacks_reference


def finished_results(
    combinations: Sequence[Combination],
    settings: Settings,
    recorded: Recorded,
    references: Mapping[Name, Reference],
) -> dict[Name, RunInfo]:
    """Those that need not be made again. What is amiss with them goes to the log."""
    done, lacking = {}, 0
    for combination in [] if settings.overwrite else combinations:
        record = earlier_result(combination, settings, recorded)
        if record:
            alterations = find_alterations(record)
            log_alterations(record, alterations)
            if not alterations.lost:
                if record.name in references and lacks_reference(record, references[record.name]):
                    lacking += 1
                else:
                    done[record.name] = record.info
                _warn_if_changed(combination.runs, record)
                _warn_if_unsmoothed(record)
    if done:
        log.info("Skipping %s, already finished.", count(len(done), "run"))
    if lacking:
        log.info("Adding the reference to %s, with no new fit.", count(lacking, "finished run"))
    return done


def marker_of(name: Name, settings: Settings) -> Path:
    return settings.output_dir / name.file(MARKER, desc=settings.method)


def _changes(earlier: RunInfo, run: Run, settings: Settings, recorded: Recorded) -> list[str]:
    before = variant_of(earlier)
    now = run.denoising.variant if run.denoising else NOT_DENOISED
    # The first release took denoised images for preprocessed ones, and its results stay valid.
    source = Name.parse(Path(earlier["Sources"][0]).name)
    if before == NOT_DENOISED and source.get("desc") in DENOISED:
        return differences(earlier["Settings"], recorded)
    if before != now:
        return [f"the input {before}, not {now}"]
    return differences(earlier["Settings"], recorded | steps_left_out(run, settings))


def earlier_result(
    combination: Combination, settings: Settings, recorded: Recorded
) -> RunRecord | None:
    """Raises if that was made with other settings, or of other runs."""
    name, run = combination.name, combination.runs[0]
    record = RunRecord.open(settings.output_dir, marker_of(name, settings))
    changed = _changes(record.info, run, settings, recorded) if record else []
    if record:
        before = [member["Name"] for member in record.members]
        if before != (now := [str(each.name) for each in combination.runs]):
            changed.append(f"the runs {listing(before)}, not {listing(now)}")
    if changed:
        raise CannotCreateOutputError(
            f"{marker_of(name, settings)} was made with other settings: {'; '.join(changed)}. "
            "Pass --overwrite to replace the earlier results, or choose another output folder."
        )
    return record


def _warn_if_changed(runs: Sequence[Run], record: RunRecord) -> None:
    written, digests = record.marker.stat().st_mtime, set(record.info["SourceSha256"])
    warning = "%s: its input has changed since it was analysed%s. Pass --overwrite to redo it."
    for run, member in zip(runs, record.members, strict=True):
        touched = any(path.stat().st_mtime > written for path in source_files(run))
        if touched and not set(digest_sources([run]).values()) <= digests:
            log.warning(warning, run.name, "")
        used = member["Preparation"].get("RepetitionTime")
        # A sidecar that has become unreadable does not undo a finished result.
        with suppress(DemandError):
            if (stated := stated_repetition_time(run.sidecars)) not in (None, used):
                log.warning(warning, run.name, f": RepetitionTime was {used} s and is {stated} s")


def _warn_if_unsmoothed(record: RunRecord) -> None:
    """Format 1 was written when only volumes and fsaverage5 could be smoothed."""
    refused = any(text.startswith("The run was not smoothed") for text in record.info["Warnings"])
    # A lost mask is reported by itself.
    with suppress(DemandError):
        if refused and not record.excluded and can_smooth(record.geometry):
            log.warning(
                "%s was analysed without smoothing, by a version that lacked its mesh. It stays "
                "valid, but is not pooled with smoothed runs. Pass --overwrite to redo it.",
                record.name,
            )
