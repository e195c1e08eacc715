"""The tables that each participant-day adds rows to.

A throat microphone's stand beside `daily` rather than in it, so that no sum can mix two sensors' speech.
"""

import datetime
from dataclasses import dataclass
from itertools import combinations
from typing import get_args

from breathtalk.schemas.signals import Activity, DailySensor, KnownPolarity, Posture, Quality
from breathtalk.schemas.sound import DAILY_ACTIVITIES, ClipQuality
from breathtalk.schemas.spans import SLEEP_SOURCES
from breathtalk.schemas.tables.table import Column, Table


@dataclass(frozen=True, order=True, slots=True)
class DayKey:
    """Names a participant-day."""

    site: str
    participant: str
    date: datetime.date
    timezone: str
    edges: tuple[str, ...] = ()  # beside a trip: the zones in which the day begins and ends


QUALITY_NAMES = tuple(quality.name.lower() for quality in Quality)
ACTIVITY_NAMES = tuple(activity.name.lower() for activity in Activity)
POSTURE_NAMES = tuple(posture.name.lower() for posture in Posture)
LOST_TIME = {
    Quality.GAP: "Time without samples, between the day's first and last recorded second.",
    Quality.MISSING_SAMPLES: "Recorded time in which too few samples arrived.",
    Quality.BELT_OFF: "Recorded time with the belt, or the lone accelerometer, not worn.",
    Quality.BELT_LOOSE: "Recorded time with the belt loose, or only noise.",
    Quality.CLIPPED: "Recorded time with the signal at the sensor's limit.",
    Quality.ARTIFACT: "Recorded time with spikes or steps, or an accelerometer far from 1 g.",
    Quality.VIGOROUS: "Recorded time in vigorous movement.",
    Quality.DECLINED: "Recorded time with a good signal that the method doesn't judge.",
    Quality.SLEEP: "Recorded time in sleep: by the diary, by long lying still, or by fixed waking hours.",
    Quality.EXCLUDED: "Recorded time that the diary says to `exclude`.",
    Quality.MOVING: "Recorded time in which bending and twisting hide the breathing from the belt.",
    Quality.STAGED: "Recorded time in the silence and chat of fitting.csv.",
}


def lost_time_column(reason: Quality) -> str:
    """The column of `daily` that counts the time lost for this reason."""
    return f"{QUALITY_NAMES[reason]}_minutes"


def _minutes(name: str, meaning: str, nullable: bool = False) -> Column:
    return Column(name, "number", meaning, "min", nullable, minimum=0)


def _seconds(name: str, meaning: str, nullable: bool = False, maximum: float | None = None) -> Column:
    return Column(name, "number", meaning, "s", nullable, minimum=0, maximum=maximum)


def _probability(name: str, meaning: str, nullable: bool = False) -> Column:
    return Column(name, "number", meaning, nullable=nullable, minimum=0, maximum=1)


_KEY = (
    Column("site", "text", "The site's name."),
    Column("participant", "text", "The participant's id."),
    Column("date", "date", "The local date on which the participant-day begins."),
)
_SENSOR = Column("sensor", "text", "The sensor that the row comes from.", categories=get_args(DailySensor))

