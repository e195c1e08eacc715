"""The throat microphone: activities, from the features of clips that were stored as its files were read."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from breathtalk.catalog.model_choice import THROAT_MODEL
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day, Recorded
from breathtalk.flows.plan.diary import left_out_input
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.sensors.day_doubts import about_day
from breathtalk.flows.stages.classify import SPEECH_TABLES
from breathtalk.flows.stages.ingest import days_on_files
from breathtalk.flows.stages.sensor import DayTables, DayToClassify, Sensor, TableSet
from breathtalk.flows.stages.stage import Dependency
from breathtalk.schemas import sound
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.findings import about_days, about_study
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.tables import TABLES
from breathtalk.schemas.tables.day import THROAT_TABLES
from breathtalk.tasks.throat.tables import VERSION, throat_tables


class Throat(Sensor):
    """A throat microphone. Its days have tables of their own, beside any belt's."""

    name = "throat"
    title = "Throat microphone"
    channels = (sound.SOUND,)
    model = THROAT_MODEL
    table_set = TableSet(
        stage="activities",
        title="Find activities in sound",
        version=VERSION,
        failure=about_days.SOUND_FAILED,
        tables=THROAT_TABLES,
        daily="daily_activities",
        recorded=Recorded.CLIPS,
        item="activities",
        month_suffix=" of sound",
    )

    def days_to_classify(self, plan: Plan) -> Iterator[DayToClassify]:
        days, settings = plan.days(Recorded.CLIPS), plan.study.settings
        if not days:
            return
        model = plan.find_model(self.model)
        model_id = model.id if model else ""
        used = settings.throat.model_dump(exclude={"model_file", "training"})
        shared = {
            "throat model": model_id,
            "throat settings": fingerprint(used, _valid_hours(settings), settings.name),
        }
        beside = SPEECH_TABLES.classified(plan)  # the clips are compared with these days' breaths
        for name, day in days.items():
            belt = beside[name].outputs[0] if name in beside else ""
            inputs = shared | {"clips": fingerprint(day.items), "belt": belt, "time zone": day.zones}
            inputs |= left_out_input(day.parts)
            yield DayToClassify(name, inputs, partial(_classify, plan.for_workers, day, model_id, belt))

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for name in plan.days(Recorded.CLIPS):
            yield Dependency(name, SPEECH_TABLES.stage, name, "its belt is classified again")
        yield from days_on_files(plan, Recorded.CLIPS)

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        if not self.count_days(plan):
            return
        try:
            if plan.find_model(self.model) is None:
                yield about_study.THROAT_UNTRAINED.found()
        except BreathtalkError as error:  # it stops a run, but mustn't stop the training that mends it
            yield about_study.MODEL_UNUSABLE.found(str(error), remedy="")
        for day in tables.read(self.table_set.daily).to_pylist():
            if day["model_id"] and _is_mostly_unknown(day):
                yield about_day(about_days.SOUND_UNKNOWN, day, "Most of the day's throat sound is `unknown`.")


THROAT = Throat()


def owner_of(study: Study, day: Day) -> str:
    """How a model knows a participant's clips without holding their id."""
    return fingerprint(study.settings.name, day.person)


def _is_mostly_unknown(day: dict[str, Any]) -> bool:
    """Whether under half was usable of the recorded time that the diary keeps."""
    left_out = (day.get("sleep_minutes") or 0) + (day.get("excluded_minutes") or 0)
    return day["usable_minutes"] < round(day["recorded_minutes"] - left_out, 6) / 2


def _valid_hours(settings: StudySettings) -> float:
    own = settings.throat.min_usable_hours
    return settings.daily.min_usable_hours if own is None else own


def _classify(study: Study, day: Day, model_id: str, belt_tables: str) -> DayTables:
    model = THROAT_MODEL.load_planned(study, model_id) if model_id else None
    breaths = WorkStore(study.store).read_table(belt_tables, TABLES["breaths"]) if belt_tables else None
    settings, hours = study.settings.throat, _valid_hours(study.settings)
    return throat_tables(
        day.key, day.clips(study), model, owner_of(study, day), breaths, settings, hours, day.parts
    )
