"""Set each labelled person's labels beside the model, and publish all that corrected estimates need."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import pyarrow as pa

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.label_stamp import stamp_labels
from breathtalk.catalog.study.validation_sample import Candidate, Sample
from breathtalk.flows.plan.days import Day, Owner, owner
from breathtalk.flows.plan.diary import windows_input
from breathtalk.flows.plan.folds import Fold
from breathtalk.flows.plan.labels import StudyLabels, has_labels, study_labels
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import LedgerSection, Result
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.cross_fit import (
    REFITS,
    Refit,
    Refitter,
    ResultsOf,
    StoredResults,
    classified_days,
    folds_of,
    required_refit,
)
from breathtalk.flows.stages.execution import LONG_UNIT, Unit, Units
from breathtalk.flows.stages.outputs import DerivedTable, TableOutput
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage, UnitRunner
from breathtalk.schemas.findings import about_labels
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables.labels import CROSS_FITTED_DAYS, LABEL_DRAW, LABELLED_TIME
from breathtalk.schemas.text.clock import parse_clock_span
from breathtalk.tasks.days import day_bounds
from breathtalk.tasks.labels.checks import LabelChecks, check_labels, label_findings
from breathtalk.tasks.labels.comparison import DayResults
from breathtalk.tasks.labels.person import JudgedDay, PersonLabels, person_tables


class Compared(Result):
    """What came of comparing one person's labels with one sensor's model."""

    checks: LabelChecks
    is_used: bool  # whether any label lies in usable time
    has_undrawn: bool  # whether much of what does was not drawn


_COMPARED = LedgerSection("labels", Compared)


class CompareLabels(Stage):
    """Gives the tables `labelled_time`, `cross_fits` and `label_draw`, and the doubts about the labels."""

    name = _COMPARED.name
    title = "Compare labels with the model"
    phase = PhaseName.CLASSIFY
    version = 2
    failure = about_labels.LABELS_NOT_COMPARED
    tables = (LABELLED_TIME, CROSS_FITTED_DAYS)
    fills_store = True

    def __init__(self, refitters: Sequence[Refitter]) -> None:
        self._refitters = refitters

    def units(self, plan: Plan) -> Units:
        units: Units = {}
        for refitter in self._refitters if has_labels(plan.study) else ():
            units |= self._units_of(plan, refitter)
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        compared = defaultdict(list)
        for name in self.records(plan):
            compared[owner(name)].append(name)
        for day in plan.days().values() if compared else ():
            for name in compared[owner(day.name)]:
                yield Dependency(name, SPEECH_TABLES.stage, day.name, "days changed")

    def run(self, plan: Plan, runner: UnitRunner) -> Iterable[Record]:
        super().run(plan, runner)
        stamp_labels(plan.study)
        return ()

    def outputs(self, plan: Plan) -> Iterator[TableOutput]:
        yield from super().outputs(plan)
        labels = self._labels(plan)
        rows = draw_rows(plan.study, labels[0].sample if labels else None)
        yield DerivedTable(LABEL_DRAW, rows, lambda _: LABEL_DRAW.from_rows(rows))

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from super().findings(plan)
        yield from dict.fromkeys(finding for each in self._labels(plan) for finding in each.doubts())
        compared = defaultdict(list)
        for name, record in sorted(self.records(plan).items()):
            if not record.error:
                compared[owner(name)].append(_COMPARED.result(record))
        yield from doubts_about_labels(compared)

    def about_unit(self, name: str, finding: Finding) -> Finding:
        return finding.about(*owner(name), None)

    def _labels(self, plan: Plan) -> list[StudyLabels]:
        """Those of each sensor that the study has used. A throat microphone's labels are not judged here."""
        if not has_labels(plan.study):
            return []
        sensors = [each.sensor.name for each in self._refitters if plan.measured_days(each.sensor.name)]
        return [study_labels(plan, sensor) for sensor in sensors]

    def _units_of(self, plan: Plan, refitter: Refitter) -> Units:
        sensor, days_of = refitter.sensor.name, defaultdict(list)
        for day in classified_days(plan, sensor):
            days_of[owner(day.name)].append(day)
        if not days_of:
            return {}
        fold_of = {person: fold for fold in folds_of(plan, refitter) for person in fold.people}
        units, shapes = {}, [table.shape for table in self.tables]
        for person, labels in people_to_compare(study_labels(plan, sensor), sensor, days_of).items():
            days, fold = days_of[person], fold_of.get(person)
            stored = StoredResults.of(plan, days)
            inputs = {
                "labels": fingerprint(labels.files),
                "draw": fingerprint(
                    labels.stratum, labels.probability, labels.drawn and [*labels.drawn.items()]
                ),
                "days": fingerprint(stored.items, [windows_input(day.parts) for day in days]),
                "version": fingerprint(self.version, shapes),
                "refit": "",
            }
            results: Callable[[], ResultsOf] = partial(_as_given, stored)
            if fold:
                record = REFITS.records(plan.ledger).get(fold.name)
                if record is None or record.error:  # only a refit may judge them
                    continue
                lean = REFITS.result(record).points.get(person[0], [])
                inputs["refit"] = fingerprint(fold.folder, lean)
                results = partial(_by_stored_refit, plan.for_workers, refitter, fold.as_stored(), lean)
            item = f"{'/'.join(person)}/labels/{sensor}-{fingerprint(inputs)}"
            job = partial(_compare, plan.for_workers, labels, days, results, fold is not None, item)
            units["/".join([*person, sensor])] = Unit(inputs, job, LONG_UNIT)
        return units