_DAILY_COVERAGE = (
    Column("timezone", "text", "The IANA time zone of the day."),
    Column("valid_day", "boolean", "Whether there is usable time, and at least `daily.min_usable_hours`."),
    _minutes("recorded_minutes", "Time covered by the sensor's samples, gaps left out."),
    _minutes("usable_minutes", "Recorded time that could be judged."),
    *(_minutes(lost_time_column(reason), meaning) for reason, meaning in LOST_TIME.items()),
    _minutes("interpolated_minutes", "Recorded time filled in across short gaps."),
    _minutes("walking_minutes", "Usable time spent walking; needs a belt and an accelerometer.", True),
)
_DAILY_STATISTICS = (
    _minutes("conversation_minutes", "Usable time in conversations.", True),
    Column("conversation_count", "integer", "Conversations.", nullable=True, minimum=0),
    Column("conversations_per_hour", "number", "Conversations per usable hour.", "1/h", True, 0),
    Column("conversation_percent", "number", "Share of usable time in conversations.", "%", True, 0, 100),
    _minutes("speaking_minutes", "All speaking, inside conversations or not.", True),
    _minutes("conversation_speaking_minutes", "Speaking inside conversations.", True),
    _minutes("listening_minutes", "Time in conversations without speaking.", True),
    _minutes("mean_conversation_minutes", "Mean length of a conversation.", True),
    _minutes("sd_conversation_minutes", "Sample SD of the lengths; needs two conversations.", True),
    _minutes("median_conversation_minutes", "Median length of a conversation.", True),
    _minutes("longest_conversation_minutes", "Length of the longest conversation.", True),
    _minutes("mean_between_conversations_minutes", "Mean usable time between conversations.", True),
    _seconds("mean_speaking_turn_s", "Mean length of a run of speaking breaths in a conversation.", True),
    _seconds("mean_listening_turn_s", "Mean length of a run of other breaths in a conversation.", True),
    Column("first_conversation_time", "instant", "Start of the first conversation.", nullable=True),
    Column("last_conversation_time", "instant", "End of the last conversation.", nullable=True),
)
_DAILY_FILLING = (
    _minutes(
        "filled_minutes", "Time lost to the belt that the accelerometer judged; null if not asked.", True
    ),
    _minutes("filled_speaking_minutes", "Speaking in that time. It is in no other column.", True),
    Column("filled_model_id", "text", "The model that judged that time.", nullable=True),
    Column("filled_calibration_id", "text", "The person's saved classifier for it, if any.", nullable=True),
)
IMPLAUSIBLE_AFTER_HOURS = 2  # a shorter recording may well be one conversation
IMPLAUSIBLE_SHARES = {"conversation_minutes": 0.8, "speaking_minutes": 0.6}
_DAILY_DOUBTS = (
    Column(
        "lab_conversation_percent",
        "number",
        "What `conversation_percent` would be without the site's calibration.",
        "%",
        nullable=True,
        minimum=0,
        maximum=100,
    ),
    Column(
        "implausible",
        "boolean",
        f"Whether, of at least {IMPLAUSIBLE_AFTER_HOURS} usable hours, over "
        f"{IMPLAUSIBLE_SHARES['conversation_minutes']:.0%} is conversation or over "
        f"{IMPLAUSIBLE_SHARES['speaking_minutes']:.0%} is speaking. The day still counts.",
    ),
    Column(
        "borderline_percent",
        "number",
        "Share of usable time whose verdict on conversation changes between a somewhat stricter and a "
        "somewhat more lenient threshold. Only the default method gives it.",
        "%",
        nullable=True,
        minimum=0,
        maximum=100,
    ),
    Column(
        "personal_reference",
        "boolean",
        "Whether the belt was judged by the person's own reference, from fitting.csv.",
        nullable=True,
    ),
)
NIGHT_HOURS, UNMARKED_NIGHT_HOURS, MOST_WAKING_HOURS = 6, 2.5, 20
_MIXES_OF_SOURCES = tuple("+".join(mix) for size in (1, 2, 3) for mix in combinations(SLEEP_SOURCES, size))
_DAILY_REST = (
    Column(
        "sleep_source",
        "text",
        "What marked `sleep_minutes`. A day's sleeps may have different sources.",
        nullable=True,
        categories=_MIXES_OF_SOURCES,
    ),
    Column(
        "sleep_unknown",
        "boolean",
        f"Whether sleep may count as quiet time: {UNMARKED_NIGHT_HOURS} hours from 00:00 to "
        f"{NIGHT_HOURS:02}:00 are usable with nothing to mark that night's sleep, or over "
        f"{MOST_WAKING_HOURS} hours in all. The day still counts.",
    ),
    _minutes("lying_minutes", "Recorded time lying, asleep or not; null if no posture is known.", True),
    Column(
        "quiet_breaths_per_minute",
        "number",
        "Breathing rate while awake, outside speaking and conversations; needs 5 minutes of that.",
        "1/min",
        nullable=True,
        minimum=0,
    ),
)
DAILY = Table(
    "daily",
    "a participant-day",
    (
        *_KEY,
        _SENSOR,
        *_DAILY_COVERAGE,
        *_DAILY_STATISTICS,
        Column("model_id", "text", "The model that judged the day."),
        Column(
            "calibration_id",
            "text",
            "The site's calibration or the person's classifier, if any.",
            nullable=True,
        ),
        *_DAILY_FILLING,
        *_DAILY_DOUBTS,
        *_DAILY_REST,
    ),
)

