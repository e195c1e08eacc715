from dataclasses import replace
from datetime import date

import numpy as np
import pytest

from breathtalk.schemas.settings.processing import ThroatSettings, ThroatTraining
from breathtalk.schemas.sound import Clips, LabelledClips
from breathtalk.schemas.tables import TABLES, Column, DayKey, SchemaError
from breathtalk.tasks.labels.marks import LabelFile, Mark
from breathtalk.tasks.labels.meanings import clip_labels
from breathtalk.tasks.simulate.sound import simulate_sound
from breathtalk.tasks.throat.clips import describe_clip
from breathtalk.tasks.throat.model import fit_throat
from breathtalk.tasks.throat.tables import throat_tables

KEY = DayKey("main", "1", date(1970, 1, 1), "UTC")


def clips_of(sound):
    return Clips.joined([describe_clip(s, 8000, 5.0 * n) for n, s in enumerate(sound.reshape(-1, 40_000))])


@pytest.fixture(scope="module")
def model():
    labels = np.array(["quiet", "speaking", "coughing"] * 8)
    clips, who = clips_of(simulate_sound(labels)), np.full(24, "them")
    labelled = LabelledClips(clips.features, labels, who, who, np.arange(24).astype(str))
    return fit_throat(labelled, ThroatTraining(penalties=(4,), kernel_scales=(0.5,)))


def tables(sound, model, breaths=None):
    found = throat_tables(KEY, clips_of(sound), model, "them", breaths, ThroatSettings(max_strangeness=2), 0)
    return found["daily_activities"].to_pylist()[0], found["activities"].to_pydict()


def test_minutes_add_up_and_a_class_that_the_model_lacks_is_null(model):
    whistle = 0.3 * np.sin(np.arange(40_000, dtype="f4"))
    sound = np.concatenate(
        [simulate_sound(["speaking"] * 3 + ["quiet"] * 6), np.zeros(40_000, "f4"), whistle]
    )
    day, runs = tables(sound, model)
    assert (day["speaking_minutes"], day["other_minutes"], day["usable_minutes"]) == (0.25, 0.5, 0.75)
    assert (day["coughing_minutes"], day["eating_minutes"], day["compared_minutes"]) == (0, None, None)
    assert runs["activity"] == ["speaking", "quiet", "unknown", "unknown"]
    assert runs["quality"] == ["ok", "ok", "no_signal", "unfamiliar"]
    assert sum(runs["duration_s"]) == pytest.approx(60 * day["recorded_minutes"]) == 55


def test_a_day_without_usable_time_has_no_figures(model):
    dead, _ = tables(np.zeros(80_000, "f4"), model)
    waiting, runs = tables(simulate_sound(["speaking"] * 12), None)
    assert dead["speaking_minutes"] is waiting["speaking_minutes"] is None
    assert not (dead["valid_day"] or waiting["valid_day"] or runs["activity"])
    assert (waiting["no_model_minutes"], waiting["usable_minutes"]) == (1, 0)


def test_agreement_counts_only_what_both_judged(model):
    speaking, starts = [True, True, False, True, False, False, None], 5.0 * np.arange(7)
    rest = dict.fromkeys(TABLES["breaths"].arrow_schema.names) | {"site": "main", "participant": "1"}
    times = {"date": KEY.date, "start_time": starts, "peak_time": starts + 1, "end_time": starts + 5}
    breaths = TABLES["breaths"].conform(rest | times | {"speaking": speaking, "sensor": "belt"})
    day, _ = tables(simulate_sound(["speaking"] * 3 + ["quiet"] * 5), model, breaths)
    cells = [day[f"speech_{who}_minutes"] * 12 for who in ("both", "belt_only", "throat_only")]
    assert [day["compared_minutes"] * 12, *cells, day["speech_kappa"]] == pytest.approx([6, 2, 1, 1, 1 / 3])
    assert tables(simulate_sound(["quiet"]), model, breaths[:0])[0]["compared_minutes"] is None


def test_labels_of_clips():
    marks = [(0, 9, "speech"), (16, 16.4, "coughing"), (20, 31, "eating"), (27, 27, "coughing")]
    marks += [(35, 45, "conversation"), (40, 45, "listening"), (47, 48, "unknown"), (10, 15, "inhale")]
    file = LabelFile("labels/main/1/a.txt", [Mark(*mark) for mark in marks], (0, 55), [])
    expected = ["speaking", "speaking", "quiet", "coughing", "eating", "", "", "", "quiet", "", "quiet", ""]
    assert clip_labels([file], clips_of(np.zeros(12 * 40_000, "f4"))).tolist() == expected


def test_a_nullable_column_that_nobody_computes_is_an_error(model, monkeypatch):
    table = TABLES["daily_activities"]
    table = replace(table, columns=(*table.columns, Column("sighs", "integer", "Sighs.", nullable=True)))
    monkeypatch.setattr("breathtalk.tasks.throat.tables.DAILY_ACTIVITIES_TABLE", table)
    for each in (model, None):
        with pytest.raises(SchemaError, match="missing columns sighs"):
            tables(simulate_sound(["quiet"]), each)
