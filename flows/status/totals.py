"""How much each site has recorded, from the published tables."""

from dataclasses import dataclass
from datetime import date, timedelta
from typing import Any

import pandas as pd

from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.pipeline import SENSORS

_COUNTED = ["site", "participant", "date", "sensor", "valid_day", "usable_minutes", "recorded_minutes"]


@dataclass(frozen=True)
class SensorTotals:
    """How much a site has recorded with one sensor. Different sensors' hours are never added."""

    participants: int
    days: int
    valid_days: int
    usable_hours: float
    recorded_hours: float
    newest: str  # an ISO date


def counted_days(tables: Snapshot, name: str) -> pd.DataFrame:
    """The rows of a daily table, with the columns that are counted."""
    return tables.read(name, _COUNTED).to_pandas()


def totals_by_site(tables: Snapshot, today: date) -> dict[str, dict[str, SensorTotals]]:
    """The totals of each site and sensor that has a published day."""
    found: dict[Any, SensorTotals] = {}
    for name in {sensor.table_set.daily for sensor in SENSORS}.intersection(tables.names):
        for site_and_sensor, days in counted_days(tables, name).groupby(["site", "sensor"]):
            found[site_and_sensor] = _totals(days, today)
    totals: dict[str, dict[str, SensorTotals]] = {}
    for site in sorted({site for site, _ in found}):
        worn = [sensor.name for sensor in SENSORS if (site, sensor.name) in found]
        totals[site] = {name: found[site, name] for name in worn}
    return totals


def _totals(days: pd.DataFrame, today: date) -> SensorTotals:
    # A day in the future comes from a wrong clock, and would hide that the site has gone silent.
    possible = days.date[days.date <= today + timedelta(days=1)]  # in the east it may be tomorrow already
    return SensorTotals(
        participants=days.participant.nunique(),
        days=len(days),
        valid_days=int(days.valid_day.sum()),
        usable_hours=float(days.usable_minutes.sum()) / 60,
        recorded_hours=float(days.recorded_minutes.sum()) / 60,
        newest=str((possible if len(possible) else days.date).max()),
    )
