"""From a term and participants.tsv to the people and the design of a comparison.

Only stored facts are read here, so that bad input is refused before any long work.
"""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import combinations

import numpy as np

from demand_bids.dataset.entities import Name
from demand_bids.dataset.participants import Participants
from demand_bids.derivatives.records import RunRecord
from demand_bids.errors import BadDataError, UsageError
from demand_bids.group.cohorts import Cohort
from demand_bids.group.statistics.flips import ALPHA
from demand_bids.group.statistics.linear_model import LinearModel
from demand_bids.group.statistics.measured import Members
from demand_bids.group.statistics.terms import Term, parse_terms
from demand_bids.log import count, listing
from demand_bids.settings import Settings

GROUPS, SLOPE, PAIRED = "groups", "slope", "paired"
UNADJUSTED, ADJUSTED = "unadjusted", "adjusted"
MIN_PEOPLE, MIN_FREEDOM = 3, 2
_NO_MOTION = "There are no results adjusted for motion, since"
_CODES = (
    "{} is read as a quantity, with a slope. If its numbers are codes, write them as words, or "
    "list them as its Levels in participants.json."
)
Values = Mapping[str, float | str]


@dataclass(frozen=True)
class Plan:
    """One comparison in one cohort.

    Attributes:
        levels: the groups or the two sessions, in the order of subtraction; empty for a slope.
        sides: each person's runs, as positions in ``usable_runs``; two sets if they are paired.
        values: each person's level or number; empty if they are paired.
        left_out: the people who lack something, under the reason.
        models: with and without motion as a covariate.
    """

    term: Term
    kind: str
    levels: tuple[str, ...]
    sides: Mapping[str, Sequence[Members]]
    values: Values = field(default_factory=dict)
    left_out: Mapping[str, Sequence[str]] = field(default_factory=dict)
    covariates: tuple[str, ...] = ()
    models: Mapping[str, LinearModel] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: tuple[str, ...] = ()

    @property
    def contrasts(self) -> dict[str, np.ndarray]:
        """Every difference between two levels, as weights of the tested coefficients."""
        if self.kind != GROUPS:
            return {" - ".join(self.levels): np.ones(1)}
        means = dict(zip(self.levels, np.eye(len(self.levels))[:, :-1], strict=True))
        return {f"{a} - {b}": means[a] - means[b] for a, b in combinations(self.levels, 2)}

    def without(self, people: Sequence[str], reason: str) -> "Plan":
        gone = [label for label in self.sides if label in people]
        sides = {label: runs for label, runs in self.sides.items() if label not in gone}
        return replace(
            self, sides=sides, left_out={**self.left_out, **({reason: gone} if gone else {})}
        )


def usable_runs(cohort: Cohort) -> list[RunRecord]:
    return [record for runs in cohort.people.values() for record in runs]


def visits(cohort: Cohort) -> dict[tuple[str, str | None], list[int]]:
    """The positions in ``usable_runs`` of each person's and session's runs."""
    found: dict[tuple[str, str | None], list[int]] = {}
    for position, record in enumerate(usable_runs(cohort)):
        found.setdefault((record.name.subject, record.name.get("ses")), []).append(position)
    return found


def mean_motion(runs: Sequence[RunRecord], members: Members) -> float:
    """Mean framewise displacement; NaN unless every run has one."""
    return float(np.mean(np.array([runs[i].info["Preparation"]["MeanFD"] for i in members], float)))


def make_plans(cohort: Cohort, settings: Settings) -> list[Plan]:
    terms = parse_terms(settings.compare)
    if not terms and (settings.covariates or settings.export_maps):
        raise UsageError("--covariates and --export-maps need a comparison. Add --compare.")
    if terms and settings.permutations * ALPHA < 1:
        raise UsageError(f"--permutations {settings.permutations} can give no finding. Use more.")
    needs_table = settings.covariates or not all(term.is_paired for term in terms)
    table = (
        Participants.find(settings, "--compare").of(list(cohort.people)) if needs_table else None
    )
    plans, several = [], len({term.column.lower() for term in terms}) > 1
    for term in terms:
        names = list(settings.covariates)
        if term.is_paired:
            plan = _pair_sessions(term, cohort)
        else:
            assert table is not None
            plan = _divide_people(term, cohort, table)
            # So that one command can test age with sex held, and sex with age held.
            own = table.column(term.column) if several else None
            names = [name for name in names if table.column(name) != own]
        plans.append(_add_models(plan, cohort, table, names))
    return plans


