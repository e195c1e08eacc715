"""Simulated studies on disk, for tests and benchmarks, and the demo.

The demo has a few minutes of throat sound too, and shows its results beside the simulator's truth.
"""

import io
import json
from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from breathtalk.catalog.models import trained_model_file
from breathtalk.catalog.storage import Folder
from breathtalk.catalog.storage.csv_files import csv_bytes
from breathtalk.catalog.study import SETTINGS_FILE, SIMULATED_MARKER, Study, open_study
from breathtalk.catalog.study.participants import PARTICIPANTS_FILE, TALK_GROUP
from breathtalk.catalog.tables.published import PublishedTables
from breathtalk.flows.learning.flow import Training
from breathtalk.flows.learning.throat import ThroatLearner
from breathtalk.flows.pipeline import Phase, Pipeline
from breathtalk.flows.sensors.throat import THROAT
from breathtalk.flows.stages.execution import OnProgress, Step
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.sound import CLIP_S, DAILY_ACTIVITIES
from breathtalk.tasks.simulate import SPOILING, DayPlan, SimulatedDay, demo_plan, simulate_day
from breathtalk.tasks.simulate.body import with_partner
from breathtalk.tasks.simulate.sound import ACTIVITIES, simulate_sound

_NOTICE = b"`breathtalk demo` made this study. Its recordings are simulated; truth.csv says what they hold.\n"
_SETTINGS = """[daily]
detect_sleep = true

[adaptation]
min_participants = 3  # so that one of the demo's small sites is calibrated"""
_SIMULATE = Step("simulate", "Simulate days")
_TRUTH = "truth.csv"
_KEY = ["site", "participant", "date"]
_COMPARED = {
    "conversation_minutes": "conversation\nmin (true)",
    "conversation_count": "conversation\ncount (true)",
    "speaking_minutes": "speaking\nmin (true)",
}

_SOUND_RATE_HZ = 8000
_SOUND_NAME = "throat_%Y%m%d_%H%M%S"
_CLIPS = 48
_LABELLED = ("001", "002")  # 003 is new to the model


def write_simulated_study(folder: Path, plans: Sequence[DayPlan], more_settings: str = "") -> pd.DataFrame:
    """Write `study.toml` and a CSV for each plan. Returns the truth, a row for each plan."""
    write_settings(folder, plans, more_settings)
    return pd.DataFrame([write_simulated_day(folder, plan) for plan in plans])


def write_settings(folder: Path, plans: Sequence[DayPlan], more_settings: str = "") -> None:
    """Write `study.toml` for the plans. `more_settings` is TOML: top-level settings, then any tables."""
    zones = {plan.site: plan.timezone for plan in plans}
    sites = [f'[sites.{json.dumps(site)}]\ntimezone = "{zone}"' for site, zone in zones.items()]
    parts = ['name = "simulated"', more_settings, *sites]
    home = Folder.local(folder)
    home.write(SETTINGS_FILE, ("\n\n".join(filter(None, parts)) + "\n").encode())
    if not home.exists(SIMULATED_MARKER):
        home.write(SIMULATED_MARKER, b"This study's recordings are simulated.\n")


def write_simulated_day(folder: Path, plan: DayPlan, day: SimulatedDay | None = None) -> dict[str, Any]:
    """Write one recording, and return its truth under the names of the `daily` table."""
    day = day or simulate_day(plan)
    samples = day.samples.round({"time": 3})
    with Folder.local(folder).create(raw_path(plan)) as file:
        file.write(",".join(samples.columns).encode() + b"\n")  # Arrow would put the names in quotes
        table = pa.Table.from_pandas(samples, preserve_index=False)
        pyarrow.csv.write_csv(table, file, pyarrow.csv.WriteOptions(include_header=False))
    return _truth(day)


def raw_path(plan: DayPlan) -> str:
    return f"raw/{plan.site}/{plan.participant}/{plan.start:%Y-%m-%d_%H%M}.csv"


def _truth(day: SimulatedDay) -> dict[str, Any]:
    usable_s = day.conversations.usable_s
    return {
        "site": day.plan.site,
        "participant": day.plan.participant,
        "date": day.plan.start.date().isoformat(),
        "conversation_minutes": round(float(usable_s.sum()) / 60, 2),
        "conversation_count": int((usable_s > 0).sum()),
    }


