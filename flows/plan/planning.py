"""A study as it stands: its raw files, its ledger, its store and its models. Stages plan from this."""

from collections.abc import Container, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from functools import cached_property
from typing import Any

from breathtalk.catalog.model_choice import ModelChoice
from breathtalk.catalog.store import Ledger, Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.plan.days import Day, Owner, Recorded, group_into_days, owner, staged_days
from breathtalk.flows.plan.diary import Diary
from breathtalk.flows.plan.events import Events
from breathtalk.flows.plan.inventory import Inventory
from breathtalk.flows.plan.measured_days import MeasuredDay
from breathtalk.flows.plan.records import FITTINGS, MEASUREMENTS, READINGS, SLEEP_FOUND
from breathtalk.flows.plan.remembering import until_changed
from breathtalk.schemas.model import Model


class Plan:
    """One look at a study, kept up to date as a run records its work. It knows no stage or sensor."""

    def __init__(self, study: Study, prune: bool = False, only: Sequence[str] = ()) -> None:
        """Look at the study. Nothing is written.

        Args:
            study: The study, with its settings and participants.
            prune: Whether a run is to drop the results of raw files that are gone.
            only: Patterns that limit pruning to some paths.
        """
        self.study = study
        self.for_workers = Study(study.home, study.settings)  # participants would travel with every job
        self.today = datetime.now(UTC).date()  # in UTC, since no result may follow the machine's zone
        self.ledger = Ledger(study.store)
        self.diary = Diary(study, self.ledger)
        self.raw = Inventory(study, self.ledger, prune, only)
        self._models: dict[str, Model | None] = {}
        self.remembered: dict[object, tuple[object, Any]] = {}
        self.look_at_store()

    def look_at_store(self) -> None:
        """List what is stored, again if anything may have been discarded."""
        there = WorkStore(self.study.store).items()
        self.stored = {item for item in self.ledger.outputs() if item in there}  # so no name is held twice
        self.stored |= there - self.stored
        self.part_sizes = PublishedTables(self.study.tables).part_sizes()

    def record(self, section: str, name: str, record: Record) -> None:
        """Keep a unit's record in a section of the ledger."""
        self.ledger.put(section, name, record)
        self.stored.update(record.outputs)

    def forget(self, section: str, keep: Container[str]) -> None:
        """Drop all other records from a section of the ledger."""
        for name in list(self.ledger[section]):
            if name not in keep:
                self.ledger.put(section, name, None)

    def free_memory(self) -> None:
        """Let go of what was derived from every file and day. It is derived again if it is asked for."""
        self.remembered.clear()
        self.raw.remembered.clear()

    def find_model(self, choice: ModelChoice) -> Model | None:
        """The model that the study uses, read once. None if it has yet to train one."""
        if choice.name not in self._models:
            self._models[choice.name] = choice.load(self.study)
        return self._models[choice.name]

    def model(self, choice: ModelChoice) -> Model:
        """The model that the study uses, where it must have one."""
        return self.find_model(choice) or choice.refuse_untrained()

    def forget_model(self, choice: ModelChoice) -> None:
        """Have a model read again, after training has replaced its file."""
        self._models.pop(choice.name, None)

    @until_changed(READINGS.name)
    def people(self) -> set[Owner]:
        """Everybody who has a file in raw/, or whose missing files' results are kept."""
        people = {owner(file.path) for file in self.raw.files if self.raw.belongs(file)}
        sites = self.study.settings.sites
        for path in self.raw.missing():
            is_sidecar_of_site = path.count("/") < 2
            if owner(path)[0] in sites and not is_sidecar_of_site:
                people.add(owner(path))
        return people

    @cached_property
    def events(self) -> Events:
        """The rows of events.csv, read once."""
        return Events(self.study, self.people(), self.raw.withdrawn)

    def days(self, recorded: Recorded = Recorded.SIGNALS) -> dict[str, Day]:
        """The days that have such recordings, by name, sorted by site, participant and date."""
        return self._days(recorded)

    def measured_days(self, sensor: str | None = "belt") -> list[MeasuredDay]:
        """The days that this sensor measured, or all measured days given None. They are sorted as `days`."""
        return [day for day in self._measured_days() if sensor in (None, day.sensor)]

    @until_changed(READINGS.name, SLEEP_FOUND.name)
    def _days(self, recorded: Recorded) -> dict[str, Day]:
        items: list[str] = []
        for record in self.raw.in_use().values():
            items += filter(recorded.holds, record.outputs)
        self.diary.look_at_recordings()
        days = group_into_days(items, self.study)
        for name, day in days.items():
            if (parts := self.diary.parts(day.key)) is not day.parts:
                days[name] = replace(day, parts=parts)
        return days

    @until_changed(READINGS.name, SLEEP_FOUND.name, MEASUREMENTS.name, FITTINGS.name)
    def _measured_days(self) -> list[MeasuredDay]:
        records, measured = MEASUREMENTS.records(self.ledger), []
        for name, day in self.days().items():
            record = records.get(name)
            if record is not None and not record.error:
                measured.append(MeasuredDay.of(day, record.outputs[0], MEASUREMENTS.result(record)))
        return self._with_references(measured) if self.diary.has_fittings else measured

    def _with_references(self, days: list[MeasuredDay]) -> list[MeasuredDay]:
        """Give each of a belt's days what is known of its wearer's fitting."""
        staged, references = staged_days(self.days().values()), {}
        for person, record in FITTINGS.records(self.ledger).items():
            if person in staged and not record.error:
                references[person] = FITTINGS.result(record).reference
        return [
            replace(day, reference=references.get(day.person), fitted_on=staged.get(day.person, ()))
            if day.sensor == "belt"
            else day
            for day in days
        ]
