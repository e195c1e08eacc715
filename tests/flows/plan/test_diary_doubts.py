from dataclasses import replace
from datetime import UTC, date, datetime, timedelta

import pytest

from breathtalk.catalog.study.diary_entries import Entry
from breathtalk.flows.plan.diary_doubts import (
    Recordings,
    misdated_nights,
    naps_at_night,
    rows_on_journeys,
    slips,
)
from breathtalk.schemas.settings.sites import Trip
from breathtalk.schemas.signals import Quality
from breathtalk.tasks.days import Calendar


def at(day, hour):
    return datetime(2025, 3, day) + timedelta(hours=hour)


def night(day, start, end):
    return Entry("main", "007", at(day, start), at(day, end), "sleep", "diary", day, None, date(2025, 3, day))


def recorded(*files):
    bounds = [tuple(int(end.replace(tzinfo=UTC).timestamp()) for end in file) for file in files]
    return Recordings(Calendar("UTC"), (), bounds, ())


ROUND_THE_CLOCK = recorded((at(3, 12), at(6, 12)))
BY_DAY = recorded(*((at(day, 8), at(day, 22)) for day in range(3, 7)))


@pytest.mark.parametrize(
    ("nights", "recordings", "meant"),
    [
        ([night(3, 23, 31), night(4, 23, 31), night(5, 23, 31)], ROUND_THE_CLOCK, None),
        ([night(4, 23, 31), night(5, 23, 31), night(6, 23, 31)], ROUND_THE_CLOCK, "waking"),
        ([night(3, 1, 7), night(4, 1, 7), night(5, 1, 7)], ROUND_THE_CLOCK, "evening"),
        ([night(3, 23, 31), night(4, 1, 7), night(5, 23, 31)], ROUND_THE_CLOCK, "evening"),
        ([night(3, 23, 31), night(3, 23.5, 30)], ROUND_THE_CLOCK, None),  # in bed, and asleep
        ([night(4, 21, 33), night(5, 23, 31), night(6, 21, 33)], BY_DAY, None),
    ],
)
def test_the_rows_or_the_recordings_show_another_way_of_dating(nights, recordings, meant):
    remedies = [finding.remedy for finding in misdated_nights(nights, "start", recordings)]
    assert [remedy.split('"')[1] for remedy in remedies] == ([meant] if meant else [])


@pytest.mark.parametrize(
    ("activity", "meant"),
    [("took belt off", "exclude"), ("non-wear 2", "exclude"), ("nap 1", "sleep"), ("day off", None)],
)
def test_a_window_that_sounds_like_time_to_leave_out_is_asked_about(activity, meant):
    remedies = [finding.remedy for finding in slips([replace(night(3, 14, 15), name=activity)], ())]
    assert remedies == ([f"Did you mean {meant}?"] if meant else [])


def test_a_sleep_from_the_morning_into_the_next_night_is_too_long():
    sleeps = [replace(sleep, left_out_as=Quality.SLEEP) for sleep in (night(3, 11, 25), night(5, 20, 34))]
    assert [(finding.code, finding.line) for finding in slips(sleeps, ())] == [("long-sleep", 3)]


def test_a_nap_within_a_night_is_asked_about():
    naps = [replace(night(day, hour, hour + 1), is_nap=True) for day, hour in ((4, 1), (5, 1), (3, 14))]
    assert [finding.line for finding in naps_at_night([night(3, 23, 31), *naps], Calendar("UTC"))] == [4]


def test_a_row_where_the_zone_changes_needs_a_zone_of_its_own():
    trip = Trip(participant="007", first_day=date(2025, 3, 6), last_day=date(2025, 3, 20), timezone="UTC")
    calendar = Calendar("America/Chicago", trips=(trip,))
    overnight, after_the_days_end = night(5, 23, 31), night(5, 20, 21)
    zoned = replace(overnight, start=at(5, 23).replace(tzinfo=UTC), end=at(5, 31).replace(tzinfo=UTC))
    rows = [night(4, 23, 31), overnight, after_the_days_end, zoned, night(6, 23, 31)]
    doubted = [bool(list(rows_on_journeys([row], calendar))) for row in rows]
    assert doubted == [False, True, True, False, False]
