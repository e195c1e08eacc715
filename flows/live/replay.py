"""Recordings played as if the belt were being worn now: a raw file, or the demo's simulated minutes."""

import itertools
import math
import os
import time
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from breathtalk.catalog.study import Study
from breathtalk.flows.live.sources import POLL_S, LiveSource
from breathtalk.flows.live.stream import chosen_site
from breathtalk.flows.plan.lone_file import place_file
from breathtalk.schemas.errors import InputError, SettingsError
from breathtalk.schemas.settings.sources import Place, SourceSettings
from breathtalk.schemas.signals import RATE_HZ, RESPIRATION, Channel, DaySignals
from breathtalk.tasks.ingest import IngestContext, Ingestion, ingest_file
from breathtalk.tasks.ingest.wanted import MissingSetting, try_with_stand_ins
from breathtalk.tasks.live.timeline import Floats, Heard
from breathtalk.tasks.simulate import DayPlan, Event, simulate_day, simulated_signals

_LONGEST_STEP = 10 * RATE_HZ  # samples
_DATING_SETTINGS = ("start", "timezone")  # a study needs them; verdicts don't
_FLAGS = {"rate_hz": "--rate", "channel": "--channel"}  # that give a setting

# Quiet, a conversation, quiet again, and a belt that is taken off.
_DEMO = DayPlan(
    hours=0.1, seed=2, conversation_share=0.4, accelerometer=False, events=(Event("belt_off", 330, 360),)
)
_DEMO_FROM = 60 * RATE_HZ  # a simulated day begins with more quiet than anyone would wait for


class Replay(LiveSource):
    """Plays pieces that all have a belt. `speed` is in seconds of signal a second; 0 doesn't wait at all."""

    def __init__(self, name: str, first: DaySignals, later: Iterable[DaySignals], speed: float) -> None:
        super().__init__(name, RATE_HZ)
        self._pieces = itertools.chain([first], later)
        self._speed = speed or math.inf
        self._first_point = _recorded(first)[0]
        self.start_s = self._first_point / RATE_HZ
        self.polarity = first.device_polarity or "auto"

    def __iter__(self) -> Iterator[Heard]:
        step = math.ceil(min(POLL_S * self._speed * RATE_HZ, _LONGEST_STEP))
        began, played = time.monotonic(), 0
        for values in self._steps(step):
            times = (played + np.arange(len(values))) / RATE_HZ
            played += len(values)
            while (early_s := began + times[-1] / self._speed - time.monotonic()) > 2 * POLL_S:
                time.sleep(POLL_S)
                yield Heard()
            time.sleep(max(early_s, 0))
            yield Heard(times, values)

    def _steps(self, step: int) -> Iterator[Floats]:
        reached = self._first_point
        for piece in self._pieces:
            first, values = _recorded(piece)
            for point in range(reached, first, step):
                yield np.full(min(step, first - point), np.nan)
            for done in range(0, len(values), step):
                yield values[done : done + step].astype(float)
            reached = first + len(values)


def _recorded(piece: DaySignals) -> tuple[int, Floats]:
    """The belt's values from its first to its last, and the grid point since 1970 at which they start."""
    belt = piece.channels[RESPIRATION]
    first, last = np.flatnonzero(belt.state)[[0, -1]].tolist()
    return piece.start_s * RATE_HZ + first, np.asarray(belt.values[first : last + 1], float)


def replay_demo(speed: float) -> Replay:
    belt = simulated_signals(simulate_day(_DEMO)).channels[RESPIRATION]
    played = Channel(belt.values[_DEMO_FROM:], belt.state[_DEMO_FROM:])
    replay = Replay("a simulated belt", DaySignals(_DEMO.start_s, {RESPIRATION: played}), (), speed)
    replay.is_simulated = True
    return replay


def replay_file(
    path: Path,
    speed: float,
    rate_hz: float | None,
    channel: Place | None,
    study: Study | None,
    site: str | None,
) -> Replay:
    """Read a file as a run would: by the settings of the study that it lies in, or else of `study`."""
    if not path.is_file():
        raise SettingsError(f"{path} is not a file. Give a raw file, - for standard input, or lsl:NAME.")
    path = Path(os.path.normpath(path.absolute()))
    context, own_site, polarity = place_file(path, None)
    if study and not own_site:
        settings = study.settings.sites[chosen_site(study, site)]
        context = replace(
            context, timezone=settings.timezone, settings=study.settings.ingest, sources=settings.sources
        )
    given = {name: value for name, value in (("rate_hz", rate_hz), ("channel", channel)) if value}
    context = replace(context, sources=(*context.sources, SourceSettings.model_validate(given)))

    replay, is_dated = _replay_despite_missing_date(path, context, speed)
    if polarity != "auto":
        replay.polarity = polarity
    if not is_dated:
        replay.start_s = round(time.time())
    return replay


def _replay_despite_missing_date(path: Path, context: IngestContext, speed: float) -> tuple[Replay, bool]:
    """Also says whether the file's own date is known."""

    def attempt(context: IngestContext) -> Replay:
        return _replay(path, ingest_file(path, context), speed)

    try:
        replay, stood_in = try_with_stand_ins(
            attempt, context, lambda wanted: wanted.setting in _DATING_SETTINGS
        )
    except MissingSetting as error:
        if flag := _FLAGS.get(error.wanted.setting):
            raise InputError(f"{error} Or, for this replay, give {flag}.") from None
        raise
    return replay, not stood_in


def _replay(path: Path, ingestion: Ingestion, speed: float) -> Replay:
    belts = (piece for _, piece in ingestion.pieces if RESPIRATION in piece.channels)
    pieces = (piece for piece in belts if piece.channels[RESPIRATION].state.any())
    if (first := next(pieces, None)) is None:
        raise InputError(f"{path} holds no belt to replay. {ingestion.message}".strip())
    replay = Replay(path.name, first, pieces, speed)
    if warnings := [finding.text for finding in ingestion.remarks.findings]:
        replay.warnings["file"] = " ".join(warnings)
    return replay
