"""Breaths and conversations in an array, with no study."""

import datetime
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import ArrayLike, NDArray
from pydantic import ValidationError

from breathtalk.catalog.bundled_models import network_of
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.tables.published import to_frame
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.findings.python_warnings import warn_of
from breathtalk.schemas.settings import StudySettings
from breathtalk.schemas.settings.processing import IngestSettings
from breathtalk.schemas.signals import DaySignals, Polarity
from breathtalk.schemas.tables import TABLES, DayKey
from breathtalk.tasks.belt.day import classify_day, measure_day
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest.remarks import Remarks
from breathtalk.tasks.ingest.signal.gridding import Gridder
from breathtalk.tasks.ingest.signal.stretches import by_day, lay_out
from breathtalk.tasks.ingest.signal.windows import even_windows
from breathtalk.tasks.ingest.time.clock import MIN_RATE_HZ

SITE = "array"
_KEPT = ("breaths", "episodes", "minutes", "daily")


@dataclass(frozen=True)
class Analysis:
    """The study tables of these names. Each `_time` is `_s`, seconds since the first sample."""

    breaths: pd.DataFrame
    episodes: pd.DataFrame
    minutes: pd.DataFrame
    daily: pd.DataFrame  # a row for each 24 hours that hold samples; `usable_minutes` says what was judged


def analyse(
    signal: ArrayLike, rate_hz: float, *, polarity: Polarity = "auto", max_pause_s: float | None = None
) -> Analysis:
    """Find the breaths and conversations in a respiration belt's evenly spaced samples.

    The signal may have any unit, length and rate from 4 Hz; NaN marks a missing sample. It is cleaned,
    resampled and judged as a study's files are, by the bundled model, but without a site's calibration or an
    accelerometer. Like a study's days, it is cut every 24 hours. Values that had to be left out, such as
    -9999, raise a Python warning.

    Parameters
    ----------
    signal
        The belt's samples, in one row.
    rate_hz
        Samples per second.
    polarity
        Which way the signal goes on inhaling: "inhale-up" or "inhale-down". "auto" judges it from the signal.
    max_pause_s
        The longest pause within one conversation, in seconds; else the default of `daily.max_pause_s`.

    Returns
    -------
    Analysis
        The tables `breaths`, `episodes`, `minutes` and `daily`, with times in seconds since the first sample.

    Raises
    ------
    BreathtalkError
        If the signal, its rate or a setting can't be used.

    Examples
    --------
    >>> from breathtalk.tasks.simulate import DayPlan, simulate_day
    >>> plan = DayPlan(hours=0.25)
    >>> found = analyse(simulate_day(plan).samples.respiration, plan.rate_hz)
    >>> round(found.daily.recorded_minutes[0])
    15
    """
    site = {"timezone": "UTC", "polarity": polarity}
    daily = {} if max_pause_s is None else {"max_pause_s": max_pause_s}
    try:
        settings = StudySettings.model_validate({"name": SITE, "sites": {SITE: site}, "daily": daily})
    except ValidationError as error:
        fault = error.errors()[0]
        raise SettingsError(f"{fault['loc'][-1]} = {fault['input']!r}: {fault['msg']}.") from None
    values, model = checked_signal(signal, rate_hz), bundled_model("belt")
    parts = {name: [TABLES[name].arrow_schema.empty_table()] for name in _KEPT}
    remarks = Remarks()
    for date, day in _days(values, rate_hz, settings.ingest, remarks):
        key = DayKey(SITE, SITE, date, "UTC")
        measured = measure_day(day, settings.sites[SITE].polarity, settings.quality, network_of(model).arrays)
        tables = classify_day(key, day, measured, model, None, settings)
        for name in _KEPT:
            parts[name].append(tables[name])
    warn_of(remarks.findings)
    return Analysis(**{name: _in_seconds(pa.concat_tables(tables)) for name, tables in parts.items()})


def checked_signal(signal: ArrayLike, rate_hz: float) -> NDArray:
    if not MIN_RATE_HZ <= rate_hz < np.inf:
        raise InputError(f"rate_hz is {rate_hz}. Give samples per second; breaths need 4 or more.")
    try:
        values = np.asarray(signal)
        if isinstance(signal, np.ma.MaskedArray):
            values = np.where(signal.mask, np.nan, values)
        values = values if values.dtype.kind in "fiu" else pd.to_numeric(pd.Series(values)).to_numpy(float)
    except (ValueError, TypeError) as error:
        raise InputError(f"The signal is not an array of numbers ({error}). Mark gaps with NaN.") from None
    if values.size != max(values.shape, default=-1) and values.size:
        raise InputError(
            f"The signal has the shape {values.shape}. Give the belt's samples alone, in one row."
        )
    return values.reshape(-1)


def _days(
    values: NDArray, rate_hz: float, settings: IngestSettings, remarks: Remarks
) -> Iterator[tuple[datetime.date, DaySignals]]:
    """The first sample stands at the start of 1970 UTC, so an instant is the seconds since it."""
    stretches = Gridder(settings, remarks).stretches(even_windows(values, rate_hz))
    for date, parts in by_day(stretches, Calendar("UTC")):
        yield date, lay_out(parts, None)


def _in_seconds(table: pa.Table) -> pd.DataFrame:
    instants = [field.name for field in table.schema if pa.types.is_timestamp(field.type)]
    of_studies = ["site", "participant", "date", "timezone", "local_start"]
    of_studies += ["sleep_source", "sleep_unknown", "lying_minutes", "posture"]
    frame = to_frame(table).drop(columns=of_studies, errors="ignore")
    frame.insert(0, "day", table["date"].cast(pa.int32()).to_numpy().astype(np.int64))
    for name in instants:
        frame[name] = (frame[name] - pd.Timestamp(0, tz="UTC")).dt.total_seconds()
    return frame.rename(columns={name: f"{name.removesuffix('_time')}_s" for name in instants})
