"""How much each site has recorded, from the published tables."""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.pipeline import SENSORS

_COUNTED = ["site", "participant", "date", "sensor", "valid_day", "usable_minutes", "recorded_minutes"]

DayRow = dict[str, Any]


@dataclass(frozen=True)
class SensorTotals:
    """How much a site has recorded with one sensor. Different sensors' hours are never added."""

    participants: int
    days: int
    valid_days: int
    usable_hours: float
    recorded_hours: float
    newest: str  # an ISO date


def day_rows(tables: Snapshot, name: str) -> list[DayRow]:
    """The rows of a daily table, with the columns that are counted."""
    return tables.read(name).select(_COUNTED).to_pylist()


def totals_by_site(tables: Snapshot) -> dict[str, dict[str, SensorTotals]]:
    """The totals of each site and sensor that has a published day."""
    days = defaultdict(list)
    for name in {sensor.table_set.daily for sensor in SENSORS}.intersection(tables.names):
        for row in day_rows(tables, name):
            days[row["site"], row["sensor"]].append(row)
    totals: dict[str, dict[str, SensorTotals]] = {}
    for site in sorted({site for site, _ in days}):
        worn = [sensor.name for sensor in SENSORS if (site, sensor.name) in days]
        totals[site] = {name: _totals(days[site, name]) for name in worn}
    return totals


def _totals(days: list[DayRow]) -> SensorTotals:
    return SensorTotals(
        participants=len({day["participant"] for day in days}),
        days=len(days),
        valid_days=sum(day["valid_day"] for day in days),
        usable_hours=sum(day["usable_minutes"] for day in days) / 60,
        recorded_hours=sum(day["recorded_minutes"] for day in days) / 60,
        newest=str(max(day["date"] for day in days)),
    )