@dataclass(frozen=True)
class RefittedResults:
    """Judges days by a refit, and takes its lean out. It is a `ResultsOf`."""

    study: Study
    refitter: Refitter
    refit: Refit
    lean: Sequence[float]

    def __call__(self, day: Day) -> DayResults:
        assert isinstance(day, MeasuredDay)
        return self.refit.results(self.study, self.refitter, day).less(self.lean)


def people_to_compare(labels: StudyLabels, sensor: str, people: Iterable[Owner]) -> dict[Owner, PersonLabels]:
    """Those of the `people` who have `labels` for a `sensor`, or were drawn to have some."""
    if labels.is_sample_unreadable:  # without the draw, every weight would be wrong
        return {}
    drawn: dict[Owner, Candidate] = {}
    for candidate in labels.sample.drawn if labels.sample else ():
        drawn[candidate.site, candidate.participant] = candidate
    found = {}
    for person in people:
        files = labels.files.get(person, [])
        if own := drawn.get(person):
            chances = {stretch.bounds: stretch.probability for stretch in own.stretches}
            found[person] = PersonLabels(*person, sensor, files, own.stratum, own.probability, chances)
        elif files:
            found[person] = PersonLabels(
                *person, sensor, files, person[0], 1.0, {} if labels.sample else None
            )
    return found


def compare_person(
    study: Study, labels: PersonLabels, days: Sequence[Day], results: ResultsOf, is_refitted: bool
) -> tuple[dict[str, pa.Table], Compared]:
    """Compare one person's labels with a model.

    Args:
        study: Says when a day starts.
        labels: The person's, with what was drawn of them.
        days: Their days with the labels' sensor.
        results: Gives each day's.
        is_refitted: Whether those are a refit's. Every day is then needed, not only those near a label.

    Returns:
        Their rows of `labelled_time` and `cross_fits`, and what the labels are checked by.
    """
    judged, zones = [], []
    for day in days:
        key = day.key
        bounds = day_bounds(key.date, key.timezone, study.settings.day_starts_at, key.edges)
        if is_refitted or labels.come_near(bounds):
            judged.append(JudgedDay(key.date, results(day), day.parts.windows))
            zones.append(key.timezone)
    tables = person_tables(labels, judged, is_refitted)
    checks = check_labels(labels.files, [day.results for day in judged], zones)
    counted = tables[LABELLED_TIME.name].to_pandas()
    is_labelled = counted.label_conversation_percent.notna() | counted.label_speaking_percent.notna()
    has_undrawn = labels.drawn is not None and counted.usable_s[is_labelled].sum() < checks.usable_s / 2
    is_used = checks.usable_s > 0 or not labels.says_anything
    return tables, Compared(checks=checks, is_used=is_used, has_undrawn=has_undrawn)


def doubts_about_labels(compared: Mapping[Owner, Sequence[Compared]]) -> Iterator[Finding]:
    """Judge what came of comparing each person's labels, with each of their sensors."""
    checks = {}
    for (site, participant), own in compared.items():
        checks[site, participant] = max((each.checks for each in own), key=lambda each: each.usable_s)
        if not any(each.is_used for each in own):
            yield about_labels.LABELS_UNUSED.found(site=site, participant=participant)
    if any(each.has_undrawn for own in compared.values() for each in own):
        yield about_labels.LABELS_OUTSIDE_DRAW.found()
    yield from label_findings(checks)


def draw_rows(study: Study, sample: Sample | None) -> list[dict[str, object]]:
    """The rows of `label_draw`, for a `study` that has drawn this `sample`."""
    if sample is None:
        return []
    scope, window = sample.scope, None
    for name, hours in study.settings.windows.items():
        if scope.hours and parse_clock_span(hours) == parse_clock_span(scope.hours):
            window = name
    shared = {"hours": scope.hours, "window": window}
    confined = {"only_consenting": bool(scope.consented), "only_with_sound": bool(scope.sound)}
    rows = []
    for person in sample.people:
        own = person.model_dump(include={"site", "participant", "probability", "last_day"})
        rows.append(own | {"stratum": person.stratum, "drawn": bool(person.stretches)} | shared | confined)
    return rows


def _as_given(results: ResultsOf) -> ResultsOf:
    return results


def _by_stored_refit(study: Study, refitter: Refitter, fold: Fold, lean: Sequence[float]) -> ResultsOf:
    return RefittedResults(study, refitter, required_refit(study, fold), lean)


def _compare(
    study: Study,
    labels: PersonLabels,
    days: Sequence[Day],
    results: Callable[[], ResultsOf],
    is_refitted: bool,
    item: str,
) -> Record:
    tables, compared = compare_person(study, labels, days, results(), is_refitted)
    for table in CompareLabels.tables:
        WorkStore(study.store).write_table(item, table, [tables[table.name]])
    return compared.record([item])
