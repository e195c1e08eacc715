"""Files whose dates are doubtful beside the participant's other days, the study's, or today's date."""

import time
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import UTC, date, datetime, timedelta
from itertools import chain
from typing import NamedTuple

from breathtalk.flows.plan.days import Owner, date_of, owner
from breathtalk.flows.plan.inventory import Inventory
from breathtalk.schemas.findings import about_files
from breathtalk.schemas.findings.finding import Finding

FileDoubts = Iterator[tuple[str, Finding]]  # each with its file's path below raw/
FilesByDay = dict[date, set[str]]  # of one participant

_CLOCK_SLACK_S = 3600
_FAR = timedelta(days=12)
_YEARS_APART = timedelta(days=365)
_VISIT_DAYS, _VISIT_WITHIN = 3, timedelta(days=730)  # as many days, as near the rest, are a later visit
_GPS_OFFSET_S = 315_964_782  # it counts from 1980, so taken for Unix time it gives a believable date
_TABLES = ("csv", "parquet", "xlsx", "jsonl")  # the formats that don't fix an epoch


class StrayDay(NamedTuple):
    """A day that lies where none is expected."""

    day: date
    paths: set[str]
    oddity: str  # ends a sentence about the day


def far_days(raw: Inventory) -> FileDoubts:
    """Files of days far from their participant's study window or, without one, from the other days."""
    files: dict[Owner, FilesByDay] = defaultdict(lambda: defaultdict(set))
    for path, record in raw.in_use().items():
        for item in record.outputs:
            files[owner(path)][date_of(item)].add(path)
    gps_days = _fitting_as_gps_time(chain(*files.values()))

    found: dict[str, Finding] = {}
    for person, by_day in files.items():
        listed = raw.study.participants.find(*person)
        if listed and listed.first_day and listed.last_day:
            strays = _far_from_window(by_day, listed.first_day, listed.last_day)
        else:
            strays = chain(_in_gps_time(by_day, gps_days, raw), _far_from_their_others(by_day))
        for day, paths, oddity in strays:
            for path in paths:
                found.setdefault(path, about_files.DAY_FAR.found(f"Its day {day} {oddity}.", date=day))
    yield from found.items()


def future_dates(raw: Inventory) -> FileDoubts:
    """Files that end after the present moment."""
    latest_s = time.time() + _CLOCK_SLACK_S
    for path, record in raw.in_use().items():
        end_s = record.fact("end_s")
        if record.outputs and end_s and end_s > latest_s:
            end = f"{datetime.fromtimestamp(end_s, UTC):%Y-%m-%d %H:%M} UTC"
            yield path, about_files.FILE_IN_FUTURE.found(f"Its times run into the future, to {end}.")


def _far_from_their_others(by_day: FilesByDay) -> Iterator[StrayDay]:
    """The days outside the largest cluster. Of equal clusters, either may be the wrong one."""
    clusters = _clusters(by_day, _FAR)
    for cluster in clusters:
        larger = [other for other in clusters if other is not cluster and len(other) >= len(cluster)]
        if not larger:
            continue
        nearest = min(chain(*larger), key=lambda day: abs(day - cluster[0]))
        is_later_visit = len(cluster) >= _VISIT_DAYS and abs(nearest - cluster[0]) <= _VISIT_WITHIN
        if is_later_visit:
            continue
        for day in cluster:
            paths = by_day[day] - by_day[nearest]  # a file that holds both has said so itself
            yield StrayDay(
                day, paths, f"lies {abs(day - nearest).days:,} days from the participant's {nearest}"
            )


def _far_from_window(by_day: FilesByDay, first: date, last: date) -> Iterator[StrayDay]:
    for day, paths in by_day.items():
        if not first - _FAR <= day <= last + _FAR:
            yield StrayDay(day, paths, f"lies far from the participant's window, {first} to {last}")


def _in_gps_time(by_day: FilesByDay, gps_days: set[date], raw: Inventory) -> Iterator[StrayDay]:
    oddity = f"lies years from the study's, but would fit as GPS time (clock_offset_s = {_GPS_OFFSET_S})"
    for day in sorted(gps_days & by_day.keys()):
        tables = {path for path in by_day[day] if (read := raw.reading(path)) and read.format in _TABLES}
        yield StrayDay(day, tables, oddity)


def _fitting_as_gps_time(days: Iterable[date]) -> set[date]:
    """A few days, years from the rest of the study, that GPS time's epoch would put among those."""
    clusters = sorted(_clusters(days, _YEARS_APART), key=len)
    if not clusters:
        return set()
    usual = clusters.pop()
    fitting = set()
    for cluster in clusters:
        is_few = 3 * len(cluster) <= len(usual)
        for day in cluster:
            as_gps_time = day + timedelta(seconds=_GPS_OFFSET_S)
            if is_few and usual[0] - _FAR <= as_gps_time <= usual[-1] + _FAR:
                fitting.add(day)
    return fitting


def _clusters(days: Iterable[date], widest_gap: timedelta) -> list[list[date]]:
    clusters: list[list[date]] = []
    for day in sorted(days):
        if not clusters or day - clusters[-1][-1] > widest_gap:
            clusters.append([])
        clusters[-1].append(day)
    return clusters
