"""Find posture and sleep before any day is measured, and hold the diary's sleep against the signal.

It takes two stages, because a night is told from the days on both its sides. The first reads each day's
signals once, and keeps a few numbers for each minute. The second reads only those.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record, WorkStore
from breathtalk.catalog.study import Study
from breathtalk.catalog.tables.published import Snapshot
from breathtalk.flows.plan.days import Day, Owner, Recorded, day_name, owner
from breathtalk.flows.plan.diary import stated_sleep_input
from breathtalk.flows.plan.diary_doubts import about_entry
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import MEASUREMENTS, SLEEP_FOUND, LedgerSection, Result, SleepFound
from breathtalk.flows.stages.execution import Unit, Units
from breathtalk.flows.stages.ingest import Ingest, days_on_files
from breathtalk.flows.stages.stage import Dependency, PhaseName, Stage
from breathtalk.schemas.findings import about_sleep
from breathtalk.schemas.findings.finding import Finding
from breathtalk.schemas.signals import Posture
from breathtalk.schemas.spans import DETECTED, DIARY, Bounds, Span
from breathtalk.schemas.tables import DayKey
from breathtalk.tasks.days import ONE_DAY, day_bounds
from breathtalk.tasks.sleep.body_minutes import BodyMinutes, body_minutes
from breathtalk.tasks.sleep.detection import (
    SHORTEST_SLEEP_MINUTES,
    Wakefulness,
    find_sleeps,
    wakefulness,
)
from breathtalk.tasks.sleep.posture import postures
from breathtalk.tasks.sleep.posture_runs import PostureRuns
from breathtalk.tasks.sleep.sources import sleeps_that_hold

_LONGEST_WAKING_DAY_MINUTES = 16 * 60
_MOST_LYING_MINUTES = 16 * 60


class Movement(Result):
    """What came of summing up a day's minutes."""

    has_accelerometer: bool


_MOVEMENT = LedgerSection("movement", Movement)


class SumUpMovement(Stage):
    """Keeps each minute's gravity, movement and signs of talk, for the days whose sleep is looked into."""

    name = _MOVEMENT.name
    title = "Sum up movement"
    phase = PhaseName.MEASURE
    version = 2
    failure = about_sleep.SLEEP_FAILED
    fills_store = True

    def units(self, plan: Plan) -> Units:
        settings = plan.study.settings
        shared = {
            "ingest settings": fingerprint(settings.ingest),
            "quality settings": fingerprint(settings.quality.walking_g),
            "version": f"{Ingest.version}.{self.version}",
        }
        units = {}
        for name, day in _days_to_look_into(plan).items():
            inputs = shared | {"signals": fingerprint(day.items)}
            item = f"{name}/movement-{fingerprint(inputs)}.npz"
            units[name] = Unit(inputs, partial(sum_up_movement, plan.for_workers, day, item))
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        wanted = _days_to_look_into(plan)
        return (each for each in days_on_files(plan, Recorded.SIGNALS) if each.unit in wanted)


class FindSleep(Stage):
    """Settles each day's sleep and postures, which the plan then gives to every later stage."""

    name = SLEEP_FOUND.name
    title = "Find sleep"
    phase = PhaseName.MEASURE
    version = 3
    failure = about_sleep.SLEEP_FAILED

    def units(self, plan: Plan) -> Units:
        summed_up = {}
        for name, record in _MOVEMENT.records(plan.ledger).items():
            if not record.error:
                summed_up[name] = record
        units = {}
        for name, day in _days_to_look_into(plan).items():
            if name not in summed_up:
                continue
            detects = (
                plan.study.settings.daily.detect_sleep and _MOVEMENT.result(summed_up[name]).has_accelerometer
            )
            if not (detects or _has_diary_sleep(day)):
                continue
            near = _with_neighbours(day.key) if detects else [name]
            items = [summed_up[other].outputs[0] for other in near if other in summed_up]
            stated = plan.diary.stated_sleep(day.key)
            inputs = stated_sleep_input(plan.study, stated) | {
                "movement": fingerprint(items),
                "time zone": day.zones,
                "version": str(self.version),
            }
            units[name] = Unit(inputs, partial(find_sleep, plan.for_workers, day.key, items, stated, detects))
        return units

    def dependencies(self, plan: Plan) -> Iterator[Dependency]:
        detects = plan.study.settings.daily.detect_sleep
        for name, day in _days_to_look_into(plan).items():
            for other in _with_neighbours(day.key) if detects else [name]:
                yield Dependency(name, SumUpMovement.name, other, "the movement around it is summed up again")

    def findings(self, plan: Plan) -> Iterator[Finding]:
        yield from super().findings(plan)
        yield from plan.diary.findings(plan.people())
        yield from _wakeful_sleeps(plan)

    def review(self, plan: Plan, tables: Snapshot) -> Iterator[Finding]:
        daily = tables.read("daily")
        if "sleep_unknown" not in daily.column_names:  # an earlier release published it
            return
        yield from doubtful_detections(daily)
        if "detect_sleep" not in plan.study.settings.daily.model_fields_set and _could_detect(plan, daily):
            yield about_sleep.DETECTION_OFF.found()


