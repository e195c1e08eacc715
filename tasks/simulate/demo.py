"""The demo's days: sites with unlike belts, and mishaps."""

from dataclasses import replace
from datetime import datetime, timedelta

from breathtalk.tasks.simulate.plan import DayPlan, Event, EventKind

_MEMPHIS = DayPlan("memphis", timezone="America/Chicago", rate_hz=64 / 3, offset=2048, gain=150)
_LEIDEN = DayPlan("leiden", timezone="Europe/Amsterdam", gain=0.4, coupling_s=None)
_KYOTO = DayPlan("kyoto", timezone="Asia/Tokyo", rate_hz=16, gain=9000, offset=8e6, accelerometer=False)
_OSLO = DayPlan("oslo", timezone="Europe/Oslo", rate_hz=12.5)
_FIRST_MORNING = datetime(2025, 3, 4, 8, 0)


def _event(kind: EventKind, hour: float, minutes: float) -> Event:
    return Event(kind, hour * 3600, hour * 3600 + minutes * 60)


_ROUTINE = (_event("walking", 0.4, 15), _event("gap", 2.5, 4), _event("walking", 2.8, 8))


def demo_plan() -> list[DayPlan]:
    """Twelve days. Only memphis has enough people and time to be calibrated. Kyoto's two are a couple."""
    days = [
        _day(_MEMPHIS, "001", 0, 12, 0.25),
        _day(_MEMPHIS, "001", 1, 11, 0.30, _event("running", 9, 30)),
        _day(_MEMPHIS, "002", 0, 12, 0.15, _event("belt_off", 5, 50)),
        replace(_day(_MEMPHIS, "003", 0, 11, 0.35, _event("packet_loss", 6, 20)), packet_loss=0.02),
        _day(_LEIDEN, "101", 0, 11, 0.20, _event("loose", 7, 25), _event("spikes", 4, 1)),
        _day(_LEIDEN, "101", 1, 3, 0.25),  # too short to be valid
        replace(_day(_LEIDEN, "102", 0, 10, 0.30), upside_down=True),
        _day(_KYOTO, "201", 0, 12, 0.10, _event("clipping", 8, 10)),
        _day(_KYOTO, "202", 0, 11, 0.35, _event("gap", 6, 45)),
        replace(_day(_LEIDEN, "103", 0, 11, 0.25, _event("belt_off", 6, 40)), belt=False),
        *_overnight(),
    ]
    days = [replace(day, seed=seed) for seed, day in enumerate(days)]
    first, second = (place for place, day in enumerate(days) if day.site == _KYOTO.site)
    days[second] = replace(days[second], partner=days[first])
    return days


def _overnight() -> list[DayPlan]:
    """From noon until the next afternoon, in a file for each day. Sleep is from 22:45 to 06:30."""
    evening = _day(_OSLO, "301", 0, 12, 0.30, _event("sleep", 10.75, 75))
    morning = _day(_OSLO, "301", 1, 16, 0.25)
    events = (_event("sleep", 0, 390), _event("walking", 7.5, 15), _event("walking", 12, 8))
    return [
        replace(evening, start=evening.start.replace(hour=12)),
        replace(morning, start=morning.start.replace(hour=0), events=events),
    ]


def _day(site: DayPlan, participant: str, day: int, hours: float, share: float, *mishaps: Event) -> DayPlan:
    return replace(
        site,
        participant=participant,
        start=_FIRST_MORNING + timedelta(days=day),
        hours=hours,
        conversation_share=share,
        events=(*_ROUTINE, *mishaps),
    )
