"""A participant's pages: their days as strips, their throat sound, and a day's waveform to check by eye."""

import base64
import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import date, datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.flows.pipeline import working_stages
from breathtalk.flows.plan.days import Owner
from breathtalk.flows.results.report.fates import DayFate
from breathtalk.flows.results.report.pages import COLOURS, bars, runs
from breathtalk.flows.results.report.sources import Sources
from breathtalk.flows.sensors.throat import THROAT
from breathtalk.flows.stages.publish import Edition
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, DaySignals, Quality
from breathtalk.schemas.sound import CLIP_S, DAILY_ACTIVITIES, UNKNOWN_ACTIVITY
from breathtalk.schemas.tables.day import QUALITY_NAMES
from breathtalk.schemas.text import did_you_mean, plain_id
from breathtalk.tasks.days import day_bounds

_LANES = dict(
    zip(
        (*DAILY_ACTIVITIES, "other", UNKNOWN_ACTIVITY),
        (COLOURS["speaking"], "#cc79a7", "#332288", "#009e73", "#56b4e9", "#b8c1c9", "#1c2733"),
        strict=True,
    )
)
_TICK_STEPS_S = (60, 300, 900, 3600, 7200)
_MOST_TICKS = 14


@dataclass(frozen=True)
class Strip:
    """A day's quality, conversation and speaking. Its paths count minutes from `start_s`."""

    day: dict[str, Any]  # its row of `daily`
    fault: str
    fate: DayFate
    start_s: int
    minutes: int
    ticks: list[tuple[float, str]]  # in percent of its width
    quality: dict[str, str]  # an SVG path for each verdict
    conversation: str | None  # None if it was not measured, which must not look like silence
    speaking: str | None


def participant_html(sources: Sources, person: Owner, parts: Iterable[str]) -> str:
    names = (sources.study.reports / f"participants/{person[0]}/{person[1]}").names()
    return sources.render(
        "participant.html",
        "../../../",
        site=person[0],
        participant=person[1],
        strips=strips(sources, sources.days_of[person], parts) if person in sources.days_of else [],
        sleeps=sources.sleeps_of.get(person, []),
        sound=throat_section(sources, person),
        waveforms={name.removesuffix(".html") for name in names},
        command=_report_command(sources, person),
    )


def _report_command(sources: Sources, person: Owner) -> str:
    """The command for a person's pages, to be run in the study's folder."""
    site = f" --site={shlex.quote(person[0])}" if len(sources.calibrations) > 1 else ""
    return f"breathtalk report .{site} --participant={shlex.quote(person[1])}"


