"""How much conversation there was around given moments, from one person's minutes and conversations."""

import numpy as np
import pandas as pd

from breathtalk.tasks.intervals import Floats

LONGEST_HARMLESS_GAP_S = 60  # a longer one could hide a conversation
_WHOLE_MINUTE_S = 59.5
_DIGITS = 6  # sums of many seconds carry errors of rounding


def around_events(
    instants_s: Floats, minutes: pd.DataFrame, conversations: pd.DataFrame, window_s: float
) -> dict[str, Floats]:
    """Measure the conversation before and after each moment. What the signal can't tell is NaN.

    Args:
        instants_s: The moments, in seconds since 1970.
        minutes: `start_s`, `usable_s` and `conversation_s` of the person's minutes, in order, over any days.
        conversations: Their `start_s` and `end_s`, in order.
        window_s: How far to look each way.

    Returns:
        The columns of EVENT_MEASURES.
    """
    timeline = _Timeline(minutes, conversations)
    windows = {"before": (instants_s - window_s, instants_s), "after": (instants_s, instants_s + window_s)}
    columns = {}
    for side, (start_s, end_s) in windows.items():
        usable = _in_minutes(timeline.usable_until(end_s) - timeline.usable_until(start_s))
        talk = _in_minutes(timeline.conversation_until(end_s) - timeline.conversation_until(start_s))
        columns[f"conversation_minutes_{side}"] = np.where(usable > 0, talk, np.nan)
        columns[f"usable_minutes_{side}"] = usable
    columns["minutes_since_conversation"] = _in_minutes(timeline.since_conversation(instants_s))
    return columns


class _Timeline:
    """Running totals of usable time and of conversation, which can be read at any instant.

    Within a minute, its conversation is spread over the part that conversations cover, and its other
    usable time over the rest.
    """

    def __init__(self, minutes: pd.DataFrame, conversations: pd.DataFrame) -> None:
        starts_s = minutes.start_s.to_numpy(float)
        usable_s = minutes.usable_s.to_numpy(float)
        talk_s = minutes.conversation_s.fillna(0).to_numpy(float)
        self._begins_s = conversations.start_s.to_numpy(float)
        self._ends_s = conversations.end_s.to_numpy(float)
        self._whole_minutes_s = starts_s[usable_s >= _WHOLE_MINUTE_S]

        # Between two knots, the minute and the conversation stay the same.
        self._knots_s = np.unique(
            np.concatenate([[0], starts_s, starts_s + 60, self._begins_s, self._ends_s])
        )
        pieces = pd.DataFrame({"start_s": self._knots_s[:-1], "length_s": np.diff(self._knots_s)})
        pieces["minute_s"] = pieces.start_s // 60 * 60
        pieces["is_talk"] = pieces.start_s < self._last_end(pieces.start_s.to_numpy())
        of_minute = pd.DataFrame({"talk_s": talk_s, "quiet_s": usable_s - talk_s}).groupby(starts_s).sum()
        amounts = of_minute.reindex(pieces.minute_s, fill_value=0).reset_index(drop=True)
        share = pieces.length_s / pieces.groupby(["minute_s", "is_talk"]).length_s.transform("sum")
        talk = (share * amounts.talk_s).where(pieces.is_talk, 0)
        quiet = (share * amounts.quiet_s).where(~pieces.is_talk, 0)
        self._talk_total_s = np.concatenate([[0], talk.cumsum()])
        self._usable_total_s = np.concatenate([[0], (talk + quiet).cumsum()])

    def usable_until(self, instants_s: Floats) -> Floats:
        """All usable seconds before each instant."""
        return np.interp(instants_s, self._knots_s, self._usable_total_s)

    def conversation_until(self, instants_s: Floats) -> Floats:
        """All seconds of conversation before each instant."""
        return np.interp(instants_s, self._knots_s, self._talk_total_s)

    def since_conversation(self, instants_s: Floats) -> Floats:
        """Seconds since the last conversation ended. NaN if there was none, or a gap could hide one."""
        last_end_s = np.minimum(self._last_end(instants_s), instants_s)
        is_hidden = self._has_gap(last_end_s, instants_s)
        return np.where(is_hidden, np.nan, instants_s - last_end_s)

    def _last_end(self, instants_s: Floats) -> Floats:
        """The end of the last conversation that began by each instant; NaN if none did."""
        ends_s = np.concatenate([[np.nan], self._ends_s])
        return ends_s[np.searchsorted(self._begins_s, instants_s, side="right")]

    def _has_gap(self, start_s: Floats, end_s: Floats) -> Floats:
        """Whether too much was lost between any two wholly usable minutes, within each stretch."""
        begins_s = np.concatenate([[-np.inf], self._whole_minutes_s + 60])
        ends_s = np.concatenate([self._whole_minutes_s, [np.inf]])
        is_gap = self._lost_s(begins_s, ends_s) > LONGEST_HARMLESS_GAP_S
        begins_s, ends_s = begins_s[is_gap], ends_s[is_gap]
        # The last gap to have begun may be cut short by the stretch's end. The one before it is not.
        last = np.searchsorted(begins_s, end_s) - 1
        has_gap = np.zeros(len(end_s), bool)
        for gap in (last, np.maximum(last - 1, 0)):
            lost_s = self._lost_s(np.maximum(begins_s[gap], start_s), np.minimum(ends_s[gap], end_s))
            has_gap |= lost_s > LONGEST_HARMLESS_GAP_S
        return has_gap

    def _lost_s(self, start_s: Floats, end_s: Floats) -> Floats:
        return end_s - start_s - (self.usable_until(end_s) - self.usable_until(start_s))


def _in_minutes(seconds: Floats) -> Floats:
    return np.maximum(seconds / 60, 0).round(_DIGITS)
