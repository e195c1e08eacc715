"""What labels say of a sensor's day.

For a belt or an accelerometer: conversation and speaking by the second, and marked breaths. For a throat
microphone's clips, any word but the belt's own is an activity.
"""

from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from breathtalk.schemas.belt import UNKNOWN
from breathtalk.schemas.errors import InputError
from breathtalk.schemas.sound import CLIP_S, UNKNOWN_ACTIVITY, Clips
from breathtalk.tasks.labels.marks import LabelFile, Mark, listed
from breathtalk.tasks.throat.clips import covered_share

IN_CONVERSATION = ("conversation", "speaking", "listening")
STATES = (*IN_CONVERSATION, "quiet", "speech", "silent", "unknown")
_BREATH_MARKS = ("inhale", "exhale", "peak")
OTHER_ACTIVITIES = ("laughing", "coughing", "eating", "drinking")  # in or out of conversation alike
BELT_WORDS = frozenset({*STATES, *_BREATH_MARKS, *OTHER_ACTIVITIES})
_TOUCHING_S = 0.25  # an exhalation that starts this near an inhalation's end belongs to it

QUIET = "quiet"
_SYNONYMS = {"speech": "speaking", "silent": QUIET, "listening": QUIET}
_NEARLY_ALL = 0.9

Spans = list[tuple[float, float]]


@dataclass(frozen=True)
class BeltLabels:
    """What a day's labels say of each second, on the questions that a belt answers."""

    conversation: NDArray[np.int8]  # 1, 0 or UNKNOWN for each second
    speaking: NDArray[np.int8]
    contradicted: NDArray[np.bool_]  # labels give both answers
    breaths: NDArray[np.float64]  # start, peak and end in seconds since the day's start; NaN if not marked


def require_belt_words(file: LabelFile) -> None:
    """Refuse labels that mean nothing for a belt. A misspelt `conversation` could be scored as quiet."""
    if strange := {mark.label for mark in file.marks} - BELT_WORDS:
        garbled = "" if "".join(strange).isascii() else " If they are garbled, save the file as UTF-8."
        raise InputError(
            f"{file.name}: what do the labels {listed(strange)} mean? Under "
            f"[[sites.{file.name.split('/')[1]}.labels]] in study.toml, set "
            f'mapping = {{ "{min(strange)[:40]}" = "conversation" }}, with any of {", ".join(STATES)}, '
            f"{', '.join(_BREATH_MARKS)} or ignore.{garbled}"
        )
    if points := [mark for mark in file.marks if mark.start_s == mark.end_s and mark.label in STATES]:
        raise InputError(
            f"{file.name}: {len(points)} of its labels, such as {points[0].label!r}, have no length. "
            "Give each an end after its start, or remove it."
        )


class Answers(NamedTuple):
    """The seconds for which labels give each answer. A second may have two that contradict each other."""

    talk: NDArray[np.bool_]
    quiet: NDArray[np.bool_]
    speech: NDArray[np.bool_]
    silence: NDArray[np.bool_]


def answers(marks: Sequence[Mark], presumed_quiet: NDArray[np.bool_], start_s: float) -> Answers:
    """What some marks say of each second.

    Args:
        marks: One person's.
        presumed_quiet: A flag for each second: whether it is quiet without a mark that says so.
        start_s: The first second, since 1970.
    """

    def marked(*labels: str) -> NDArray[np.bool_]:
        return covered(marks, labels, start_s, len(presumed_quiet))

    return Answers(
        talk=marked(*IN_CONVERSATION),
        quiet=marked(QUIET) | presumed_quiet,
        speech=marked("speaking", "speech"),
        silence=marked("listening", "silent"),
    )


def belt_labels(
    files: Sequence[LabelFile], start_s: float, seconds: int, disputed: int = UNKNOWN
) -> BeltLabels:
    """What a person's label files say of some seconds.

    Args:
        files: The person's.
        start_s: The first second, since 1970.
        seconds: How many.
        disputed: The answer to take where the labels give both: 1, 0 or UNKNOWN.
    """
    marks = [mark for file in files for mark in file.marks]
    between = covering([file.quiet for file in files if file.quiet], start_s, seconds)
    between &= ~covered(marks, STATES, start_s, seconds)
    talk, quiet, speech, silence = answers(marks, between, start_s)
    contradicted = (talk & quiet) | (speech & silence)
    left_out = covered(marks, ["unknown"], start_s, seconds)
    if disputed == UNKNOWN:
        left_out |= contradicted
    elif disputed == 0:
        talk, speech = talk & ~quiet, speech & ~contradicted
    else:
        quiet = quiet & ~talk
    conversation, speaking = (
        np.select([left_out, yes, no], [UNKNOWN, 1, 0], UNKNOWN).astype(np.int8)
        for yes, no in ((talk, quiet), (speech, silence | quiet))
    )
    breaths = _marked_breaths(marks) - start_s
    in_day = (breaths[:, 1] > 0) & (breaths[:, 1] < seconds)
    return BeltLabels(conversation, speaking, contradicted, breaths[in_day])


