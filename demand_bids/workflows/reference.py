"""Adding a reference's networks to a finished run, which needs no new fit."""

from collections.abc import Iterable, Sequence

from demand_bids.dataset.entities import Name
from demand_bids.derivatives.alterations import find_alterations, must_be_remade
from demand_bids.derivatives.records import ReferenceRecord, RunRecord
from demand_bids.derivatives.writer import files_of, write_record
from demand_bids.errors import CannotCreateOutputError
from demand_bids.log import log
from demand_bids.preparation.combining import Combination
from demand_bids.reference.base import Reference
from demand_bids.reference.choosing import References
from demand_bids.reference.fitting import fit_reference
from demand_bids.settings import Settings


def choose_references(
    combinations: Sequence[Combination], settings: Settings
) -> dict[Name, Reference]:
    """What --reference holds for each. Raises if names alone show that it does not fit one."""
    if settings.reference is None:
        return {}
    references = References(settings.reference)
    return {
        each.name: references.choose(each.name, each.runs[0].format, settings.method)
        for each in combinations
        if not each.runs[0].problem
    }


def log_references(references: Iterable[Reference]) -> None:
    """This reads each of them whole, so a damaged one is refused here."""
    for reference in dict.fromkeys(references):
        log.info("Reference: %s (SHA-256 %.8s).", reference.path, reference.source["Sha256"])
        for sentence in reference.notes():
            log.warning("%s", sentence)


def lacks_reference(run: RunRecord, reference: Reference) -> bool:
    """Whether the stored run still needs it. Raises if the run has another reference's results."""
    earlier = run.reference
    if earlier is None:
        return not run.excluded
    used, given = earlier.info["Reference"], reference.source
    if used["Sha256"] != given["Sha256"]:
        old, new = (f"{each['Name']} (SHA-256 {each['Sha256'][:8]})" for each in (used, given))
        raise CannotCreateOutputError(
            f"The reference has changed: {earlier.marker} was made with --reference {old}, not "
            f"{new}. Pass --overwrite, or delete that file to keep the run's own fit and replace "
            "only the reference's results."
        )
    return must_be_remade(earlier, find_alterations(earlier))


def add_reference(run: RunRecord, reference: Reference) -> ReferenceRecord:
    """Call it on a stored run, under its lock."""
    record = fit_reference(run, reference)
    write_record(run.root, record, files_of(run.root, record.name, [record.method]))
    return record
