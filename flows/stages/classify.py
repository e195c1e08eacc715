"""Judge each day by its sensor's model, and store the day's rows of the sensor's tables."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Recorded
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import Unit, Units, Work
from breathtalk.flows.stages.outputs import TableOutput
from breathtalk.flows.stages.sensor import DayTables, Sensor, TableSet
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage
from breathtalk.schemas.findings.about_days import DAY_FAILED
from breathtalk.schemas.findings.about_study import MODEL_NEWER
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.tables import DAY_TABLES, Table

CLASSIFY_VERSION = 1

# The belt and the accelerometer share these.
SPEECH_TABLES = TableSet(
    stage="classify",
    title="Classify days",
    version=CLASSIFY_VERSION,
    failure=DAY_FAILED,
    tables=DAY_TABLES,
    daily="daily",
    recorded=Recorded.SIGNALS,
    item="tables",
    month_suffix="",
)


class Classify(Stage):
    """Makes one set of tables, day by day, by asking the sensors that share the set."""

    phase = PhaseName.CLASSIFY
    fills_store = True

    def __init__(self, table_set: TableSet, sensors: Sequence[Sensor]) -> None:
        self.table_set, self._sensors = table_set, sensors
        self.name, self.title, self.version = table_set.stage, table_set.title, table_set.version
        self.failure, self.tables = table_set.failure, table_set.tables

    def units(self, plan: Plan) -> Units:
        version = self._version_of_rows()
        units = {}
        for day in chain.from_iterable(sensor.days_to_classify(plan) for sensor in self._sensors):
            inputs = day.inputs | {"version": version}
            item = f"{day.name}/{self.table_set.item}-{fingerprint(inputs)}"
            units[day.name] = Unit(inputs, partial(_classify, plan.for_workers, day.job, self.tables, item))
        return {name: units[name] for name in sorted(units, key=lambda name: name.split("/"))}

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        for sensor in self._sensors:
            yield from sensor.dependencies(plan)

    def outputs(self, plan: Plan) -> list[TableOutput]:
        return []  # they are published once they are gathered by month

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        for sensor in self._sensors:
            yield from sensor.review(plan, tables)
            newer_id = sensor.model.newer_id(plan.study)
            if newer_id and sensor.count_days(plan):
                yield MODEL_NEWER.found(f"A newer {sensor.name} model is bundled, {newer_id}.")

    def checks(self, plan: Plan) -> dict[str, Work]:
        outdated = self.outdated(plan)
        return {name: check for name, check in super().checks(plan).items() if name not in outdated}

    def outdated(self, plan: Plan) -> set[str]:
        """The days that an earlier version stored. They may lack a table, and are made again anyway."""
        version = self._version_of_rows()
        return {name for name, day in self.records(plan).items() if day.inputs.get("version") != version}

    def _version_of_rows(self) -> str:
        return fingerprint(self.version, [table.shape for table in self.tables])


def classify_stages(sensors: Sequence[Sensor]) -> list[Classify]:
    """A stage for each set of tables that the sensors have, in the order of the sensors."""
    sharing: dict[str, list[Sensor]] = {}
    for sensor in sensors:
        sharing.setdefault(sensor.table_set.stage, []).append(sensor)
    return [Classify(own[0].table_set, own) for own in sharing.values()]


def daily_inputs(study: Study) -> dict[str, str]:
    """The settings that any row of SPEECH_TABLES depends on, whichever sensor gives it."""
    settings = study.settings
    return {
        "model settings": fingerprint(settings.model.model_dump(exclude={"file"})),
        "adaptation settings": fingerprint(settings.adaptation),
        "daily settings": fingerprint(settings.daily),
        "day_starts_at": settings.day_starts_at.isoformat(),
    }


def _classify(study: Study, job: Callable[[], DayTables], tables: Sequence[Table], item: str) -> Record:
    rows = job()
    for table in tables:
        WorkStore(study.store).write_table(item, table, [rows[table.name]])
    return Record(outputs=[item])