def covered(
    marks: Iterable[Mark], labels: Collection[str], start_s: float, seconds: int
) -> NDArray[np.bool_]:
    """The seconds from `start_s` whose middle has one of these labels."""
    return covering([(m.start_s, m.end_s) for m in marks if m.label in labels], start_s, seconds)


def covering(spans: list[tuple[float, float]], start_s: float, seconds: int) -> NDArray[np.bool_]:
    """The `seconds` from `start_s` whose middle lies in one of the `spans`."""
    edges = np.ceil(np.reshape(spans, (-1, 2)) - start_s - 0.5).clip(0, seconds).astype(int)
    opened, closed = (np.bincount(column, minlength=seconds + 1) for column in edges.T)
    return np.cumsum(opened - closed)[:-1] > 0


def _marked_breaths(marks: list[Mark]) -> NDArray[np.float64]:
    inhales, exhales, peaks = (sorted({m[:2] for m in marks if m.label == kind}) for kind in _BREATH_MARKS)
    rows = [(np.nan, (start + end) / 2, np.nan) for start, end in peaks]
    if inhales:  # they say more than peaks, which would count the same breaths again
        rows, starts = [], np.array([start for start, _ in exhales] + [np.inf])
        for start, peak in inhales:
            following = np.searchsorted(starts, peak - _TOUCHING_S)
            touches = starts[following] <= peak + _TOUCHING_S
            rows.append((start, peak, exhales[following][1] if touches else np.nan))
    return np.reshape(sorted(rows, key=lambda row: row[1]), (-1, 3))


def speaking_labels(
    files: Sequence[LabelFile], start_s: float, seconds: int, disputed: int = UNKNOWN
) -> NDArray[np.int8]:
    """As `belt_labels`, for speaking. Coughing and the like are not speaking, unless labelled so too."""
    labels = belt_labels(files, start_s, seconds, disputed)
    marks = [mark for file in files for mark in file.marks]
    left_out = labels.contradicted | covered(marks, ["unknown"], start_s, seconds)
    other = covered(marks, OTHER_ACTIVITIES, start_s, seconds) & (labels.speaking == UNKNOWN) & ~left_out
    return np.where(other, np.int8(0), labels.speaking)


def clip_labels(files: Sequence[LabelFile], clips: Clips) -> NDArray[np.str_]:
    """Each clip's activity; "" if it has none, or several.

    A clip is of an activity that fills half of it, or of one shorter than a clip, such as a cough,
    whose middle it holds. It is quiet only if no activity touches it.
    """
    spans: dict[str, Spans] = defaultdict(list)
    for mark in (mark for file in files for mark in file.marks if mark.label not in _BREATH_MARKS):
        spans[_SYNONYMS.get(mark.label, mark.label)].append((mark.start_s, mark.end_s))
    in_talk = covered_share(clips, spans.pop("conversation", [])) > 0
    unknown = covered_share(clips, spans.pop(UNKNOWN_ACTIVITY, [])) > 0
    # Conversation alone doesn't say who speaks, so the time within it isn't quiet by default.
    presumed_quiet = [file.quiet for file in files if file.quiet]
    by_default = (covered_share(clips, presumed_quiet) >= _NEARLY_ALL) & ~in_talk
    quiet = by_default | (covered_share(clips, spans.pop(QUIET, [])) >= _NEARLY_ALL)
    present = {}
    for name, own in spans.items():
        share = covered_share(clips, own)
        present[name] = (share >= 0.5) | _holds_a_brief_one(clips, own)
        quiet &= ~present[name] & (share < 1e-3)
    present[QUIET] = quiet
    clear = (np.sum(list(present.values()), axis=0) == 1) & ~unknown
    return np.select([clear & own for own in present.values()], list(present), "")


def _holds_a_brief_one(clips: Clips, spans: Spans) -> NDArray[np.bool_]:
    middles = np.sort([(start + end) / 2 for start, end in spans if end - start < CLIP_S])
    return np.searchsorted(middles, clips.end_s) > np.searchsorted(middles, clips.start_s)
