"""Which days count in the estimates, and of which visit, as the published table `days` has it."""

import sys
from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from functools import cache

from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Owner

_COLUMNS = ("site", "participant", "date", "sensor", "exclusion", "visit")
_REASONS = {
    "outside_window": "outside the study window",
    "excluded": "an excluded day",
    "invalid": "not a valid day",
    "implausible": "implausibly much talk",
    "too_few_valid_days": "too few valid days",
}


@dataclass(frozen=True)
class DayFate:
    """What became of one sensor's day."""

    visit: str = ""
    left_out: str = ""  # why, in words; empty for a day that is analysed


class Fates:
    """Every day's fate. Only those that are left out, or belong to a visit, take room."""

    def __init__(self, study: Study) -> None:
        self._of: dict[Owner, dict[str, DayFate]] = defaultdict(dict)
        published = Snapshot(study.tables)
        if "days" not in published.names:  # the first release had no such table
            return
        has_visits = bool(study.participants.visit_names)
        for days in published.batches("days", _COLUMNS):
            columns = (column.to_pylist() for column in days.columns)
            for site, participant, when, sensor, exclusion, visit in zip(*columns, strict=True):
                fate = _fate(str(visit or "") if has_visits else "", exclusion or "")
                if fate != DayFate():
                    self._of[site, participant][sys.intern(f"{when} {sensor}")] = fate

    def of_person(self, person: Owner) -> dict[str, DayFate]:
        """All that a person's pages show of their days' fates."""
        return self._of.get(person, {})

    def of_day(self, person: Owner, when: date, sensor: str) -> DayFate:
        """One day's."""
        return self.of_person(person).get(f"{when} {sensor}", DayFate())


@cache  # one copy for all the days that share it
def _fate(visit: str, exclusion: str) -> DayFate:
    return DayFate(visit, _REASONS.get(exclusion, exclusion))
