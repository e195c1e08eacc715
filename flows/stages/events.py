"""Measure the conversation around each event, from the days' stored rows. It reads no signal."""

from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.store.work import DamagedItemError
from breathtalk.catalog.study import Study
from breathtalk.catalog.study.participants import Participant
from breathtalk.flows.plan.days import Day, Owner, day_of
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.remembering import until_changed
from breathtalk.flows.plan.roster import Roster
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.execution import Unit, Units
from breathtalk.flows.stages.outputs import DerivedTable
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage
from breathtalk.schemas.findings.about_days import EVENTS_FAILED
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables import Table
from breathtalk.schemas.tables.day import EPISODES, MINUTES
from breathtalk.schemas.tables.events import EVENT_MEASURES, EVENTS, event_column, with_own_columns
from breathtalk.tasks.events import around_events


class MeasureEvents(Stage):
    """Has a unit for each person with events and days. It stores their measures, in order of time."""

    name = "events"
    title = "Measure events"
    phase = PhaseName.CLASSIFY
    version = 1
    failure = EVENTS_FAILED
    tables = (EVENT_MEASURES,)

    def units(self, plan: Plan) -> Units:
        window_s = 60 * plan.study.settings.summary.event_minutes
        classified, units = SPEECH_TABLES.classified(plan), {}
        for person, days in _days_that_count(plan).items():
            items = [classified[day.name].outputs[0] for day in days if day.name in classified]
            if not items:
                continue
            instants_s = [event.instant_s for event in plan.events.by_person[person]]
            inputs = {
                "events": fingerprint(instants_s),
                "days": fingerprint(items),
                "event_minutes": str(window_s / 60),
                "version": str(self.version),
            }
            item = f"{day_of(items[0])}/events-{fingerprint(inputs)}"
            job = partial(_measure, plan.for_workers, np.array(instants_s, float), items, window_s, item)
            units["/".join(person)] = Unit(inputs, job)
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for days in _days_that_count(plan).values():
            for day in days:
                yield Dependency(day.person, SPEECH_TABLES.stage, day.name, "a day is classified again")

    def outputs(self, plan: Plan) -> Iterator[DerivedTable]:
        sheet = plan.events.sheet
        table = with_own_columns({name: column.kind for name, column in sheet.columns.items()}, sheet.units)
        stored = {name: record.outputs for name, record in self.records(plan).items()}
        inputs = fingerprint(_fingerprint_of_sheet(plan), stored)
        yield DerivedTable(table, inputs, lambda _: self._table(plan, table))

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from super().findings(plan)
        yield from plan.events.findings

    def _table(self, plan: Plan, table: Table) -> pa.Table:
        columns = _columns_of_sheet(plan)
        names = EVENT_MEASURES.arrow_schema.names
        measures = np.full((len(columns["participant"]), len(names)), np.nan)
        first_row = 0
        for (site, participant), events in plan.events.by_person.items():
            if (own := self._measures(plan, f"{site}/{participant}")) is not None:
                measures[first_row : first_row + len(events)] = own.to_pandas()
            first_row += len(events)
        return table.conform(columns | dict(zip(names, measures.T, strict=True)))

    def _measures(self, plan: Plan, person: str) -> pa.Table | None:
        """A person's stored measures. None if they have no days, or their unit failed."""
        record = self.records(plan).get(person)
        if record is None or record.error:
            return None
        read = partial(WorkStore(plan.study.store).read_table, record.outputs[0], EVENT_MEASURES)
        try:
            return read()
        except DamagedItemError:  # it is quick to make again, and must not cost a night's tables
            self.units(plan)[person].work()
            return read()


def _days_that_count(plan: Plan) -> dict[Owner, list[Day]]:
    """The days of people with events, but for those that are excluded or outside the study window."""
    if not plan.events.by_person:
        return {}
    roster, days = Roster(plan.study, ()), defaultdict(list)
    for day in plan.days().values():
        person, date = (day.key.site, day.key.participant), day.key.date
        listed = plan.study.participants.find(*person)
        is_enrolled = listed is None or listed.enrolled_on(date)
        if person in plan.events.by_person and is_enrolled and not roster.is_excluded(*person, date):
            days[person].append(day)
    return days


@until_changed()
def _fingerprint_of_sheet(plan: Plan) -> str:
    """Tells whether the columns have changed. A plan reads its sheets once, so no result can change it."""
    return fingerprint(repr(_columns_of_sheet(plan)))


def _columns_of_sheet(plan: Plan) -> dict[str, list[Any]]:
    """All the columns of `events`, but for the measures."""
    listed, measures = plan.study.participants, EVENT_MEASURES.arrow_schema.names
    columns: dict[str, list[Any]] = {name: [] for name in EVENTS.arrow_schema.names if name not in measures}
    numbers = []
    for (site, participant), events in plan.events.by_person.items():
        person = listed.find(site or "", participant) or Participant(participant)
        columns["site"] += [site] * len(events)
        columns["participant"] += [participant] * len(events)
        columns["talk_cluster"] += [listed.talk_cluster(site, participant)] * len(events)
        for event in events:
            columns["date"].append(event.date)
            columns["time"].append(event.instant_s)
            columns["timezone"].append(event.timezone)
            columns["visit"].append(person.row_on(event.date).visit if event.date else None)
            numbers.append(event.row.number)
    for name, column in plan.events.sheet.columns.items():
        columns[event_column(name)] = [column.values[number] for number in numbers]
    return columns


def _measure(study: Study, instants_s: np.ndarray, days: list[str], window_s: float, item: str) -> Record:
    store = WorkStore(study.store)
    with store.reading(days, SPEECH_TABLES.tables):
        minutes = _of_belt([store.read_table(day, MINUTES) for day in days], "usable_s", "conversation_s")
        conversations = _of_belt([store.read_table(day, EPISODES) for day in days], "end_time")
    measures = around_events(instants_s, minutes, conversations, window_s)
    store.write_table(item, EVENT_MEASURES, [EVENT_MEASURES.conform(measures)])
    return Record(outputs=[item])


def _of_belt(parts: list[pa.Table], *names: str) -> pd.DataFrame:
    """The rows of the only sensor that tells conversation, in order, with times as seconds since 1970."""
    rows = pa.concat_tables(parts).filter(pc.field("sensor") == "belt").sort_by("start_time")
    columns = {}
    for name in ("start_time", *names):
        if name.endswith("_time"):
            columns[name.replace("_time", "_s")] = rows[name].cast(pa.int64()).to_numpy() / 1e6
        else:
            columns[name] = rows[name].to_numpy()
    return pd.DataFrame(columns)
