"""The routine of a belt's fitting: two minutes of silence, and then two of chat."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from breathtalk.schemas.spans import STAGED_QUIET, STAGED_TALK
from breathtalk.tasks.live.detector import Second

STEP_S = 120
_SETTLING_S = 10  # to read an instruction and follow it
_LEAST_USABLE_S = 80  # of a step, whose last seconds are not yet judged when it ends
_INSTRUCTIONS = {
    STAGED_QUIET: "Ask the wearer to sit without talking, and to read or watch something.",
    STAGED_TALK: "Chat with the wearer as you usually would, taking turns.",
}


@dataclass(frozen=True)
class RoutineStep:
    """One part of the routine. Its times are in seconds since the first sample."""

    label: str  # STAGED_QUIET or STAGED_TALK
    start_s: int
    is_repeat: bool = False

    @property
    def end_s(self) -> int:
        return self.start_s + STEP_S


class Routine:
    """Says what to do next, and notes when it was done. A step with too poor a signal is repeated."""

    def __init__(self) -> None:
        self.done: list[RoutineStep] = []
        self.current: RoutineStep | None = None

    @property
    def is_finished(self) -> bool:
        return len(self.done) == len(_INSTRUCTIONS)

    @property
    def instruction(self) -> str:
        """What the person who fits the belt should do now."""
        if self.is_finished:
            return "The fitting is complete."
        if self.current is None:
            return "Put the belt on, and wait for its signal."
        again = (
            "Too much of the signal was lost, so this step starts again. " if self.current.is_repeat else ""
        )
        return f"{again}{_INSTRUCTIONS[self.current.label]} This takes {STEP_S // 60} minutes."

    def advance(self, latest: Sequence[Second], heard_s: float) -> None:
        """Go on to the next step if it is time.

        Args:
            latest: The verdicts of the last minutes, ending with the newest.
            heard_s: How long the signal has run.
        """
        step, next_start_s = self.current, math.ceil(heard_s) + _SETTLING_S
        if step is None:
            if not self.done and latest and latest[-1].state != "unusable":
                self.current = RoutineStep(STAGED_QUIET, next_start_s)
            return
        if heard_s < step.end_s:
            return
        usable_s = sum(second.state != "unusable" for second in latest if second.time_s >= step.start_s)
        if usable_s < _LEAST_USABLE_S:
            self.current = RoutineStep(step.label, next_start_s, is_repeat=True)
            return
        self.done.append(step)
        self.current = None if self.is_finished else RoutineStep(STAGED_TALK, next_start_s)
