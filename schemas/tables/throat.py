"""The tables that a day with a throat microphone adds rows to.

They stand beside `daily` rather than in it, so that no sum can mix two sensors' speech.
"""

from breathtalk.schemas.sound import DAILY_ACTIVITIES, ClipQuality
from breathtalk.schemas.tables.day import _KEY, _minutes, _probability, _seconds
from breathtalk.schemas.tables.table import Column, Table

CLIP_QUALITY_NAMES = tuple(quality.name.lower() for quality in ClipQuality)
_SENSOR = Column("sensor", "text", "The sensor that the row came from.", categories=("throat",))

ACTIVITIES = Table(
    "activities",
    "a run of a throat microphone's 5 s clips with the same activity and quality",
    (
        *_KEY,
        _SENSOR,
        Column("start_time", "instant", "Start of its first clip."),
        Column("end_time", "instant", "End of its last clip."),
        _seconds("duration_s", "Time from start to end."),
        Column("activity", "text", "A class of the model, after `throat.merge`; or `unknown`."),
        Column("quality", "text", "Why it is `unknown`; else `ok`.", categories=CLIP_QUALITY_NAMES),
        _probability("confidence", "Its clips' mean probability of the activity; null for `unknown`.", True),
    ),
)

_COVERAGE = (
    Column("timezone", "text", "The IANA time zone of the day."),
    Column("valid_day", "boolean", "Whether there is usable time, and at least `throat.min_usable_hours`."),
    _minutes("recorded_minutes", "Time covered by sound: the sum of the next seven columns."),
    _minutes("usable_minutes", "Time in clips that were given an activity."),
    _minutes("incomplete_minutes", "Time in clips under 1 s, or with samples that are not numbers."),
    _minutes("no_signal_minutes", "Time with a dead microphone."),
    _minutes("clipped_minutes", "Time with the sound at the recorder's limit."),
    _minutes("unfamiliar_minutes", "Time with sound unlike any that the model was trained on."),
    _minutes("unsure_minutes", "Time in which no activity was likely enough."),
    _minutes("no_model_minutes", "Time with good sound, and no model to judge it."),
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
        _SENSOR,
        *_COVERAGE,
        *_ACTIVITIES,
        *_AGREEMENT,
        Column("model_id", "text", "The throat model that judged the day; null without one.", nullable=True),
        Column("personalised", "boolean", "Whether it gave more weight to the participant's own clips."),
    ),
)

THROAT_TABLES = (DAILY_ACTIVITIES_TABLE, ACTIVITIES)