EPISODES = Table(
    "episodes",
    "a conversation",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of its first breath."),
        Column("end_time", "instant", "End of its last breath."),
        _seconds("duration_s", "Usable time from start to end."),
        _seconds("unusable_s", "The rest of the time from start to end."),
        _seconds("speaking_s", "Time in speaking breaths."),
        _seconds("listening_s", "Usable time without speaking."),
        Column("turn_count", "integer", "Runs of speaking breaths.", minimum=0),
        _probability("confidence", "Its breaths' conversation probability, averaged over their time."),
        Column("cut_by_gap", "boolean", "Whether it may go on in unusable or unrecorded time beside it."),
        Column("cut_by_day_edge", "boolean", "Whether it may go on in the day before or after."),
        Column("local_start", "text", "Its start by the local clock, as YYYY-MM-DD hh:mm:ss."),
    ),
)

MINUTES = Table(
    "minutes",
    "a clock minute with any recorded or filled time",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of the minute."),
        _seconds("recorded_s", "Time covered by the sensor's samples.", maximum=60),
        _seconds("usable_s", "Recorded time that could be judged.", maximum=60),
        _seconds("conversation_s", "Usable time in conversations.", True, 60),
        _seconds("speaking_s", "All speaking, inside conversations or not.", True, 60),
        _seconds("conversation_speaking_s", "Speaking inside conversations.", True, 60),
        _seconds("listening_s", "Time in conversations without speaking.", True, 60),
        Column("quality", "text", "The commonest verdict on its 60 seconds.", categories=QUALITY_NAMES),
        Column("activity", "text", "The commonest activity in its recorded time.", categories=ACTIVITY_NAMES),
        _seconds(
            "filled_s", "Time lost to the belt that the accelerometer judged; null if not asked.", True, 60
        ),
        _seconds("filled_speaking_s", "Speaking in that time. It is in no other column.", True, 60),
        Column(
            "posture", "text", "How the trunk was held; needs `daily.detect_sleep`.", categories=POSTURE_NAMES
        ),
        Column(
            "breaths_per_minute",
            "number",
            "Breathing rate; null if rows of `breaths` cover under half of the minute, as in sleep.",
            "1/min",
            nullable=True,
            minimum=0,
        ),
        Column("local_start", "text", "Its start by the local clock, as YYYY-MM-DD hh:mm:ss."),
    ),
)

BREATHS = Table(
    "breaths",
    "a breath; in clipped or declined time it is counted but not judged, and its last four columns are null",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of inhalation."),
        Column("peak_time", "instant", "End of inhalation."),
        Column("end_time", "instant", "End of the breath."),
        Column("speaking", "boolean", "Whether the wearer spoke on this breath.", nullable=True),
        Column("in_conversation", "boolean", "Whether it lies inside a row of `episodes`.", nullable=True),
        _probability("speech_probability", "The model's probability of speaking.", nullable=True),
        _probability("conversation_probability", "The model's probability of conversation.", nullable=True),
    ),
)

WEAR = Table(
    "wear",
    "a stretch of wear, in which the belt stays one way up",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of the stretch."),
        Column("end_time", "instant", "End of the stretch."),
        Column("polarity", "text", "Which way inhaling goes.", categories=get_args(KnownPolarity)),
        Column("polarity_source", "text", "What settled it.", categories=("settings", "device", "signal")),
        _probability(
            "polarity_confidence", "Probability, from the signal, that this polarity is right.", nullable=True
        ),
        Column("polarity_doubtful", "boolean", "Whether the polarity should be checked by eye."),
    ),
)

SLEEPS = Table(
    "sleeps",
    "a sleep with recorded time in a participant-day; one that crosses into the next day has a row in each",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of the whole sleep, which may be on the day before."),
        Column("end_time", "instant", "End of the whole sleep, which may be on the day after."),
        Column(
            "source",
            "text",
            "What marked it. `detected` is time lying still, not validated against a sleep laboratory.",
            categories=SLEEP_SOURCES,
        ),
        _minutes("sleep_minutes", "Its share of this day's `sleep_minutes`."),
        Column("local_start", "text", "Its start by the local clock, as YYYY-MM-DD hh:mm:ss."),
        Column("local_end", "text", "Its end by the local clock."),
    ),
)

