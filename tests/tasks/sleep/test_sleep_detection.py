"""On simulated signals, which shows that the rules are followed and nothing about accuracy."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from breathtalk.schemas.signals import ACCELEROMETER, RESPIRATION, Channel, Posture, Quality
from breathtalk.schemas.spans import DIARY, SLEEP, WAKING_HOURS, Span
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals
from breathtalk.tasks.sleep.body_minutes import BodyMinutes, body_minutes
from breathtalk.tasks.sleep.detection import find_sleeps, wakefulness
from breathtalk.tasks.sleep.posture import postures
from breathtalk.tasks.sleep.posture_runs import PostureRuns
from breathtalk.tasks.sleep.sources import sleeps_that_hold

HOUR = 3600
_EVENTS = {
    "sit": (),
    "talk": (),
    "walk": ("walking",),
    "sleep": ("sleep",),
    "talk_in_bed": ("lying",),
    "table": ("belt_off",),
}


@pytest.fixture(scope="module")
def recorded():
    """Half an hour's signals of each thing that a wearer may do."""
    signals = {}
    for doing, kinds in _EVENTS.items():
        events = tuple(Event(kind, 0, HOUR / 2) for kind in kinds)
        plan = DayPlan(hours=0.5, events=events, conversation_share=float("talk" in doing))
        signals[doing] = simulated_signals(simulate_day(plan))
    return signals


@pytest.fixture
def body(recorded):
    """The minutes of a timetable. Each entry is what is done, for how long, and how the sensor is turned."""

    def minutes_of(doing, turn):
        signals = recorded[doing]
        axes = np.array([signals.channels[name].values for name in ACCELEROMETER])
        axes = Rotation.random(random_state=turn).as_matrix() @ axes
        state = signals.channels[RESPIRATION].state
        turned = {name: Channel(axis, state) for name, axis in zip(ACCELEROMETER, axes, strict=True)}
        return body_minutes(replace(signals, channels=signals.channels | turned), walking_g=0.15)

    def body(*timetable):
        parts, start_s = [], 0
        for doing, minutes, *turn in timetable:
            if doing != "gap":
                arrays = minutes_of(doing, turn[0] if turn else 0).as_arrays()
                del arrays["start_s"]
                rows = np.arange(minutes) % 30
                parts.append(BodyMinutes(start_s, **{name: values[rows] for name, values in arrays.items()}))
            start_s += 60 * minutes
        return BodyMinutes.joined(parts)

    return body


def sleeps(body):
    return np.array(find_sleeps(body, postures(body))).reshape(-1, 2) / 60


@pytest.mark.parametrize("turn", range(4))
def test_sleep_is_found_however_the_sensor_is_turned_and_bridges_a_rise(body, turn):
    timetable = [("walk", 5), ("sit", 55), ("sleep", 200), ("sit", 10), ("sleep", 150), ("sit", 30)]
    assert sleeps(body(*((*entry, turn) for entry in timetable))).tolist() == [[60, 420]]


def test_each_mounting_learns_its_own_way_up(body):
    first = [("walk", 5, 1), ("sleep", 200, 1), ("sit", 30, 1)]
    second = [("sit", 300, 2), ("walk", 5, 2), ("sleep", 120, 2), ("sit", 10, 2)]
    assert sleeps(body(*first, ("table", 15), *second)).tolist() == [[5, 205], [555, 675]]


def test_talk_in_bed_a_sensor_on_a_table_and_a_short_rest_are_no_sleep(body):
    awake = [("walk", 5), ("table", 200), ("walk", 5), ("talk_in_bed", 120), ("sit", 30), ("sleep", 60)]
    found = sleeps(body(*awake, ("walk", 30), ("talk_in_bed", 50), ("sleep", 300), ("sit", 10)))
    np.testing.assert_allclose(found, [[500, 800]], atol=5)


def test_without_walking_nothing_is_guessed(body):
    minutes = body(("sit", 60), ("sleep", 300), ("sit", 60))
    assert minutes.has_gravity.all() and not postures(minutes).any() and not len(sleeps(minutes))