def prepare_demo(folder: Path, on_progress: OnProgress) -> Study:
    """Simulate the study, unless an earlier demo already has."""
    home = Folder.local(folder)
    is_demo = home.exists(SIMULATED_MARKER) and home.read(SIMULATED_MARKER).startswith(b"`breathtalk demo`")
    if not is_demo and (folder.is_file() or home.names()):
        raise SettingsError(f"{folder} holds something other than a demo. Give a new or empty folder.")
    if not home.exists(_TRUTH):  # written last, so an interrupted simulation starts again
        home.write(SIMULATED_MARKER, _NOTICE)
        plans, truth = demo_plan(), []
        write_settings(folder, plans, _SETTINGS)
        home.write(SETTINGS_FILE, home.read(SETTINGS_FILE) + _throat_settings(plans[0].site).encode())
        home.write(PARTICIPANTS_FILE, csv_bytes(_talk_groups(plans)))
        for finished, plan in enumerate(plans):
            on_progress(_SIMULATE, finished, len(plans))
            day = simulate_day(plan)
            asleep_s = sum(event.end_s - event.start_s for event in plan.events_of("sleep"))
            more = {"speaking_minutes": _true_speaking(day), "sleep_minutes": asleep_s / 60}
            together = {"together_minutes": _true_together(plan)}
            truth.append(write_simulated_day(folder, plan, day) | more | together)
            if (plan.site, plan.start) == (plans[0].site, plans[0].start):
                _write_sound(folder, day)
        on_progress(_SIMULATE, len(plans), len(plans))
        home.write(_TRUTH, csv_bytes(pa.Table.from_pylist(truth)))
    return open_study(folder)


def _talk_groups(plans: Sequence[DayPlan]) -> pa.Table:
    """The rows of participants.csv, in which partners share a talk group."""
    groups: dict[str, str | None] = dict.fromkeys(plan.participant for plan in plans)
    for plan in plans:
        if plan.partner:
            groups[plan.participant] = groups[plan.partner.participant] = f"couple-{plan.partner.participant}"
    return pa.table({"participant": list(groups), TALK_GROUP: pa.array(groups.values(), pa.string())})


def _true_together(plan: DayPlan) -> float | None:
    """Minutes of talk with the plan's partner, in the time that both belts can judge."""
    if plan.partner is None:
        return None
    seconds = np.flatnonzero(with_partner(plan)).astype(float)
    is_lost = plan.during(seconds, *SPOILING) | plan.partner.during(seconds, *SPOILING)
    return round(float((~is_lost).sum()) / 60, 2)


def _true_speaking(day: SimulatedDay) -> float:
    """Minutes, in the time that the day's sensor can judge: a lone accelerometer declines walking."""
    spoken = day.breaths[day.breaths.speaking]
    lost = SPOILING if day.plan.belt else (*SPOILING, "walking")
    usable = ~day.plan.during(spoken.peak_s.to_numpy(), *lost)
    return round(float((spoken.end_s - spoken.start_s)[usable].sum()) / 60, 2)


def daily_beside_truth(study: Study) -> tuple[list[str], list[list[object]]]:
    """The daily table beside the simulator's truth: headers, and a row for each day."""
    true_days, rows = _true_days(study), []
    for day in PublishedTables(study.tables).read("daily").to_pylist():
        site, participant, date = key = tuple(str(day[name]) for name in _KEY)
        true = true_days.get(key, {})
        about = [f"{site}/{participant}", date, day["sensor"], day["usable_minutes"] / 60, day["valid_day"]]
        rows.append(about + [_beside(day[name], true.get(name)) for name in _COMPARED])
    return ["participant", "date", "sensor", "usable\nhours", "valid", *_COMPARED.values()], rows


def pairs_beside_truth(study: Study) -> tuple[list[str], list[list[object]]]:
    """The pairs' days beside the simulator's truth: headers, and a row for each."""
    true_days, rows = _true_days(study), []
    for day in PublishedTables(study.tables).read("pair_days").to_pylist():
        true = true_days.get((day["partner_site"], day["partner"], str(day["partner_date"])), {})
        about = [f"{day['site']}/{day['participant']} and {day['partner']}", str(day["date"])]
        together = _beside(day["together_minutes"], true.get("together_minutes"))
        rows.append([*about, together, day["apart_minutes"], day["clock_offset_s"]])
    return ["pair", "date", "together\nmin (true)", "apart\nmin", "clock\noffset, s"], rows


def _true_days(study: Study) -> dict[Any, dict[Any, Any]]:
    """The rows of truth.csv, by site, participant and date."""
    truth = pd.read_csv(io.BytesIO(study.home.read(_TRUTH)), dtype=dict.fromkeys(_KEY, str))
    return truth.set_index(_KEY).to_dict("index")