def _pair_sessions(term: Term, cohort: Cohort) -> Plan:
    runs = visits(cohort)
    present = sorted({s for _, s in runs if s}, key=lambda label: Name.of({"ses": label}).sort_key)
    named = replace(term, levels=tuple(level.removeprefix("ses-") for level in term.levels))
    levels = named.choose(present, f"in the results of {cohort.name}")
    if len(levels) != 2:
        raise UsageError(
            f"--compare {term} needs exactly two sessions, as in session=post,pre. The results of "
            f"{cohort.name} have: {listing(present)}."
        )
    sides = {label: [runs.get((label, level), []) for level in levels] for label in cohort.people}
    lacking = [label for label, pair in sides.items() if not all(pair)]
    return Plan(term, PAIRED, levels, sides).without(lacking, "a session is missing")


def _divide_people(term: Term, cohort: Cohort, table: Participants) -> Plan:
    column = table.column(term.column)
    is_slope = not term.levels and table.holds_numbers(column)
    values = _read(table, column, is_slope)
    sides: dict[str, list[list[int]]] = {label: [[]] for label in cohort.people}
    for (label, _), positions in visits(cohort).items():
        sides[label][0] += positions
    where = f"in {table.path}, among the people of {cohort.name}"
    levels = () if is_slope else term.choose(sorted(set(map(str, values.values()))), where)
    others = {label for label, value in values.items() if levels and value not in levels}
    sides = {label: runs for label, runs in sides.items() if label not in others}
    plan = Plan(term, SLOPE if is_slope else GROUPS, levels, sides, values)
    return _without_missing(plan, table, column, values)


def _read(table: Participants, column: str, as_numbers: bool) -> Values:
    """The value of each person who has one."""
    cells = table.numbers(column).tolist() if as_numbers else table.categories(column)
    pairs = zip(table.labels, cells, strict=True)
    return {label: cell for label, cell in pairs if cell is not None and cell == cell}


def _without_missing(plan: Plan, table: Participants, column: str, values: Values) -> Plan:
    listed = set(table.labels)
    plan = plan.without([p for p in plan.sides if p not in listed], "not in participants.tsv")
    return plan.without([p for p in plan.sides if p not in values], f"{column} is n/a")


def _add_models(
    plan: Plan, cohort: Cohort, table: Participants | None, names: Sequence[str]
) -> Plan:
    covariates: dict[str, Values] = {}
    for name in names:
        assert table is not None
        column = table.column(name)
        covariates[column] = _read(table, column, table.holds_numbers(column))
        plan = _without_missing(plan, table, column, covariates[column])
    where = f"--compare {plan.term} in {cohort.name}"
    model = _bare_model(plan, where)
    for position, (column, values) in enumerate(covariates.items()):
        regressors = _regressors([values[label] for label in plan.sides])
        fault = _fault(model, regressors, plan, list(covariates)[:position])
        if fault:
            assert table is not None
            raise BadDataError(
                f"{where}: the covariate {column} of {table.path} {fault}. Leave it out."
            )
        model = replace(model, nuisance=np.hstack([model.nuisance, regressors]))
    columns = {plan.term.column: plan.values, **covariates}
    doubts = [_CODES.format(name) for name, values in columns.items() if _may_be_codes(values)]
    plan = replace(plan, covariates=tuple(covariates), models={UNADJUSTED: model}, warnings=doubts)
    return _add_motion(plan, usable_runs(cohort))


def _may_be_codes(values: Values) -> bool:
    """Sites 1, 2 and 3 would be read as a slope without a word. Two codes do no harm."""
    numbers = sorted({value for value in values.values() if isinstance(value, float)})
    counts_up = len(numbers) > 2 and numbers[0] in (0, 1) and (np.diff(numbers) == 1).all()
    return bool(counts_up) and 3 * len(numbers) <= len(values)


