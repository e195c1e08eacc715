"""Where names leave the belt open, the signals are tried: which to suggest, and whether there are two."""

import re
from dataclasses import replace
from tempfile import TemporaryFile

import numpy as np

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.findings.about_reading import BELT_NOT_READ, SECOND_BELT
from breathtalk.schemas.signals import ACCELEROMETER, RESPIRATION
from breathtalk.tasks.ingest.channels import ChannelChoice, UnclearBelt, listed
from breathtalk.tasks.ingest.context import IngestContext
from breathtalk.tasks.ingest.reader import Reader
from breathtalk.tasks.ingest.remarks import UNHEARD, Remarks
from breathtalk.tasks.ingest.signal.checks import BeltWatch
from breathtalk.tasks.ingest.signal.gridding import Gridder
from breathtalk.tasks.ingest.signal.spool import Spool
from breathtalk.tasks.ingest.signal.stretches import ChannelPart, correlation_of_changes, overlap
from breathtalk.tasks.ingest.source_file import SourceFile, StrayFile
from breathtalk.tasks.ingest.time.utc import in_utc
from breathtalk.tasks.ingest.wanted import MissingSetting, WantedSetting, try_with_stand_ins, with_setting

_MOST_TRIED = 32  # channels
_OPENING_S = 600
_LEAST_IN_STEP = 0.3  # a correlation


def ask_for_belt(unclear: UnclearBelt, source: SourceFile, reader: Reader) -> MissingSetting:
    """The error for a file whose names don't say which is the belt, with what its signals suggest."""
    choice = unclear.choice
    breathing = _breathing_channels(choice, source, reader)
    if breathing:
        seen, wanted = _suggestion(breathing, choice)
    else:
        seen = "None of them looks like breathing" if breathing == [] else "Their signals can't be judged yet"
        hint = "the belt's name, or its number from 1; or ignore = true"
        wanted = WantedSetting("channel", "NAME", hint, stand_in=next(iter(choice.possible_belts)) + 1)
    return source.lacks(f"{unclear}. {seen}", wanted)


def doubt_choice(choice: ChannelChoice, source: SourceFile, reader: Reader, remarks: Remarks) -> None:
    """Tell of a channel that breathes and was passed over. A filtered copy of the belt doesn't count."""
    if breathing := _breathing_channels(choice, source, reader):
        seen, wanted = _suggestion(breathing, choice)
        remarks.warn(BELT_NOT_READ.found(f"No belt was read, but {seen}.", source.advice(wanted)), wanted)
    other = _second_belt(choice, source, reader)
    if other is not None:
        hint = f"to confirm that; or {other + 1}, for the other"
        wanted = WantedSetting("channel", choice.places[RESPIRATION] + 1, hint)
        cause = (
            f"It holds two belts for the same time, {choice.names[RESPIRATION]!r} and "
            f"{choice.offered[other]!r}, and the first was read."
        )
        remarks.warn(SECOND_BELT.found(cause, source.advice(wanted)), wanted)


def _breathing_channels(choice: ChannelChoice, source: SourceFile, reader: Reader) -> list[int] | None:
    """The places of the possible belts whose first minutes look like breathing. None if none can be told."""
    places = list(choice.possible_belts)[:_MOST_TRIED]
    verdicts = {place: _looks_like_breathing(_opening(place, source, reader)) for place in places}
    if all(verdict is None for verdict in verdicts.values()):
        return None
    return [place for place in places if verdicts[place]]


def _suggestion(breathing: list[int], choice: ChannelChoice) -> tuple[str, WantedSetting]:
    """A clause on the channels that breathe, and the setting that would choose the first."""
    names = [choice.offered[place] for place in breathing]
    is_unique = list(choice.offered.values()).count(names[0]) == 1
    is_own_name = not re.fullmatch(r"(column|channel) \d+", names[0])
    example = names[0] if is_unique and is_own_name else breathing[0] + 1
    wanted = WantedSetting("channel", example, "if that is the belt; or ignore = true")
    return f"{listed(names)} {'looks' if len(names) == 1 else 'look'} like breathing", wanted


def _second_belt(choice: ChannelChoice, source: SourceFile, reader: Reader) -> int | None:
    """The place of a belt that breathes apart from the one that was read."""
    if not choice.other_belts:
        return None
    own = _opening(choice.places[RESPIRATION], source, reader)
    if not own:
        return None
    for place in list(choice.other_belts)[:_MOST_TRIED]:
        other = _opening(place, source, reader)
        if _looks_like_breathing(other) and not _in_step(own, other):
            return place
    return None


def _in_step(own: list[ChannelPart], other: list[ChannelPart]) -> bool:
    pairs = [overlap(one, another) for one in own for another in other]
    own_values, other_values = np.concatenate(pairs, axis=1)
    return abs(correlation_of_changes(own_values, other_values)) > _LEAST_IN_STEP


def _looks_like_breathing(opening: list[ChannelPart]) -> bool | None:
    watch = BeltWatch()
    for stretch in opening:
        watch.see_stretch(stretch)
    return watch.looks_like_breathing()


def _opening(place: int, source: SourceFile, reader: Reader) -> list[ChannelPart]:
    """A channel's first minutes, read as the belt. Empty if they can't be.

    Other missing settings get stand-ins. The rate can't have one: any rhythm would pass at some rate.
    """

    def attempt(context: IngestContext) -> list[ChannelPart]:
        return _read_opening(replace(source, context=context), reader)

    context = with_setting(source.context, "channel", place + 1)
    try:
        opening, _ = try_with_stand_ins(attempt, context, lambda wanted: wanted.setting != "rate_hz")
    except (InputError, StrayFile):
        return []
    return opening


def _read_opening(source: SourceFile, reader: Reader) -> list[ChannelPart]:
    assert reader.read
    first_s = None
    with TemporaryFile() as scratch:
        spool = Spool(scratch, source)
        for block in in_utc(reader.read(source, UNHEARD).blocks, source, UNHEARD):
            if RESPIRATION in block.channels and len(block.times):
                first_s = first_s or block.times[0]
                within = abs(block.times - first_s) < _OPENING_S
                spool.add(block.select(within))
                if not within.all():
                    break
        gridder = Gridder(source.context.settings, UNHEARD)
        return list(gridder.stretches(spool.windows(ACCELEROMETER, UNHEARD)))
