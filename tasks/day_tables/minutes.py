"""The columns of `minutes`, which `hours` and `windows` are summed from."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.signals import (
    Quality,
    Screening,
)
from breathtalk.schemas.tables.day import ACTIVITY_NAMES, POSTURE_NAMES, QUALITY_NAMES
from breathtalk.tasks.day_tables.clock import local_text
from breathtalk.tasks.day_tables.episodes import (
    MS_PER_S,
    Flags,
    Milliseconds,
    Spans,
    to_ms,
)
from breathtalk.tasks.sleep.posture_runs import PostureRuns


def minute_columns(
    screening: Screening,
    amounts: dict[str, Milliseconds],
    others: dict[str, Any],
    postures: PostureRuns,
    timezone: str,
) -> dict[str, Any]:
    """The columns of `minutes`, for the minutes that have data.

    Args:
        screening: The verdict on each second.
        amounts: Of each minute, by column. They become null where no time was usable.
        others: Columns that are ready, with a value for every minute. The `filled_` ones are among them.
        postures: The day's.
        timezone: The day's.
    """
    quality, activity = screening.quality.reshape(-1, 60), screening.activity.reshape(-1, 60)
    recorded = quality != Quality.GAP
    start_s = screening.start_s + 60 * np.arange(len(quality))
    usable_s = (quality == Quality.OK).sum(axis=1)
    columns = {
        "start_time": start_s,
        "recorded_s": recorded.sum(axis=1),
        "usable_s": usable_s,
        "quality": _commonest(quality, np.ones_like(recorded), QUALITY_NAMES),
        "activity": _commonest(activity, recorded, ACTIVITY_NAMES),
        "posture": np.array(POSTURE_NAMES)[postures.at(start_s)],
        "local_start": local_text(start_s, timezone),
    }
    for name, milliseconds in amounts.items():
        columns[name] = np.where(usable_s > 0, milliseconds / MS_PER_S, np.nan)
    has_data = recorded.any(axis=1) | (others["filled_s"] > 0)
    return {name: values[has_data] for name, values in (columns | others).items()}


def belt_amounts(screening: Screening, conversations: Spans, speech: Spans) -> dict[str, Milliseconds]:
    """The conversation, speaking and listening in each minute of a belt's day.

    Args:
        screening: Says which time is usable. A conversation's other time doesn't count.
        conversations: From their first breath to their last.
        speech: The breaths of speech.
    """
    start_s = np.arange(0, len(screening.quality), 60)
    minutes = Spans(to_ms(start_s), to_ms(start_s + 60))
    usable = Spans.of_seconds(screening.usable)
    # On a clock that stops while time is unusable, overlaps leave that time out by themselves.
    conversation = usable.on_clock(conversations).within(usable.on_clock(minutes))
    is_in_conversation = conversations.within(speech) > 0
    speaking_inside = speech[is_in_conversation].within(minutes)
    return {
        "conversation_s": conversation,
        "speaking_s": speech.within(minutes),
        "conversation_speaking_s": speaking_inside,
        "listening_s": conversation - speaking_inside,
    }


def _commonest(codes: NDArray[np.uint8], counted: Flags, names: tuple[str, ...]) -> NDArray[np.str_]:
    """The name of each minute's commonest code, among its counted seconds."""
    counts = [((codes == code) & counted).sum(axis=1) for code in range(len(names))]
    return np.array(names)[np.argmax(counts, axis=0)]
