"""A site's coverage, its lost time and its calibration, and whether its recordings have drifted since."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from datetime import date
from typing import Any

import numpy as np
import pandas as pd

from breathtalk.flows.plan.days import Owner
from breathtalk.flows.results.report.pages import VERDICTS_OF, heat_colours
from breathtalk.flows.results.report.sources import Sources, by_person
from breathtalk.schemas.tables.day import LOST_TIME, QUALITY_NAMES, lost_time_column
from breathtalk.tasks.belt.drift import LIMIT_SD, Drift

_MOST_COLUMNS = 28
_DARKEST_HOURS = 16
_IN_HEAT_MAP = ["site", "participant", "date", "sensor", "usable_minutes", "valid_day"]


@dataclass(frozen=True)
class HeatCell:
    """One day in the site's heat map."""

    column: int
    date: date
    usable_hours: float
    is_valid: bool
    left_out: str  # why it is not analysed, if it isn't
    colour: str


@dataclass(frozen=True)
class HeatRow:
    """Up to four weeks of one person's days with one sensor, all of one visit."""

    participant: str
    sensor: str
    visit: str
    cells: list[HeatCell]


def overview(sources: Sources, site: str, drift: Drift | None) -> dict[str, Any]:
    calibration = sources.calibrations[site]
    sensors = sources.coverage.get(site, {})
    state = "adapted" if calibration and calibration.status == "adapted" else "laboratory model"
    if calibration is None and _was_calibrated(sources, site):
        state = "replaced; run again"
    return {
        "name": site,
        "participants": sum(at == site for at, _ in sources.people),
        "sensors": {sensor: asdict(coverage) for sensor, coverage in sensors.items()},
        "calibration": state,
        "drift": drift,
    }


def _was_calibrated(sources: Sources, site: str) -> bool:
    days = sources.belt_days("site", "calibration_id")
    return bool(days.calibration_id[days.site == site].notna().any())


def site_html(sources: Sources, summary: dict[str, Any]) -> str:
    site = summary["name"]
    days, calibration = sources.daily[sources.daily.site == site], sources.calibrations[site]
    rows: list[HeatRow] = []
    for sensor in VERDICTS_OF:
        for person, own in by_person(
            days.loc[days.sensor == sensor, _IN_HEAT_MAP].to_dict("records")
        ).items():
            rows += _heat_rows(sources, person, own)
    figures = calibration.figures if calibration else {}
    names = [name.removeprefix("gap.") for name in figures if name.startswith("gap.")]
    scale = np.arange(0, _DARKEST_HOURS + 1, 2)
    return sources.render(
        "site.html",
        "../",
        site=summary,
        rows=rows,
        sound={person[1]: own for person, own in sources.throat_days_of.items() if person[0] == site},
        columns=max([7, *(row.cells[-1].column + 1 for row in rows)]),
        without_days=sources.without_days[site],
        scale=list(zip(scale.tolist(), heat_colours(scale / _DARKEST_HOURS), strict=True)),
        lost={s: _lost_hours(days[days.sensor == s], s) for s in VERDICTS_OF if s in summary["sensors"]},
        calibration=calibration,
        gaps=[
            (n.replace("_", " "), (abs(figures[f"gap.{n}"]), abs(figures[f"gap_weighted.{n}"])))
            for n in names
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


def _heat_rows(sources: Sources, person: Owner, days: list[dict[str, Any]]) -> Iterator[HeatRow]:
    """People enrol at different times, so a row's columns count from its own first day."""
    colours = heat_colours([day["usable_minutes"] / 60 / _DARKEST_HOURS for day in days])
    row = None
    for day, colour in zip(days, colours, strict=True):
        fate = sources.fates.of_day(person, day["date"], day["sensor"])
        column = (day["date"] - row.cells[0].date).days if row else 0
        if row is None or row.visit != fate.visit or column >= _MOST_COLUMNS:
            if row:
                yield row
            row, column = HeatRow(person[1], day["sensor"], fate.visit, []), 0
        hours = day["usable_minutes"] / 60
        row.cells.append(HeatCell(column, day["date"], hours, day["valid_day"], fate.left_out, colour))
    if row:
        yield row
