"""A participant-day's stored signals, for a person to look at."""

import datetime
from dataclasses import asdict

import numpy as np
import xarray as xr

from breathtalk.catalog.store import STATE_ATTRIBUTES, Ledger
from breathtalk.catalog.study import Study
from breathtalk.flows.plan.days import Day, Recorded, group_into_days, owner
from breathtalk.flows.plan.records import READINGS
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.signals import CHANNEL_UNITS, RATE_HZ


def day_dataset(study: Study, participant: str, date: datetime.date, site: str | None) -> xr.Dataset:
    """All of the day's files, merged as a run merges them."""
    day = _find(study, participant, date, site)
    signals = day.signals(study)
    steps = np.arange(signals.seconds * RATE_HZ) * np.timedelta64(10**9 // RATE_HZ, "ns")
    variables = {}
    for name, channel in signals.channels.items():
        variables[name] = xr.Variable("time", channel.values, {"units": CHANNEL_UNITS[name]})
        variables[f"{name}_state"] = xr.Variable("time", channel.state, STATE_ATTRIBUTES)
    time = xr.Variable("time", np.datetime64(signals.start_s, "s") + steps, {"long_name": "UTC"})
    return xr.Dataset(variables, {"time": time}, asdict(day.key) | {"date": str(date), "rate_hz": RATE_HZ})


def _find(study: Study, participant: str, date: datetime.date, site: str | None) -> Day:
    read = Ledger(study.store)[READINGS.name]
    people = {(name, participant) for name in study.settings.sites if site in (None, name)}
    items = [item for path in sorted(read) if owner(path) in people for item in read[path].outputs]
    days = group_into_days(filter(Recorded.SIGNALS.holds, items), study).values()
    if not days:
        where = f" at {site!r}" if site else ""
        raise SettingsError(
            f"There are no signals of {participant!r}{where}. Ids are text, as in the `participants` "
            "table, signals appear with `breathtalk run`, and sound is never stored."
        )
    if len(found_at := sorted({day.key.site for day in days})) > 1:
        raise SettingsError(f"{participant!r} is at the sites {', '.join(found_at)}. Say which with site=.")
    nearest = min(days, key=lambda day: abs(day.key.date - date))
    if nearest.key.date != date:
        raise SettingsError(
            f"{participant!r} has no signals on {date}. The nearest day is {nearest.key.date}."
        )
    return nearest