def test_lesser_movement_shows_which_way_is_up(body):
    minutes = body(("sit", 60), ("sleep", 300), ("sit", 60))
    minutes.movement_g[:40] = 0.08
    assert sleeps(minutes).tolist() == [[60, 360]]


def test_walks_that_would_make_all_else_lying_are_not_believed(body):
    minutes = body(*[("walk", 5), ("sit", 100)] * 8)
    across = np.cross(minutes.gravity[0], [1, 0, 0])
    minutes.walking_gravity[minutes.walking_s > 0] = 60 * across / np.linalg.norm(across)
    assert not postures(minutes).any()


def test_chat_that_comes_and_goes_is_no_sleep_on_a_sofa_or_around_a_night(body):
    chat = [("sleep", 16), ("talk_in_bed", 4)] * 6
    assert not len(sleeps(body(("walk", 5), *chat, ("sleep", 20), ("sit", 10))))
    night = body(("walk", 5), *chat[:6], ("sleep", 400), *chat[:6][::-1], ("sit", 10))
    np.testing.assert_allclose(sleeps(night), [[65, 465]], atol=1)  # the measure of talk is rough
    # Somebody whose sleep looks like that all night long has slept.
    assert sleeps(body(("walk", 5), *chat * 4, ("sleep", 16), ("sit", 10))).tolist() == [[5, 501]]


def test_a_rest_that_the_recording_cuts_short_is_sleep_only_at_the_usual_hour(body):
    morning = [("sleep", 420), ("walk", 10)]
    assert sleeps(body(*morning, ("sit", 950), ("sleep", 60))).tolist() == [[0, 420], [1380, 1440]]
    assert sleeps(body(*morning, ("sit", 400), ("sleep", 60))).tolist() == [[0, 420]]


def test_talk_and_walking_contradict_a_diarys_sleep(body):
    minutes = body(("sleep", 400), ("walk", 3), ("sleep", 77), ("talk", 300), ("walk", 40))
    assert not wakefulness(minutes, (0, 8 * HOUR)).is_too_much
    assert wakefulness(minutes, (8 * HOUR, 13 * HOUR)).is_too_much
    assert wakefulness(minutes, (13 * HOUR, 24 * HOUR)) == (40, 0, 40)


U, L, BLIND = Posture.UPRIGHT, Posture.LYING, Posture.UNKNOWN


@pytest.mark.parametrize(
    ("stated", "detected", "by_hour", "expected"),
    [
        ([(1, 5, DIARY)], [(0, 5), (6, 8), (14, 16)], [L] * 16, [(1, 5, DIARY), (14, 16, "detected")]),
        ([(0, 1, DIARY)], [(0, 8)], [L] * 8, [(0, 1, DIARY), (0, 8, "detected")]),
        ([(0, 8, WAKING_HOURS)], [(1, 7)], [U, *[L] * 6, U], [(1, 7, "detected")]),
        ([(0, 8, WAKING_HOURS)], [(9, 16)], [U] * 9 + [L] * 7, [(9, 16, "detected")]),
        ([(0, 8, WAKING_HOURS)], [(1, 3)], [U, L, L, BLIND], [(1, 3, "detected"), (3, 8, WAKING_HOURS)]),
        ([(0, 8, WAKING_HOURS)], [], [BLIND] * 8, [(0, 8, WAKING_HOURS)]),
    ],
)
def test_the_diary_wins_then_detection_then_fixed_hours(stated, detected, by_hour, expected):
    spans = [Span(HOUR * start, HOUR * end, SLEEP, source, Quality.SLEEP) for start, end, source in stated]
    bounds = [(HOUR * start, HOUR * end) for start, end in detected]
    held = sleeps_that_hold(spans, bounds, PostureRuns.of(0, np.repeat(by_hour, 60)))
    assert [(span.start_s / HOUR, span.end_s / HOUR, span.source) for span in held] == expected