def sum_up_movement(study: Study, day: Day, item: str) -> Record:
    """A job that sums up a day's minutes, and stores them as `item`."""
    signals = day.signals(study)
    body = body_minutes(signals, study.settings.quality.walking_g)
    WorkStore(study.store).write_arrays(item, body.as_arrays())
    return Movement(has_accelerometer=signals.has_accelerometer).record([item])


def find_sleep(study: Study, key: DayKey, items: list[str], stated: Sequence[Span], detects: bool) -> Record:
    """A job that settles a day's sleep.

    Args:
        study: The study.
        key: The day.
        items: The minutes of the day, and of its neighbours if sleep is detected, in order of time.
        stated: The sleep that the diary and the waking hours give around the day.
        detects: Whether to look for posture and sleep, or only to check the diary.
    """
    store = WorkStore(study.store)
    with store.reading(items):
        days = [BodyMinutes.from_arrays(store.read_arrays(item)) for item in items]
    body = BodyMinutes.joined(days)
    bounds = day_bounds(key.date, key.timezone, study.settings.day_starts_at, key.edges)
    result = SleepFound(sleeps=[span for span in stated if span.overlap_s(bounds)])
    for span in result.sleeps:
        if span.source == DIARY:
            in_day = max(span.start_s, bounds[0]), min(span.end_s, bounds[1])
            result.in_diary.append((span.bounds, wakefulness(body, in_day)))
    if not detects:
        return result.record()

    posture = postures(body, seams_s=[day.start_s for day in days])
    detected = find_sleeps(body, posture)
    sleeps = sleeps_that_hold(stated, detected, PostureRuns.of(body.start_s, posture))
    own = body.places_of(bounds)
    result.sleeps = [span for span in sleeps if span.overlap_s(bounds)]
    result.detected = [(start_s, end_s) for start_s, end_s in detected if bounds[0] <= start_s < bounds[1]]
    result.postures = PostureRuns.of(body.start_s + 60 * own.start, posture[own])
    undirected = body.has_gravity[own] & (posture[own] == Posture.UNKNOWN)
    if np.count_nonzero(undirected) >= SHORTEST_SLEEP_MINUTES:
        subject = about_sleep.POSTURE_UNKNOWN.found(site=key.site, participant=key.participant, date=key.date)
        result.findings.append(subject)
    return result.record()


def _days_to_look_into(plan: Plan) -> dict[str, Day]:
    if plan.study.settings.daily.detect_sleep:
        return plan.days()
    return {name: day for name, day in plan.days().items() if _has_diary_sleep(day)}


def _has_diary_sleep(day: Day) -> bool:
    return any(span.source == DIARY for span in day.parts.sleeps)


def _with_neighbours(key: DayKey) -> list[str]:
    return [day_name(key.site, key.participant, key.date + offset * ONE_DAY) for offset in (-1, 0, 1)]


def _could_detect(plan: Plan, daily: pa.Table) -> bool:
    """Whether `detect_sleep` would make a difference to any day."""
    is_long = pc.field("recorded_minutes") > _LONGEST_WAKING_DAY_MINUTES
    holds_sleep = is_long | (pc.field("sleep_minutes") > 0) | pc.field("sleep_unknown")
    measured = MEASUREMENTS.records(plan.ledger)
    for day in _days_where(daily, holds_sleep):
        record = measured.get(day_name(**day))
        if record and not record.error and MEASUREMENTS.result(record).has_accelerometer:
            return True
    return False


def doubtful_detections(daily: pa.Table) -> Iterator[Finding]:
    """The days whose detected sleep rests on postures that are unlikely, and the people who had no belt."""
    is_detected = pc.match_substring(pc.field("sleep_source").cast(pa.string()), DETECTED)
    for day in _days_where(daily, is_detected & (pc.field("lying_minutes") > _MOST_LYING_MINUTES)):
        yield about_sleep.LYING_ALL_DAY.found(**day)
    beltless = _days_where(daily, is_detected & (pc.field("sensor") == "accelerometer"))
    for site, participant in sorted({(day["site"], day["participant"]) for day in beltless}):
        yield about_sleep.SLEEP_WITHOUT_BELT.found(site=site, participant=participant)


def _days_where(daily: pa.Table, condition: pc.Expression) -> list[dict[str, Any]]:
    return list(daily.filter(condition).select(["site", "participant", "date"]).to_pylist())


def _wakeful_sleeps(plan: Plan) -> Iterator[Finding]:
    """The diary's sleeps that are full of talk or walking, over all the days that each touches."""
    parts: dict[tuple[Owner, Bounds], list[Wakefulness]] = defaultdict(list)
    for name, record in SLEEP_FOUND.records(plan.ledger).items():
        if record.fact("in_diary"):
            for bounds, seen in SLEEP_FOUND.result(record).in_diary:
                parts[owner(name), bounds].append(seen)
    for (person, bounds), own in parts.items():
        seen = Wakefulness.total(own)
        if seen.is_too_much and (entry := plan.diary.sleep_entry(person, bounds)):
            message = (
                f"The sleep from {entry.start:%Y-%m-%d %H:%M} holds about {seen.talk_minutes} min of talk "
                f"and {seen.walking_minutes} min of walking."
            )
            yield about_entry(about_sleep.SLEEP_CONTRADICTED, entry, message)
