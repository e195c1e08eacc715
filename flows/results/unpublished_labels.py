"""For tables that hold no labelled time, such as an earlier release's: what the next run will publish.

It is worked out in memory, by the stages' own functions. Nothing is written, and no lock is taken.
"""

from collections import defaultdict
from dataclasses import dataclass

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.models import load_calibration
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day, Owner, day_key, owner
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.plan.labels import published_labels
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.traces import TRAINED_ON
from breathtalk.flows.sensors.refitters import REFITTERS
from breathtalk.flows.stages import cross_fit
from breathtalk.flows.stages.compare_labels import (
    RefittedResults,
    compare_person,
    doubts_about_labels,
    draw_rows,
    people_to_compare,
)
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.findings.about_correction import LABELS_NOT_PUBLISHED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables.labels import CROSS_FITTED_DAYS, LABEL_DRAW, LABELLED_TIME
from breathtalk.tasks.cohort.columns import PERSON
from breathtalk.tasks.labels.comparison import RESULT_TABLES, DayResults

_RUN_FIRST = "The tables are older than the study's model, calibrations or recordings. Do `breathtalk run`."


@dataclass(frozen=True)
class LabelTables:
    """The tables that a correction reads, and the doubts about the labels in them."""

    labelled_time: pd.DataFrame
    cross_fits: pd.DataFrame
    draw: pd.DataFrame
    doubts: list[Finding]


def compare_unpublished(study: Study, sensor: str, days: pd.DataFrame, may_fit: bool) -> LabelTables:
    """Compare a study's labels with its published results.

    Args:
        study: One with published tables.
        sensor: Whose labels.
        days: That sensor's analysed days.
        may_fit: Whether to make the refits that the study doesn't keep. Otherwise that is an error.
    """
    labels, diary = published_labels(study, sensor), Diary(study)
    days_of: dict[Owner, list[Day]] = defaultdict(list)
    for site, participant, date in days[[*PERSON, "date"]].itertuples(index=False):
        key = day_key(study, site, participant, date)
        days_of[site, participant].append(Day(key, (), parts=diary.parts(key)))
    people = people_to_compare(labels, sensor, days_of)
    published = _PublishedResults(Snapshot(study.tables), sensor)
    refitted = _refitted(study, sensor, days, published, may_fit) if labels.files else {}

    parts = {table.name: [table.arrow_schema.empty_table()] for table in (LABELLED_TIME, CROSS_FITTED_DAYS)}
    compared = {}
    for person, own in people.items():
        own_days, results = refitted.get(person, (days_of[person], published))
        tables, result = compare_person(study, own, own_days, results, person in refitted)
        compared[person] = [result]
        for name, rows in tables.items():
            parts[name].append(rows)
    cause = "The tables hold no labelled time yet, so these figures follow the labels as they are now."
    doubts = [*labels.doubts(), *doubts_about_labels(compared)]
    doubts += [LABELS_NOT_PUBLISHED.found(cause)] if labels.files else []
    labelled_time, cross_fits = (pa.concat_tables(rows).to_pandas() for rows in parts.values())
    draw = LABEL_DRAW.from_rows(draw_rows(study, labels.sample)).to_pandas()
    return LabelTables(labelled_time, cross_fits, draw, doubts)


class _PublishedResults:
    """Reads days' results from the tables, a person at a time. It is a `ResultsOf`."""

    def __init__(self, tables: Snapshot, sensor: str) -> None:
        self._datasets = {name: tables.dataset(name) for name in RESULT_TABLES}
        self._sensor = sensor
        self._person, self._rows = "", dict[str, pa.Table]()

    def __call__(self, day: Day) -> DayResults:
        if day.person != self._person:
            theirs = (pc.field("site") == day.key.site) & (pc.field("participant") == day.key.participant)
            theirs &= pc.field("sensor") == self._sensor
            self._rows = {name: rows.to_table(filter=theirs) for name, rows in self._datasets.items()}
            self._person = day.person
        of_day = pc.field("date") == day.key.date
        return DayResults.of({name: rows.filter(of_day) for name, rows in self._rows.items()})


def _refitted(
    study: Study, sensor: str, days: pd.DataFrame, published: cross_fit.ResultsOf, may_fit: bool
) -> dict[Owner, tuple[list[Day], cross_fit.ResultsOf]]:
    """The days and results of each person whom a refit must judge."""
    [refitter] = [each for each in REFITTERS if each.sensor.name == sensor]
    if not _has_learnt_from_labels(study, refitter, days):
        return {}
    plan, found = Plan(study), {}
    measured = cross_fit.classified_days(plan, sensor)
    if {owner(day.name) for day in measured} < set(days[PERSON].itertuples(index=False, name=None)):
        raise SettingsError(_RUN_FIRST)
    for fold in cross_fit.folds_of(plan, refitter):
        refit = cross_fit.stored_refit(study, fold)
        if refit is None and not may_fit:
            raise SettingsError(
                "Labels trained the model or its calibration, so it must first be refitted without them. "
                "Do `breathtalk run`."
            )
        refit = refit or cross_fit.fit_without(study, refitter, fold)
        leans = cross_fit.measure_leans(study, refitter, refit, fold, published).points
        for person in fold.people:
            own: list[Day] = [day for day in measured if owner(day.name) == person]
            results: cross_fit.ResultsOf = RefittedResults(study, refitter, refit, leans[person[0]])
            found[person] = own, results
    return found


def _has_learnt_from_labels(study: Study, refitter: cross_fit.Refitter, days: pd.DataFrame) -> bool:
    """Whether the model or a calibration behind the days has. Raises SettingsError if they are replaced."""
    model = refitter.sensor.model.load(study)
    if model is None or set(days.model_id) != {model.id}:
        raise SettingsError(_RUN_FIRST)
    has_learnt = bool(model.card.settings.get(TRAINED_ON))
    for site, ids in days.groupby("site").calibration_id:
        if calibration := load_calibration(study, str(site), model.id):
            if set(ids) != {calibration.id}:
                raise SettingsError(_RUN_FIRST)
            has_learnt |= bool(calibration.figures.get("labelled_participants"))
    return has_learnt
