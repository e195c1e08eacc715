from datetime import date, time, timedelta

import pytest

from breathtalk.tasks.days import day_bounds, day_of


@pytest.mark.parametrize(
    ("day", "starts_at", "hours"),
    [
        (date(2025, 3, 8), time(0), 24),
        (date(2025, 3, 9), time(0), 23),
        (date(2025, 11, 2), time(0), 25),
        (date(2025, 3, 8), time(4), 23),
    ],
)
def test_a_day_is_as_long_as_the_clock_makes_it(day, starts_at, hours):
    start, end = day_bounds(day, "America/Chicago", starts_at)
    assert end - start == hours * 3600


def test_bounds_are_in_the_given_zone():
    assert day_bounds(date(1970, 1, 2), "Asia/Kolkata", time(0))[0] == 86400 - 5.5 * 3600


@pytest.mark.parametrize("zone", ["America/Chicago", "America/Havana", "Australia/Lord_Howe"])
@pytest.mark.parametrize("starts_at", [time(0), time(1, 30), time(2, 30), time(23, 30)])
def test_days_tile_a_year_even_when_they_start_in_a_changed_hour(zone, starts_at):
    for day in (date(2025, 1, 1) + timedelta(days) for days in range(365)):
        start, end = day_bounds(day, zone, starts_at)
        assert end == day_bounds(day + timedelta(1), zone, starts_at)[0]
        assert day_of(start, zone, starts_at) == day_of(end - 0.04, zone, starts_at) == day
