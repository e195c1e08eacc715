"""Findings about the rows of `daily` and `wear`: results to check before relying on them."""

from collections.abc import Iterator
from datetime import timedelta
from typing import Any

import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.tables.published import Snapshot
from breathtalk.schemas.findings import about_days, about_fitting, about_study
from breathtalk.schemas.findings.finding import Finding, Kind
from breathtalk.tasks.day_tables.doubts import (
    CALIBRATION_COLUMNS,
    adapted_sites,
    calibration_gaps,
    misread_people,
)

_NOTABLE_MINUTES = 15
_BELT_FAULTS = (  # the column of `daily`, the word for it, and the kind of finding
    ("belt_loose_minutes", "loose", about_days.BELT_LOOSE),
    ("clipped_minutes", "clipped", about_days.BELT_CLIPPED),
)


def about_day(kind: Kind, row: dict[str, Any], message: str | None = None) -> Finding:
    """Make a finding about the participant-day of a table's row."""
    return kind.found(message, site=row["site"], participant=row["participant"], date=row["date"])


def implausible_days(tables: Snapshot, sensor: str) -> Iterator[Finding]:
    """A sensor's days with more talk than people do."""
    for row in _flagged(tables.read("daily"), "implausible"):
        if row["sensor"] == sensor:
            yield about_day(about_days.DAY_IMPLAUSIBLE, row, "The day has implausibly much talk.")


def belt_faults(tables: Snapshot) -> Iterator[Finding]:
    """Days on which a belt was loose or clipped for long, or may be read upside down."""
    daily = tables.read("daily")
    for column, word, kind in _BELT_FAULTS:
        for row in daily.filter(pc.field(column) >= _NOTABLE_MINUTES).to_pylist():
            yield about_day(kind, row, f"The belt was {word} for {row[column]:.0f} min.")
    for row in _flagged(tables.read("wear"), "polarity_doubtful"):
        if row["end_time"] - row["start_time"] >= timedelta(minutes=_NOTABLE_MINUTES):  # a scrap never tells
            yield about_day(about_days.POLARITY_DOUBTFUL, row, "The belt may be read upside down.")


def unreadable_people(tables: Snapshot) -> Iterator[Finding]:
    """People whose share of conversation is probably far too low, or far too high."""
    for (site, participant), cause in misread_people(tables.read("daily")).items():
        yield about_fitting.PERSON_UNREADABLE.found(cause, site=site, participant=participant)


def calibration_doubts(tables: Snapshot) -> Iterator[Finding]:
    """Calibrations that may make a difference between sites."""
    daily = tables.read("daily", CALIBRATION_COLUMNS)
    for site, sentence in calibration_gaps(daily).items():
        yield about_study.CALIBRATION_GAP.found(sentence, site=site)
    sites = adapted_sites(daily)
    adapted = [site for site in sites if sites[site]]
    others = [site for site in sites if not sites[site]]
    if adapted and others:
        cause = f"The belt's model is calibrated for {', '.join(adapted)}, but not for {', '.join(others)}."
        yield about_study.CALIBRATION_UNEVEN.found(cause)


def _flagged(table: pa.Table, flag: str) -> list[dict[str, Any]]:
    if flag not in table.column_names:  # an earlier release published the table
        return []
    return table.filter(table[flag]).to_pylist()
