from datetime import UTC, date, datetime, timedelta

import pytest

from breathtalk.catalog.study.diary_entries import Entry
from breathtalk.flows.plan.diary_doubts import Recordings, misdated_nights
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