_OF_DAILY = {column.name: column for column in DAILY.columns}
_AMOUNTS = (
    *(_OF_DAILY[name] for name in ("recorded_minutes", "usable_minutes", "conversation_minutes")),
    Column("conversation_count", "integer", "Conversations that begin in it.", nullable=True, minimum=0),
    *(_OF_DAILY[name] for name in ("conversation_percent", "speaking_minutes")),
    *(_OF_DAILY[name] for name in ("conversation_speaking_minutes", "listening_minutes")),
)
HOURS = Table(
    "hours",
    "a local clock hour of a participant-day, with any recorded time",
    (
        *_KEY,
        _SENSOR,
        Column(
            "hour", "integer", "The local hour. One that the clocks repeat has one row.", "", False, 0, 23
        ),
        *_AMOUNTS,
    ),
)
WINDOWS = Table(
    "windows",
    "the part of a window that lies in a participant-day",
    (
        *_KEY,
        _SENSOR,
        Column("window", "text", "A name in `[windows]`, or an activity in the diary, in lower case."),
        *_AMOUNTS,
    ),
)

DAY_TABLES = (DAILY, EPISODES, MINUTES, BREATHS, WEAR, HOURS, WINDOWS, SLEEPS)

CLIP_QUALITY_NAMES = tuple(quality.name.lower() for quality in ClipQuality)
_THROAT_SENSOR = Column("sensor", "text", "The sensor that the row came from.", categories=("throat",))

ACTIVITIES = Table(
    "activities",
    "a run of a throat microphone's 5 s clips with the same activity and quality",
    (
        *_KEY,
        _THROAT_SENSOR,
        Column("start_time", "instant", "Start of its first clip."),
        Column("end_time", "instant", "End of its last clip."),
        _seconds("duration_s", "Time from start to end."),
        Column("activity", "text", "A class of the model, after `throat.merge`; or `unknown`."),
        Column("quality", "text", "Why it is `unknown`; else `ok`.", categories=CLIP_QUALITY_NAMES),
        _probability("confidence", "Its clips' mean probability of the activity; null for `unknown`.", True),
    ),
)

_CLIP_COVERAGE = (
    Column("timezone", "text", "The IANA time zone of the day."),
    Column("valid_day", "boolean", "Whether there is usable time, and at least `throat.min_usable_hours`."),
    _minutes("recorded_minutes", "Time covered by sound: the sum of the next nine columns."),
    _minutes("usable_minutes", "Time in clips that were given an activity."),
    _minutes("incomplete_minutes", "Time in clips under 1 s, or with samples that are not numbers."),
    _minutes("no_signal_minutes", "Time with a dead microphone."),
    _minutes("clipped_minutes", "Time with the sound at the recorder's limit."),
    _minutes("unfamiliar_minutes", "Time with sound unlike any that the model was trained on."),
    _minutes("unsure_minutes", "Time in which no activity was likely enough."),
    _minutes("no_model_minutes", "Time with good sound, and no model to judge it."),
    *(_OF_DAILY[lost_time_column(reason)] for reason in (Quality.SLEEP, Quality.EXCLUDED)),
)
_ACTIVITIES = (
    *(
        _minutes(f"{name}_minutes", f"Time in clips of {name}; null if the model has no such class.", True)
        for name in DAILY_ACTIVITIES
    ),
    _minutes("other_minutes", "Time in clips of the model's other classes, such as quiet.", True),
)
_AGREEMENT = (
    _minutes("compared_minutes", "Usable time in which a belt judged speech too; null without any.", True),
    _minutes("speech_both_minutes", "Compared time that both call speaking.", True),
    _minutes("speech_belt_only_minutes", "Compared time that only the belt calls speaking.", True),
    _minutes("speech_throat_only_minutes", "Compared time that only the microphone calls speaking.", True),
    Column(
        "speech_agreement_percent", "number", "Share of compared time that they agree on.", "%", True, 0, 100
    ),
    Column("speech_kappa", "number", "Cohen's kappa; null if neither ever varies.", "", True, -1, 1),
)
DAILY_ACTIVITIES_TABLE = Table(
    "daily_activities",
    "a participant-day with a throat microphone",
    (
        *_KEY,
        _THROAT_SENSOR,
        *_CLIP_COVERAGE,
        *_ACTIVITIES,
        *_AGREEMENT,
        Column("model_id", "text", "The throat model that judged the day; null without one.", nullable=True),
        Column("personalised", "boolean", "Whether it gave more weight to the participant's own clips."),
    ),
)

THROAT_TABLES = (DAILY_ACTIVITIES_TABLE, ACTIVITIES)