def sleeps_beside_truth(study: Study) -> tuple[list[str], list[list[object]]]:
    """The table of sleeps beside the simulator's truth: headers, and a row for each day's part of one."""
    true_days = _true_days(study)
    rows: list[list[object]] = []
    for sleep in PublishedTables(study.tables).read("sleeps").to_pylist():
        site, participant, date = key = tuple(str(sleep[name]) for name in _KEY)
        minutes = _beside(sleep["sleep_minutes"], true_days.get(key, {}).get("sleep_minutes"))
        rows.append([f"{site}/{participant}", date, sleep["local_start"], sleep["local_end"], minutes])
    return ["participant", "date", "began", "ended", "in this day\nmin (true)"], rows


def _beside(found: float | None, true: float | None) -> str | None:
    if found is None:
        return None
    return f"{found:.0f}" if true is None or np.isnan(true) else f"{found:.0f} {f'({true:.0f})':>5}"


def _throat_settings(site: str) -> str:
    return f"""
[[sites.{site}.sources]]
pattern = "throat_*.flac"
start_in_name = "{_SOUND_NAME}"

[[sites.{site}.labels]]
pattern = "throat_*.csv"
sensor = "throat"
start = "recording"

[throat]
min_usable_hours = 0.04  # the demo has only minutes of sound
"""


def _write_sound(folder: Path, day: SimulatedDay) -> None:
    _write_beside_belt(folder, day)
    if day.plan.participant in _LABELLED:
        _write_labelled_session(folder, day.plan)


def training_phases(pipeline: Pipeline) -> list[Phase]:
    """What `train --sensor throat` does, unless an earlier demo has."""
    plan = pipeline.plan
    if plan.find_model(THROAT.model) or not (plan.study.home / "labels").exists():
        return []
    learner = ThroatLearner(THROAT, plan.for_workers, "svm")
    return Training(learner, folder=plan.study.home, name=trained_model_file(THROAT.name)).phases(pipeline)


def activities_by_day(study: Study) -> tuple[list[str], list[list[object]]]:
    """The throat microphones' results: headers, and a row for each day."""
    minutes = [f"{name}_minutes" for name in ("usable", *DAILY_ACTIVITIES)]
    columns = ["date", *minutes, "speech_agreement_percent"]
    rows = []
    for day in PublishedTables(study.tables).read("daily_activities").to_pylist():
        rows.append([f"{day['site']}/{day['participant']}", *(day[name] for name in columns)])
    headers = [name.replace("_", "\n") for name in minutes]
    return ["participant", "date", *headers, "agrees with\nbelt, %"], rows


def _write_labelled_session(folder: Path, plan: DayPlan) -> None:
    """On the day before the plan's, without a belt: each activity in turn, several times over."""
    activities = np.resize(ACTIVITIES, _CLIPS).tolist()
    name = _write_flac(folder, plan, -24 * 3600, activities)
    starts = CLIP_S * np.arange(_CLIPS)
    labels = pd.DataFrame({"start_s": starts, "end_s": starts + CLIP_S, "label": activities})
    Folder.local(folder).write(
        f"labels/{name}.csv", csv_bytes(pa.Table.from_pandas(labels, preserve_index=False))
    )


def _write_beside_belt(folder: Path, day: SimulatedDay) -> None:
    """Around the start of the day's first conversation, speaking when the belt's wearer does."""
    spoken = day.breaths[day.breaths.speaking]
    first_s = max(int(min(spoken.start_s, default=0)) - 60, 0)
    middles = first_s + CLIP_S * (np.arange(_CLIPS) + 0.5)
    speaking = [((spoken.start_s <= at) & (at < spoken.end_s)).any() for at in middles]
    _write_flac(folder, day.plan, first_s, np.where(speaking, "speaking", "quiet").tolist())


def _write_flac(folder: Path, plan: DayPlan, after_s: int, activities: list[str]) -> str:
    import soundfile

    name = f"{plan.site}/{plan.participant}/{plan.start + timedelta(seconds=after_s):{_SOUND_NAME}}"
    file = io.BytesIO()
    soundfile.write(
        file, simulate_sound(activities, _SOUND_RATE_HZ, plan.seed), _SOUND_RATE_HZ, format="FLAC"
    )
    Folder.local(folder).write(f"raw/{name}.flac", file.getvalue())
    return name
