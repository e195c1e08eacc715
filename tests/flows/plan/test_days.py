from collections import Counter
from datetime import date, timedelta

from breathtalk.flows.plan.measured_days import MAX_CALIBRATION_DAYS, MeasuredDay, choose_calibration_days
from breathtalk.schemas.tables import DayKey


def test_calibration_days_are_bounded_even_and_independent_of_order():
    usable = []
    for person in range(MAX_CALIBRATION_DAYS // 2):
        for day in range(100 if person == 29 else 5):
            key = DayKey("main", str(person), date(2025, 1, 1) + timedelta(day), "UTC")
            usable.append(MeasuredDay(key, (), "", 1000 * person + day, "belt", False))
    chosen = choose_calibration_days(usable)
    assert set(Counter(day.key.participant for day in chosen).values()) == {2}
    assert len(chosen) == MAX_CALIBRATION_DAYS
    assert chosen == choose_calibration_days(usable[::-1])
