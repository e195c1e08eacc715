"""Prompts, clips and confined draws, on published tables whose truth is known by the half minute."""

import io
import shutil

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.study import open_study
from breathtalk.flows.plan.labels import published_labels
from breathtalk.flows.results.cohort import Cohort

START, HALVES = pd.Timestamp("2025-03-03 14:00Z"), 240  # from 08:00 to 10:00 in Chicago
NAMES = [f"{number:03}" for number in range(24)]
_RANDOM = np.random.default_rng(0)
TRUTH = np.repeat(_RANDOM.random((len(NAMES), HALVES // 3)) < 0.35, 3, axis=1)
FOUND = TRUTH & np.repeat(_RANDOM.random((len(NAMES), HALVES // 3)) < 0.7, 3, axis=1)
SETTINGS = 'windows.late = "09:00-10:00"'


def at(halves):
    return START + pd.to_timedelta(30 * np.asarray(halves), "s")


def tables(names, site="north", day=0):
    found = FOUND[[NAMES.index(name) for name in names]]
    who = pd.DataFrame({"site": site, "participant": names, "day": day})
    daily = who.assign(usable_minutes=120.0, model_id=bundled_model("belt").id, speaking_minutes=0.0)
    later = pd.Timedelta(days=day)
    minutes = who.merge(pd.DataFrame({"start_time": at(range(0, HALVES, 2)) + later}), how="cross")
    person, half = np.nonzero(found)
    return {
        "daily": daily.assign(conversation_percent=100 * found.mean(axis=1)),
        "minutes": minutes.assign(
            usable_s=60, conversation_s=30 * found.reshape(-1, 2).sum(axis=1), speaking_s=0
        ),
        "episodes": who.iloc[person].assign(start_time=at(half) + later, end_time=at(half + 1) + later),
        "windows": who.assign(
            window="late", usable_minutes=60, conversation_percent=100 * found[:, 120:].mean(axis=1)
        ),
    }


def listing(names):
    people = pd.DataFrame({"participant": names, "audio": ["yes", "no", "Yes"] * (len(names) // 3)})
    return people.assign(timezone="America/Chicago").to_csv(index=False)


@pytest.fixture(scope="module")
def unlabelled(made_once):
    return made_once(SETTINGS, listing(NAMES), **tables(NAMES))


@pytest.fixture
def folder(unlabelled, tmp_path):
    return shutil.copytree(str(unlabelled.home), tmp_path / "made", symlinks=True)


def prompts(names=NAMES, every=4):
    """Each prompt rings at the end of a half minute, by the local clock."""
    rows = pd.DataFrame({"participant": names}).merge(
        pd.DataFrame({"half": range(0, HALVES, every)}), how="cross"
    )
    rows["is_talk"] = TRUTH[rows.participant.astype(int), rows.half]
    rows["time"] = at(rows.half + 1).tz_convert("America/Chicago").tz_localize(None)
    return rows.assign(label=np.where(rows.is_talk, "yes", "no"))


def fill_in(folder):
    sheet = pd.read_csv(folder / "coding_sheet.csv", dtype=str)
    ends = pd.to_datetime(sheet["time" if "time" in sheet else "end"], utc=True)
    is_talk = TRUTH[sheet.participant.astype(int), (ends - START).dt.seconds // 30 - 1]
    sheet = sheet.assign(label=np.where(is_talk, "conversation", "quiet"))
    sheet.to_csv(folder / "labels.csv", index=False)
    return sheet


def corrected(cli, folder, *options):
    status, output, errors = cli("summary", folder, "--corrected", "--format", "csv", *options)
    assert status == 0, errors
    return pd.read_csv(io.StringIO(output)).query("measure == 'conversation_percent'").iloc[0], errors


def test_prompts_are_compared_with_the_half_minute_before_them(folder):
    rows = prompts()
    rows.to_csv(folder / "labels.csv", index=False)
    cohort = Cohort(open_study(folder), lambda _: None)
    time = cohort.validation.evidence("belt").labelled_time
    assert (time.label_conversation_percent == 100 * rows.is_talk).all()
    assert time.model_conversation_percent.tolist() == pytest.approx(100 * FOUND[:, ::4].ravel())
    row = cohort.estimates(corrected=True).iloc[0]
    assert row["mean"] == pytest.approx(100 * TRUTH.mean(), abs=1.5) and 100 * FOUND.mean() < row.ci_low


def test_a_survey_export_with_its_own_headers_codes_and_serial_dates_gives_the_same(folder, cli):
    rows = prompts(every=11)
    rows.to_csv(folder / "labels.csv", index=False)
    expected, notes = corrected(cli, folder)
    assert "between 08:00 and 10:00" in notes and "too few unanswered" in notes
    serials = (rows.time - pd.Timestamp("1899-12-30")) / pd.Timedelta(days=1)
    export = {
        "rec": rows.participant.astype(int),
        "sent": serials.round(5),
        "q1": np.where(rows.is_talk, 2, 1),
    }
    pd.DataFrame(export).to_csv(folder / "labels.csv", index=False, sep=";", decimal=",")
    with (folder / "study.toml").open("a") as settings:
        settings.write('[sheets.labels]\ncolumns = { participant = "rec", time = "sent", label = "q1" }\n')
        settings.write("words = { conversation = [2], quiet = [1] }\n")
    assert corrected(cli, folder)[0].equals(expected)


@pytest.mark.parametrize(("in_talk", "words"), [(0.2, "no clear sign"), (0.6, "too low, by about")])
def test_unanswered_prompts_are_compared_with_answered_ones(folder, cli, in_talk, words):
    rows = prompts()
    is_missed = np.random.default_rng(1).random(len(rows)) < np.where(rows.is_talk, in_talk, 0.2)
    rows.assign(label=rows.label.mask(is_missed)).to_csv(folder / "labels.csv", index=False)
    notes = corrected(cli, folder)[1]
    assert words in notes and f"{is_missed.mean():.0%} went unanswered" in notes


def test_prompts_in_another_zone_are_found_to_be_shifted(folder, cli):
    rows = prompts(every=2)
    rows.assign(time=rows.time + pd.Timedelta("1h")).to_csv(folder / "labels.csv", index=False)
    assert corrected(cli, folder)[1].count("shifted 1 h earlier") == 1


def test_a_refusal_gives_the_doubts_that_may_explain_it(folder, cli):
    rows = prompts(NAMES[:6])
    rows.assign(time=rows.time.mask(rows.participant > "002", rows.time + pd.Timedelta("6h"))).to_csv(
        folder / "labels.csv", index=False
    )
    status, _, errors = cli("summary", folder, "--corrected")
    assert status == 2 and "fewer than 5" in errors and "labels-unused" in errors and "north/003" in errors
    assert "north/003" not in cli("summary", folder, "--corrected", "--min-cell-size", 5)[2]


def test_answers_a_few_seconds_apart_may_differ(folder, cli):
    rows = prompts(every=40)
    soon = rows.assign(time=rows.time + pd.Timedelta("10s"), label=np.where(rows.is_talk, "no", "yes"))
    at_once = soon[:1].assign(time=rows.time[0])
    pd.concat([rows, soon[1:], at_once]).to_csv(folder / "labels.csv", index=False)
    notes = corrected(cli, folder)[1]
    assert "north/000: Labels contradict each other for 30 s" in notes
    assert notes.count("coder-contradicts") == 1


def test_drawn_moments_go_from_a_coding_sheet_to_a_figure(folder, cli):
    printed = cli("sample", folder, "--moments", 30, "--seed", 1)[1]
    assert "24 participants, with 720 moments" in printed and "+/-" in printed
    sheet = fill_in(folder)
    assert list(sheet) == ["site", "participant", "time", "label", "coder"]
    late = pd.to_datetime(sheet.time) + pd.Timedelta("1s")
    sheet.assign(time=late)[:690].to_csv(folder / "labels.csv", index=False)
    assert "690 of 720 moments, from 23 of 24" in cli("sample", folder, "--dry-run")[1]
    row, notes = corrected(cli, folder)
    assert row.ci_low < 100 * TRUTH.mean() < row.ci_high and "random sample of 23" in notes
    assert "had no labels" not in notes


def test_people_who_were_drawn_and_have_answered_nothing_are_counted(folder, cli):
    cli("sample", folder, "--moments", 2, "--people", 10, "--seed", 1)
    fill_in(folder)
    assert "20 of 24 moments, from 10 of 12" in cli("sample", folder, "--people", 12)[1]
    assert "17% had no labels" in corrected(cli, folder)[1]


def test_clips_are_drawn_where_there_is_consent_and_sound(folder, cli):
    clips = pd.DataFrame({"participant": NAMES[1:]}).merge(
        pd.DataFrame({"half": range(1, HALVES, 5)}), how="cross"
    )
    clips.assign(start=at(clips.half), end=at(clips.half + 1)).to_csv(folder / "clips.csv", index=False)
    confined = ["--consented", "Audio", "--sound", "clips.csv"]
    assert "15 people who consented" in cli("sample", folder, *confined, "--stretches", 40, "--seed", 1)[1]
    sheet = fill_in(folder)
    assert set(sheet.participant) == {name for name in NAMES[1:] if int(name) % 3 != 1}
    assert set(pd.to_datetime(sheet.start, utc=True)) <= set(at(clips.half))
    row, notes = corrected(cli, folder)
    assert row.ci_low < 100 * TRUTH.mean() < row.ci_high
    assert "15 of 24 participants who had consented" in notes and "had no labels" not in notes
    assert "confined alike" in cli("sample", folder, "--hours", "late")[2]


def test_a_draw_in_some_hours_holds_for_those_hours(folder, cli):
    cli("sample", folder, "--hours", "late", "--people", 24, "--stretches", 6)
    assert pd.to_datetime(fill_in(folder).start).dt.hour.eq(9).all()
    assert "use --window late" in corrected(cli, folder)[1]
    row, notes = corrected(cli, folder, "--window", "late")
    assert row["mean"] == pytest.approx(100 * TRUTH[:, 120:].mean())
    assert "holds for the hours 09:00-10:00" in notes and "assumes" not in notes


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--hours", "office"], "no window"),
        (["--hours", "01:00-02:00"], "Nobody has any time"),
        (["--consented", "audi"], "audio"),
        (["--sound", "clips.csv"], "is not there"),
    ],
)
def test_a_draw_that_cannot_be_made_says_why(folder, cli, options, words):
    status, _, errors = cli("sample", folder, *options)
    assert status == 2 and words in errors and not (folder / "validation_sample.json").exists()


def test_a_coding_sheet_is_never_replaced_once_it_is_written_in(folder, cli):
    cli("sample", folder, "--people", 10, "--stretches", 1)
    leaver = fill_in(folder).participant[0]
    begin_withdrawal(open_study(folder), "north", leaver)
    assert leaver not in set(pd.read_csv(folder / "coding_sheet.csv", dtype=str).participant)
    filled = shutil.copy(folder / "labels.csv", folder / "coding_sheet.csv").read_bytes()
    assert cli("sample", folder, "--people", 9)[0] == 0
    assert "may hold labels" in cli("sample", folder, "--people", 12)[2]
    assert (folder / "coding_sheet.csv").read_bytes() == filled


def test_a_draw_that_still_lists_somebody_who_withdrew_is_read_without_them(folder, cli):
    cli("sample", folder, "--moments", 2)
    stored = (folder / "validation_sample.json").read_text()
    begin_withdrawal(open_study(folder), "north", "000")
    (folder / "validation_sample.json").write_text(stored)
    people = published_labels(open_study(folder), "belt").sample.people
    assert [person.participant for person in people] == NAMES[1:]


def test_people_who_enrol_later_move_no_other_groups_mean(made_once):
    def in_the_north(*more):
        parts = [tables(NAMES[:12]), tables(NAMES[12:], "south"), *more]
        joined = {name: pd.concat([part[name] for part in parts], ignore_index=True) for name in parts[0]}
        study = made_once(SETTINGS, listing(NAMES), **joined)
        rows = prompts(every=9).assign(site=lambda rows: np.where(rows.participant < "012", "north", "south"))
        study.home.write("labels.csv", rows.to_csv(index=False).encode())
        return Cohort(study, lambda _: None).estimates(["site"], corrected=True).iloc[0]

    before, after = in_the_north(), in_the_north(tables(NAMES[:12], "south", day=7))
    assert (after["mean"], after.ci_low) == pytest.approx((before["mean"], before.ci_low))
