"""A day's rows of `activities` and `daily_activities`, with how well a belt agrees on speech."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from numpy.typing import NDArray

from breathtalk.schemas.model import Model
from breathtalk.schemas.settings.processing import ThroatSettings
from breathtalk.schemas.sound import DAILY_ACTIVITIES, THROAT, ClipQuality, Clips, ClipVerdicts
from breathtalk.schemas.tables.day import ACTIVITIES, CLIP_QUALITY_NAMES, DAILY_ACTIVITIES_TABLE, DayKey
from breathtalk.tasks.day_tables.parts import NO_PARTS, DayParts, within
from breathtalk.tasks.throat.clips import covered_share, run_numbers, screen_clips
from breathtalk.tasks.throat.model import activities_of, judge_clips, model_for

VERSION = 1  # raise it when the same clips and model can give other rows

_JUDGED_SHARE = 0.9  # of a clip, by the belt
_ACTIVITY_COLUMNS = tuple(f"{name}_minutes" for name in (*DAILY_ACTIVITIES, "other"))
_AGREEMENT_COLUMNS = (  # null with nothing to compare
    *("compared_minutes", "speech_both_minutes", "speech_belt_only_minutes", "speech_throat_only_minutes"),
    *("speech_agreement_percent", "speech_kappa"),
)


def throat_tables(
    key: DayKey,
    clips: Clips,
    model: Model | None,
    owner: str,
    breaths: pa.Table | None,
    settings: ThroatSettings,
    min_usable_hours: float,
    parts: DayParts = NO_PARTS,
) -> dict[str, pa.Table]:
    """Judge a day's clips, and give its rows of `activities` and `daily_activities`.

    Args:
        key: Whose day it is.
        clips: The day's.
        model: None if the study has yet to train one. Then clips are only screened.
        owner: The model's name for the wearer.
        breaths: A belt's rows of the same day, if there are any.
        settings: The study's.
        min_usable_hours: That make the day valid.
        parts: Says which time is left out.
    """
    identity = {"site": key.site, "participant": key.participant, "date": key.date, "sensor": THROAT}
    row: dict[str, Any] = identity | {"timezone": key.timezone} | dict.fromkeys(_AGREEMENT_COLUMNS)
    if model is None:
        quality = with_diary(screen_clips(clips, settings), clips, parts)
        row |= _coverage(clips, quality, "no_model") | dict.fromkeys(_ACTIVITY_COLUMNS)
        row |= {"model_id": None, "personalised": False}
        activities = ACTIVITIES.arrow_schema.empty_table()
    else:
        own = model_for(model, owner, settings)
        known = activities_of(model, settings)
        verdicts = judge_clips(clips, own, settings)
        verdicts = replace(verdicts, quality=with_diary(verdicts.quality, clips, parts))
        row |= _coverage(clips, verdicts.quality, "usable") | _activity_minutes(clips, verdicts, known)
        row |= {"model_id": model.id, "personalised": own is not model}
        if breaths is not None and "speaking" in known:
            row |= _speech_agreement(clips, verdicts, breaths)
        activities = ACTIVITIES.conform(identity | _runs(clips, verdicts))
    row["valid_day"] = row["usable_minutes"] > 0 and row["usable_minutes"] >= 60 * min_usable_hours
    return {DAILY_ACTIVITIES_TABLE.name: DAILY_ACTIVITIES_TABLE.conform(row), ACTIVITIES.name: activities}


def with_diary(quality: NDArray[np.uint8], clips: Clips, parts: DayParts) -> NDArray[np.uint8]:
    """A clip whose middle the diary leaves out counts under that reason."""
    middles = clips.start_s + clips.duration_s / 2
    quality = quality.copy()
    quality[within(parts.sleep, middles)] = ClipQuality.SLEEP
    quality[within(parts.excluded, middles)] = ClipQuality.EXCLUDED
    return quality


def _coverage(clips: Clips, quality: np.ndarray, good: str) -> dict[str, float]:
    """`good` names the time without a fault."""
    minutes = (np.bincount(quality, clips.duration_s, len(ClipQuality)) / 60).tolist()
    by_name = {"recorded": sum(minutes), "usable": 0.0, "no_model": 0.0}
    by_name.update(zip((good, *CLIP_QUALITY_NAMES[1:]), minutes, strict=True))
    return {f"{name}_minutes": value for name, value in by_name.items()}


def _activity_minutes(clips: Clips, verdicts: ClipVerdicts, known: list[str]) -> dict[str, float | None]:
    """Null for an activity that the model has no class for, and for all of them without usable time."""
    usable = verdicts.quality == ClipQuality.OK
    chosen = {name: verdicts.likeliest == name for name in DAILY_ACTIVITIES if name in known}
    chosen["other"] = ~np.isin(verdicts.likeliest, DAILY_ACTIVITIES)
    minutes = dict.fromkeys(_ACTIVITY_COLUMNS)
    if usable.any():
        for name, own in chosen.items():
            minutes[f"{name}_minutes"] = clips.duration_s[usable & own].sum() / 60
    return minutes


def _runs(clips: Clips, verdicts: ClipVerdicts) -> dict[str, Any]:
    """The columns of `activities`: a row for each run of clips with one verdict."""
    rows = pd.DataFrame(
        {
            "start_time": clips.start_s,
            "end_time": clips.end_s,
            "duration_s": clips.duration_s,
            "activity": verdicts.activity,
            "quality": np.array(CLIP_QUALITY_NAMES)[verdicts.quality],
            "confidence": np.where(verdicts.quality == ClipQuality.OK, verdicts.confidence, np.nan),
        }
    )
    how = dict.fromkeys(rows, "first") | {"end_time": "last", "duration_s": "sum", "confidence": "mean"}
    run = run_numbers(clips, verdicts.activity, verdicts.quality)
    return dict(rows.groupby(run).agg(how).items())


def _speech_agreement(clips: Clips, verdicts: ClipVerdicts, breaths: pa.Table) -> dict[str, float | None]:
    """By clip. The belt says speaking if breaths of speech fill half of it. Empty with nothing to compare."""
    judged = breaths.filter(breaths["speaking"].is_valid())
    spans = np.column_stack(
        [judged[name].cast(pa.int64()).to_numpy() / 1e6 for name in ("start_time", "end_time")]
    )
    share = covered_share(clips, spans)
    compared = (verdicts.quality == ClipQuality.OK) & (share >= _JUDGED_SHARE)
    if not compared.any():
        return {}
    belt = covered_share(clips, spans[judged["speaking"].to_numpy()]) >= share / 2
    throat = verdicts.likeliest == "speaking"

    def minutes(chosen: NDArray[np.bool_]) -> float:
        return float(clips.duration_s[compared & chosen].sum()) / 60

    total, both = minutes(compared), minutes(belt & throat)
    belt_only, throat_only = minutes(belt & ~throat), minutes(~belt & throat)
    belt_share, throat_share = (both + belt_only) / total, (both + throat_only) / total
    differ = (belt_only + throat_only) / total
    by_chance = belt_share * (1 - throat_share) + throat_share * (1 - belt_share)
    return {
        "compared_minutes": total,
        "speech_both_minutes": both,
        "speech_belt_only_minutes": belt_only,
        "speech_throat_only_minutes": throat_only,
        "speech_agreement_percent": 100 * max(1 - differ, 0),
        "speech_kappa": max(1 - differ / by_chance, -1) if by_chance > 1e-9 else None,
    }
