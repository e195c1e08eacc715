"""The starts and ends of conversations, told as soon as they are known and never taken back."""

from typing import Literal

Event = Literal["conversation_start", "conversation_end"]

_CONFIRMING_S = 5  # in conversation without a break: more than one breath's verdict


class Conversations:
    """Follows the seconds in order. As in a study, only a pause of over `max_pause_s` ends a conversation."""

    def __init__(self, max_pause_s: float) -> None:
        self._max_pause_s = max_pause_s
        self._is_open = False
        self._spell = (0, 0)  # start and end of the latest unbroken time in conversation

    def follow(self, time_s: int, in_conversation: bool, is_last: bool) -> tuple[Event, int] | None:
        """What this second makes known, if anything, and the time at which it happened."""
        start_s, end_s = self._spell
        if in_conversation:
            if end_s != time_s:  # a new spell
                start_s = time_s
            end_s = time_s + 1
            self._spell = start_s, end_s
        if self._is_open and (is_last or time_s + 1 - end_s > self._max_pause_s):
            self._is_open = False
            return "conversation_end", end_s
        if not self._is_open and not is_last and in_conversation and end_s - start_s >= _CONFIRMING_S:
            self._is_open = True
            return "conversation_start", start_s
        return None