def _bare_model(plan: Plan, where: str) -> LinearModel:
    ones = np.ones((len(plan.sides), 1))
    values = [plan.values.get(label) for label in plan.sides]
    sizes = {f"{plan.term.column} = {level}": values.count(level) for level in plan.levels}
    if plan.kind != GROUPS:
        sizes = {"the comparison": len(values)}
    needed = MIN_PEOPLE + (plan.kind == SLOPE)
    for name, size in ((name, size) for name, size in sizes.items() if size < needed):
        lost = "".join(f" Left out ({why}): {listing(who)}." for why, who in plan.left_out.items())
        raise BadDataError(
            f"{where}: {name} has {count(size, 'person', 'people')}, and "
            f"{needed} are needed.{lost} Add people, or name other "
            "levels, as in diagnosis=SCHZ,CONTROL."
        )
    if plan.kind == PAIRED:
        return LinearModel(ones, ones[:, :0])
    if len(set(values)) < 2:
        found = f"everyone has the value {values[0]}" if values else "nobody has a value"
        raise BadDataError(f"{where}: {found}. Compare another column.")
    if plan.kind == SLOPE:
        usual, n_usual = Counter(values).most_common(1)[0]
        if min(len(values) - n_usual, n_usual if len(set(values)) == 2 else needed) < MIN_PEOPLE:
            raise BadDataError(
                f"{where}: {n_usual} of {len(values)} people have the value {usual:g}, which "
                f"leaves a group of fewer than {MIN_PEOPLE}. Add people, or compare another column."
            )
        return LinearModel(_regressors([plan.values[label] for label in plan.sides]), ones)
    return LinearModel(np.equal.outer(np.array(values), plan.levels[:-1]) * 1.0, ones)


def _regressors(values: Sequence[float | str]) -> np.ndarray:
    """A number, or an indicator of each level but the first; centred, and none if constant."""
    array = np.array(values)
    numeric = array.dtype.kind == "f"
    columns = array[:, None] if numeric else np.equal.outer(array, np.unique(array)[1:]) * 1.0
    return (columns - columns.mean(axis=0))[:, np.ptp(columns, axis=0) > 0]


def _fault(model: LinearModel, added: np.ndarray, plan: Plan, earlier: Sequence[str]) -> str | None:
    """Why these regressors cannot join the covariates."""
    if not added.any():
        return "is the same for everyone"
    if model.degrees_of_freedom[1] - added.shape[1] < MIN_FREEDOM:
        needs = count(added.shape[1], "regressor")
        return f"needs {needs}, too many for {count(len(added), 'person', 'people')}"
    if _collinear(model.nuisance, added):
        return f"is collinear with {listing(earlier)}"
    if _collinear(model.nuisance, added, model.tested):
        alone = not earlier or _collinear(model.nuisance[:, :1], added, model.tested)
        others = "" if alone else f", with {listing(earlier)},"
        return f"decides{others} {plan.term.column}, so their effects cannot be told apart"
    return None


def _collinear(*blocks: np.ndarray) -> bool:
    """Also where only the rounding of a table keeps columns apart."""
    design = np.hstack(blocks)
    return bool(np.linalg.svd(design / np.linalg.norm(design, axis=0), compute_uv=False)[-1] < 2e-3)


def _add_motion(plan: Plan, runs: Sequence[RunRecord]) -> Plan:
    motion = np.array([[mean_motion(runs, side) for side in pair] for pair in plan.sides.values()])
    lacking = [p for p, row in zip(plan.sides, motion, strict=True) if np.isnan(row).any()]
    if lacking:
        who = "no run has" if len(lacking) == len(motion) else f"{listing(lacking)} lack"
        note = f"{who} a framewise displacement. A covariate from participants.tsv can stand in"
        return replace(plan, notes=(f"{_NO_MOTION} {note}.",))
    # A pair's difference is not centred: the effect is that of two sessions with equal motion.
    added = -np.diff(motion) if plan.kind == PAIRED else _regressors(motion[:, 0].tolist())
    model = plan.models[UNADJUSTED]
    fault = _fault(model, added, plan, plan.covariates)
    if fault:
        return replace(plan, notes=(f"{_NO_MOTION} mean framewise displacement {fault}.",))
    adjusted = replace(model, nuisance=np.hstack([model.nuisance, added]))
    return replace(plan, models={**plan.models, ADJUSTED: adjusted})