def strips(sources: Sources, days: list[dict[str, Any]], parts: Iterable[str]) -> list[Strip]:
    """A strip for each day. All cover the same whole hours: those in which any has data."""
    table = pa.concat_tables(map(sources.read_part, parts))
    instants = table["start_time"].to_numpy().astype("datetime64[s]").astype(np.int64)
    dates = table["date"].to_numpy()
    values = np.array(
        [
            pc.index_in(table["quality"].cast(pa.string()), pa.array(QUALITY_NAMES)).to_numpy(),
            *(table[name].to_numpy().round() for name in ("conversation_s", "speaking_s")),
        ],
        float,
    )
    starts = [day_bounds(day["date"], day["timezone"], sources.day_starts_at)[0] for day in days]
    rows = [np.flatnonzero(dates == np.datetime64(day["date"])) for day in days]
    places = [(instants[own] - start) // 60 for own, start in zip(rows, starts, strict=True)]
    hours = np.concatenate(places) // 60
    first, end = (int(hours.min()) * 60, int(hours.max() + 1) * 60) if len(hours) else (0, 60)
    found = []
    for day, start_s, own, place in zip(days, starts, rows, places, strict=True):
        lanes = np.full((3, end - first), np.nan)
        lanes[0] = 0  # a minute without a row is a gap
        lanes[:, place - first] = values[:, own]
        found.append(_strip(sources, day, start_s + 60 * first, lanes))
    return found


def _strip(sources: Sources, day: dict[str, Any], start_s: int, lanes: np.ndarray) -> Strip:
    minutes, zone, quality = lanes.shape[1], ZoneInfo(day["timezone"]), dict[str, str]()
    for start, end, code in runs(lanes[0].astype(int)):
        quality[QUALITY_NAMES[code]] = f"{quality.get(QUALITY_NAMES[code], '')}M{start} 0H{end}V1H{start}Z"
    step = 15 if minutes <= 120 else 60 if minutes <= 14 * 60 else 120
    # Each day has its own labels, since a clock that changes skips or repeats an hour.
    ticks = [
        (round(100 * minute / minutes, 2), f"{datetime.fromtimestamp(start_s + 60 * minute, zone):%H:%M}")
        for minute in range(0, minutes + 1, step)
    ]
    person = day["site"], day["participant"]
    fault = sources.doubts_of.get(person, {}).get(day["date"], "")
    fate = sources.fates.of_day(person, day["date"], day["sensor"])
    return Strip(day, fault, fate, start_s, minutes, ticks, quality, _lane(lanes[1]), _lane(lanes[2]))


def _lane(seconds: np.ndarray) -> str | None:
    return None if np.isnan(seconds).all() else bars(np.nan_to_num(seconds).astype(int))


def throat_section(sources: Sources, person: Owner) -> dict[str, Any] | None:
    """What throat.html shows of a person's days; None for somebody without a throat microphone."""
    if not (days := sources.throat_days_of.get(person)):
        return None
    rows = pa.concat_tables(map(sources.read_part, sources.parts("activities")[person].values())).to_pandas()
    zones = {day["date"]: day["timezone"] for day in days}
    strips = {date: _activity_strip(rows_of_day, zones[date]) for date, rows_of_day in rows.groupby("date")}
    shown = [day | strips.get(day["date"], {"lanes": {}}) for day in days]
    for day in shown:
        day["left_out"] = sources.fates.of_day(person, day["date"], day["sensor"]).left_out
    return {"days": shown, "palette": _LANES, "names": DAILY_ACTIVITIES}


def _activity_strip(rows_of_day: pd.DataFrame, timezone: str) -> dict[str, Any]:
    """Over the day's own span. Places are in seconds from its start."""
    first_s, last_s = rows_of_day.start_time.min().timestamp(), rows_of_day.end_time.max().timestamp()
    step = next((s for s in _TICK_STEPS_S if last_s - first_s <= s * _MOST_TICKS), _TICK_STEPS_S[-1])
    start_s = int(first_s // step * step)
    end_s = math.ceil(last_s / step) * step
    lanes: dict[str, str] = defaultdict(str)
    for activity, began, duration_s in zip(
        rows_of_day.activity, rows_of_day.start_time, rows_of_day.duration_s, strict=True
    ):
        width = round(max(duration_s, (end_s - start_s) / 2000))  # or a cough in a long day would be unseen
        lanes[activity if activity in _LANES else "other"] += (
            f"M{began.timestamp() - start_s:.0f} 0h{width}v1h-{width}Z"
        )
    ticks = [
        (
            round(100 * (at - start_s) / (end_s - start_s), 2),
            f"{datetime.fromtimestamp(at, ZoneInfo(timezone)):%H:%M}",
        )
        for at in range(start_s, end_s + 1, step)
    ]
    return {"lanes": dict(lanes), "ticks": ticks, "span_s": end_s - start_s}


def throat_methods(sources: Sources) -> Iterator[str]:
    days = [day for own in sources.throat_days_of.values() for day in own if day["model_id"]]
    if not days:
        return
    settings, model_id = sources.settings["throat"], days[0]["model_id"]
    weighted = ""
    if any(day["personalised"] for day in days):
        weighted = ", weighted towards a participant's own labelled clips, if any"
    yield (
        f"Throat-microphone sound was cut into {CLIP_S} s clips, which were classified from spectral and "
        f"cepstral features after BodyScope (Yatani and Truong, 2012) by the model {model_id}{weighted}. "
        "Clips that were clipped, without signal, unlike the training clips, or classified with a "
        f"probability under {settings['min_confidence']:g} were unusable. Minutes are whole clips."
    )
    if settings["min_usable_hours"] is not None:
        yield f"A day of sound was valid with {settings['min_usable_hours']:g} h of usable time."
    model = sources.plan.find_model(THROAT.model)
    if model and model.id == model_id and "macro_f1" in model.card.figures:
        design = model.card.validation[:1].lower() + model.card.validation[1:].rstrip(".")
        yield f"In cross-validation ({design}), its macro-F1 was {model.card.figures['macro_f1']:.2f}."
    else:
        yield "The throat model's accuracy was not assessed."
    yield "It has not been validated on whole days of free living."


def find_person(sources: Sources, participant: str, site: str | None) -> Owner:
    people = [person for person in sorted(sources.people) if site in (None, person[0])]
    found = [person for person in people if person[1] == plain_id(participant)]
    if len(found) > 1:
        sites = ", ".join(at for at, _ in found)
        raise SettingsError(f"{participant!r} is at the sites {sites}. Say which with --site.")
    if not found:
        remedy = did_you_mean(
            participant, [name for _, name in people], "The sites' pages list those who have."
        )
        where = f" at {site!r}" if site else ""
        raise SettingsError(f"{participant!r} has no days in the tables{where}. {remedy}")
    return found[0]


def waveform_html(sources: Sources, person: Owner, when: date) -> str:
    day, month = _find_day(sources, person, when), f"{when:%Y-%m}"
    stored = {measured.name: measured for measured in sources.plan.measured_days()}
    if (
        not Edition(sources.plan, working_stages()).is_published()
        or (name := f"{person[0]}/{person[1]}/{when}") not in stored
    ):
        raise SettingsError("The stored signals may be newer than the tables. Do `breathtalk run` first.")
    signals, measured = stored[name].load(sources.study)
    episodes, wear = (_rows(sources.published.read(table), day) for table in ("episodes", "wear"))
    breaths = _rows(sources.read_part(sources.parts("breaths")[person][month]), day)
    [strip] = strips(sources, [day], [sources.parts("minutes")[person][month]])
    lost = [run for run in runs(measured["quality"]) if run[2] != Quality.OK]
    data = {
        "start": signals.start_s,
        "zone": day["timezone"],
        "rate": RATE_HZ,
        "wave": base64.b64encode(_upright(signals, wear).astype("<f4").tobytes()).decode(),
        "breaths": _seconds(breaths, ["start_time", "peak_time", "end_time"], signals),
        "speaking": [None if pd.isna(verdict) else bool(verdict) for verdict in breaths.speaking],
        "episodes": _seconds(episodes, ["start_time", "end_time"], signals),
        "lost": [(start, end, QUALITY_NAMES[code]) for start, end, code in lost],
    }
    for column in ("start_time", "end_time"):
        episodes[column] = episodes[column].dt.tz_convert(day["timezone"])
    values = {"strip": strip, "data": data, "episodes": episodes.to_dict("records")}
    return sources.render("waveform.html", "../../../", site=person[0], participant=person[1], **values)


def _find_day(sources: Sources, person: Owner, when: date) -> dict[str, Any]:
    days = {day["date"]: day for day in sources.days_of.get(person, [])}
    sensors = {day["date"]: "throat microphone" for day in sources.throat_days_of.get(person, [])}
    sensors |= {other: day["sensor"] for other, day in days.items()}
    if when not in sensors:
        nearest = min(sensors, key=lambda other: abs(other - when))
        raise SettingsError(f"{'/'.join(person)} has no day {when}. The nearest is {nearest}.")
    if sensors[when] != "belt":
        raise SettingsError(
            f"{'/'.join(person)} has no belt on {when}, so there is no waveform of breaths. "
            f"Leave out --date for their page, which shows what the {sensors[when]} found."
        )
    return days[when]


def _rows(table: pa.Table, day: dict[str, Any]) -> pd.DataFrame:
    for name in ("site", "participant", "date"):
        table = table.filter(pc.field(name) == day[name])
    return table.to_pandas()


def _seconds(rows: pd.DataFrame, columns: list[str], signals: DaySignals) -> list[list[float]]:
    start = pd.Timestamp(signals.start_s, unit="s", tz="UTC")
    return np.column_stack([(rows[name] - start).dt.total_seconds() for name in columns]).round(2).tolist()


def _upright(signals: DaySignals, wear: pd.DataFrame) -> np.ndarray:
    """As stored, unusable time included, but the way up that it was judged."""
    values = signals.channels[RESPIRATION].values
    wave = values - np.nanmedian(values)
    for start, end in _seconds(wear[wear.polarity == "inhale-down"], ["start_time", "end_time"], signals):
        wave[round(start * RATE_HZ) : round(end * RATE_HZ)] *= -1
    return wave
