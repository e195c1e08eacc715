"""A site's coverage, its lost time and its calibration, and whether its recordings have drifted since."""

from dataclasses import asdict, dataclass
from datetime import date, timedelta
from typing import Any

import numpy as np
import pandas as pd

from breathtalk.flows.results.report.pages import VERDICTS_OF, heat_colours
from breathtalk.flows.results.report.sources import Sources
from breathtalk.schemas.tables.day import LOST_TIME, QUALITY_NAMES, lost_time_column
from breathtalk.tasks.belt.drift import LIMIT_SD, Drift

_MOST_COLUMNS = 90
_DARKEST_HOURS = 16


@dataclass(frozen=True)
class HeatRow:
    """One person's days with one sensor, in the site's heat map."""

    participant: str
    sensor: str
    first: date  # of its first column
    valid_days: int
    days: int
    cells: list[tuple[int, date, float, bool, str]]  # column, date, usable hours, valid, colour


def overview(sources: Sources, site: str, drift: Drift | None) -> dict[str, Any]:
    days, calibration = sources.belt_days[sources.belt_days.site == site], sources.calibrations[site]
    sensors = sources.coverage.get(site, {})
    state = "adapted" if calibration and calibration.status == "adapted" else "laboratory model"
    if calibration is None and days.calibration_id.notna().any():
        state = "replaced; run again"
    return {
        "name": site,
        "participants": sum(at == site for at, _ in {*sources.days_of, *sources.throat_days_of}),
        "sensors": {sensor: asdict(coverage) for sensor, coverage in sensors.items()},
        "calibration": state,
        "drift": drift,
    }


def site_html(sources: Sources, summary: dict[str, Any]) -> str:
    site = summary["name"]
    days, calibration = sources.daily[sources.daily.site == site], sources.calibrations[site]
    rows = [
        _heat_row(person[1], sensor, of_sensor)
        for sensor in VERDICTS_OF
        for person, own in sources.days_of.items()
        if person[0] == site and (of_sensor := [day for day in own if day["sensor"] == sensor])
    ]
    figures = calibration.figures if calibration else {}
    names = [name.removeprefix("gap.") for name in figures if name.startswith("gap.")]
    scale = np.arange(0, _DARKEST_HOURS + 1, 2)
    return sources.render(
        "site.html",
        "../",
        site=summary,
        rows=rows,
        sound={person[1]: own for person, own in sources.throat_days_of.items() if person[0] == site},
        columns=max([7, *(row.cells[-1][0] + 1 for row in rows)]),
        most_columns=_MOST_COLUMNS,
        scale=list(zip(scale.tolist(), heat_colours(scale / _DARKEST_HOURS), strict=True)),
        lost={s: _lost_hours(days[days.sensor == s], s) for s in VERDICTS_OF if s in summary["sensors"]},
        calibration=calibration,
        gaps=[
            (n.replace("_", " "), abs(figures[f"gap.{n}"]), abs(figures[f"gap_weighted.{n}"])) for n in names
        ],
        limit_sd=LIMIT_SD,
        settings=sources.settings,
    )


def _lost_hours(days: pd.DataFrame, sensor: str) -> list[tuple[str, float]]:
    """By reason, the largest first."""
    verdicts = VERDICTS_OF[sensor]
    # Tables of an earlier release lack the newer reasons.
    reasons = [r for r in LOST_TIME if QUALITY_NAMES[r] in verdicts and lost_time_column(r) in days]
    lost = [(verdicts[QUALITY_NAMES[r]][0], float(days[lost_time_column(r)].sum() / 60)) for r in reasons]
    return sorted(lost, key=lambda reason: -reason[1])


def _heat_row(participant: str, sensor: str, days: list[dict[str, Any]]) -> HeatRow:
    """People enrol at different times, so columns count their own days rather than the calendar's."""
    shown = [day for day in days if days[-1]["date"] - day["date"] < timedelta(_MOST_COLUMNS)]
    first, hours = shown[0]["date"], [day["usable_minutes"] / 60 for day in shown]
    cells = [
        ((day["date"] - first).days, day["date"], usable, day["valid_day"], colour)
        for day, usable, colour in zip(
            shown, hours, heat_colours(np.divide(hours, _DARKEST_HOURS)), strict=True
        )
    ]
    return HeatRow(participant, sensor, first, sum(day["valid_day"] for day in days), len(days), cells)
