"""What the stages ask of a sensor: the work of its days."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import pyarrow as pa

from breathtalk.catalog.model_choice import ModelChoice
from breathtalk.catalog.store import Record
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day, Recorded
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.stages.execution import Units
from breathtalk.flows.stages.stage import Dependency
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.schemas.model import Arrays, Model
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.signals import DaySignals
from breathtalk.schemas.tables import Table

DayTables = dict[str, pa.Table]  # a day's rows, by the name of their table


@dataclass(frozen=True, kw_only=True)
class TableSet:
    """Tables that are made together, day by day. Sensors that share a set take different days."""

    stage: str  # the name of the stage that makes them
    title: str  # of that stage
    version: int  # raised when the same inputs can give other rows
    failure: Kind  # of the finding for a day that fails
    tables: tuple[Table, ...]
    daily: str  # the one with a row for each day, which has `sensor`, `valid_day` and the usable minutes
    recorded: Recorded  # what its days are made from
    item: str  # begins the names of its items in the store
    month_suffix: str  # tells its months from other sets' in the ledger

    def classified(self, plan: Plan) -> dict[str, Record]:
        """The records of the days that have rows, sorted by site, participant and date."""
        records, classified = plan.ledger[self.stage], {}
        for name in plan.days(self.recorded):
            if name in records and not records[name].error:
                classified[name] = records[name]
        return classified


class DayToClassify(NamedTuple):
    """A day that a sensor gives rows for."""

    name: str
    inputs: dict[str, str]  # all that its rows depend on, but for the tables' version and columns
    job: Callable[[], DayTables]  # picklable; it gives every table of the sensor's set


class Sensor(ABC):
    """Something that people wear, and how its days are judged."""

    name: str  # in settings, tables, flags and messages
    title: str
    channels: tuple[str, ...]
    model: ModelChoice
    table_set: TableSet

    @abstractmethod
    def days_to_classify(self, plan: Plan) -> Iterable[DayToClassify]:
        """Each day that it gives rows for, with what they depend on and the job that makes them."""

    @abstractmethod
    def dependencies(self, plan: Plan) -> Iterable[Dependency]:
        """The units of earlier stages that those days are made from."""

    def count_days(self, plan: Plan) -> int:
        """How many days it is to judge."""
        return len(plan.days(self.table_set.recorded))

    def calibration_units(self, plan: Plan) -> Units:
        """A unit for each site, or site/participant, that is ready for a calibration and has none."""
        return {}

    def review(self, plan: Plan, tables: Snapshot) -> Iterable[Finding]:
        """Doubts about its days' results."""
        return ()


class MeasuringSensor(Sensor):
    """A sensor whose days are measured first, so that a new calibration needs only classify them again."""

    @abstractmethod
    def measure(self, signals: DaySignals, model: Model, settings: StudySettings, day: Day) -> Arrays:
        """Work out what is worth storing before any classifier runs. It includes each second's `quality`.

        The time that `day.parts` leaves out must not be usable in it.
        """

    @abstractmethod
    def try_model(self, study: Study, day: MeasuredDay, model: Model) -> DayTables:
        """For `upgrade`: the day's rows with another model. Nothing is stored."""

    def measure_inputs(self, model: Model) -> dict[str, str]:
        """Whatever of its model the measuring depends on."""
        return {}
