"""Days that have been measured, and the choice of those that a calibration is fitted on."""

from collections import Counter
from collections.abc import Collection
from dataclasses import astuple, dataclass

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import WorkStore
from breathtalk.catalog.study import Study
from breathtalk.flows.plan.days import Day
from breathtalk.flows.plan.diary import left_out_input, sleeps_input, windows_input
from breathtalk.flows.plan.records import Measurement
from breathtalk.schemas.belt import PersonalReference
from breathtalk.schemas.model import Arrays
from breathtalk.schemas.signals import DaySignals
from breathtalk.tasks.belt.day import with_reference

MAX_CALIBRATION_DAYS = 60


@dataclass(frozen=True, slots=True)
class MeasuredDay(Day):
    """A day whose measurements are in the store. It is small, so a job can take it to a worker."""

    item: str  # that holds the measurements
    usable_s: int
    sensor: str  # the one that measured it
    has_accelerometer: bool
    reference: PersonalReference | None = None  # the wearer's, for a belt's day
    fitted_on: tuple[Day, ...] = ()  # the wearer's days that have staged minutes

    @classmethod
    def of(cls, day: Day, item: str, result: Measurement) -> "MeasuredDay":
        """The day, with what the ledger says of its measuring."""
        return cls(
            day.key,
            day.items,
            parts=day.parts,
            item=item,
            usable_s=result.usable_s,
            sensor=result.sensor,
            has_accelerometer=result.has_accelerometer,
        )

    def table_inputs(self, filling: bool) -> dict[str, str]:
        """What its rows depend on, apart from settings and models.

        Args:
            filling: Whether an accelerometer judges the time that the belt lost.
        """
        own = {"breaths": fingerprint(self.item), "time zone": self.zones, "filling": str(filling)}
        own["personal reference"] = fingerprint(astuple(self.reference)) if self.reference else ""
        return own | left_out_input(self.parts) | sleeps_input(self.parts) | windows_input(self.parts)

    def load(self, study: Study, channels: Collection[str] | None = None) -> tuple[DaySignals, Arrays]:
        """Read the signals, and what the sensor measured in them. Given `channels`, others may be absent."""
        store = WorkStore(study.store)
        with store.reading([self.item]):
            return self.signals(study, channels), with_reference(store.read_arrays(self.item), self.reference)


def suffice_for_calibration(study: Study, days: Collection[MeasuredDay]) -> bool:
    """Whether a site's `days` have the hours and the people that the `study` asks of a calibration."""
    needs = study.settings.adaptation
    usable_s = sum(day.usable_s for day in days)
    people = {day.key.participant for day in days}
    return usable_s >= needs.min_usable_hours * 3600 and len(people) >= needs.min_participants


def choose_calibration_days(days: list[MeasuredDay]) -> list[MeasuredDay]:
    """Pick days to calibrate on. Everyone's fullest comes before anyone's second, so nobody dominates."""
    taken: Counter[str] = Counter()
    turns = {}
    for day in sorted(days, key=lambda day: (-day.usable_s, day.name)):
        # Ids often follow enrolment or study arm, so people are taken in a scrambled order.
        turns[day] = (taken[day.key.participant], fingerprint(day.key.participant))
        taken[day.key.participant] += 1
    return sorted(turns, key=lambda day: turns[day])[:MAX_CALIBRATION_DAYS]
