"""Pairs through a whole study: what is redone, withdrawn, found and summarised."""

import io
import shutil
from dataclasses import replace
from datetime import date, datetime

import pandas as pd
import pytest
from pytest import approx

import breathtalk
from breathtalk.flows.manage.demo import write_simulated_study
from breathtalk.flows.stages import pairs
from breathtalk.schemas.tables import DAY_TABLES
from breathtalk.tasks.simulate import DayPlan
from breathtalk.tasks.simulate.body import with_partner

SETTINGS = "run.retry_delay_s = 0\ndaily.min_usable_hours = 0.2\nsummary.min_valid_days = 1"
ANN = DayPlan(participant="ann", hours=2, conversation_share=0.5, accelerometer=False, rate_hz=10)
BOB = replace(ANN, participant="bob", seed=1, conversation_share=0, partner=ANN)
CYD = replace(ANN, participant="cyd", seed=2, hours=0.3)
SHEET = "participant,talk_group,arm,sex\nann,home,a,f\nbob,home,a,m\ncyd,,b,f\n"


def table(study, name):
    return pd.read_parquet(study / f"tables/{name}.parquet")


def write_study(folder, plans, sheet):
    write_simulated_study(folder, plans, SETTINGS)
    (folder / "participants.csv").write_text(sheet)
    return folder


@pytest.fixture(scope="module")
def finished(tmp_path_factory, run_in_process):
    study = write_study(tmp_path_factory.mktemp("pairs") / "study", [ANN, BOB, CYD], SHEET)
    run_in_process(study)
    return study


@pytest.fixture
def study(finished, tmp_path, run_in_process):
    copy = shutil.copytree(finished, tmp_path / "study", symlinks=True)
    run_in_process(copy)
    return copy


def test_a_couple_has_one_row_a_day_and_no_finding(finished):
    [day] = table(finished, "pair_days").itertuples()
    assert (day.participant, day.partner, day.date, day.partner_date) == (
        "ann",
        "bob",
        *[date(2025, 3, 4)] * 2,
    )
    assert day.together_minutes == approx(with_partner(BOB).sum() / 60, rel=0.35)
    assert day.clock_offset_s == approx(0, abs=1.5)
    own_minutes = table(finished, "daily").conversation_minutes[:2]
    assert day.together_minutes + day.apart_minutes <= own_minutes.min() + 0.1
    assert table(finished, "findings").empty


def test_own_rows_do_not_depend_on_partners(study, finished, run_in_process, assert_as_fresh):
    (study / "participants.csv").write_text(SHEET.replace("cyd,,", "cyd,home,"))
    done = run_in_process(study)
    assert done["pairs"] == 2 and "classify" not in done
    days = table(study, "pair_days")
    assert (days.participant + " " + days.partner).tolist() == ["ann bob", "ann cyd", "bob cyd"]
    assert_as_fresh(study)

    (study / "participants.csv").write_text("participant,group\nann,home\nbob,home\ncyd,home\n")
    run_in_process(study)
    assert table(study, "pair_days").empty and table(study, "pair_episodes").empty
    for own in DAY_TABLES:
        pd.testing.assert_frame_equal(table(study, own.name), table(finished, own.name))


def test_a_change_to_the_partners_day_redoes_the_pair(study, cli, run_in_process):
    before = table(study, "pair_days").both_usable_minutes[0]
    (study / "diary.csv").write_text(
        "participant,start,end,activity\nbob,2025-03-04 08:00,2025-03-04 08:20,exclude\n"
    )
    assert "partner's day changed" in cli("run", study, "--dry-run")[1]
    assert run_in_process(study)["pairs"] == 1
    assert table(study, "pair_days").both_usable_minutes[0] == approx(before - 20, abs=0.5)


@pytest.mark.parametrize("leaver", ["ann", "bob"])
def test_withdrawing_either_removes_the_pair(study, cli, leaver, without_servers):
    [item] = study.glob("store/work/main/ann/*/pair-*")
    listed = "".join(cli("withdraw", study, leaver, "--dry-run")[1].split())
    assert leaver == "ann" or "pairs'days" in listed
    assert cli("withdraw", study, leaver)[0] == 0
    assert table(study, "pair_days").empty and table(study, "pair_episodes").empty
    assert not item.exists()
    for folder in ("store/ledger", "reports"):
        for file in filter(lambda path: path.is_file(), (study / folder).rglob("*")):
            assert f"main/{leaver}".encode() not in file.read_bytes(), file


def test_a_withdrawal_erases_the_pair_before_any_run(study):
    from breathtalk.catalog.study import open_study
    from breathtalk.flows.manage.withdrawal import withdraw

    withdraw(open_study(study), "bob", None, dry_run=False)
    assert not list(study.glob("store/work/main/ann/*/pair-*"))
    assert list(study.glob("store/work/main/ann/*/measured-*"))


def test_partners_in_other_time_zones_share_the_first_ones_day(tmp_path, finished, run_in_process, cli):
    # For Bob, midnight falls in the middle of the recording.
    ann = replace(ANN, start=datetime(2025, 3, 4, 14, 30))
    bob = replace(BOB, site="tokyo", timezone="Asia/Tokyo", start=datetime(2025, 3, 4, 23, 30), partner=ann)
    study = write_study(tmp_path, [ann, bob], "participant,talk_group\nann,1\nbob,1\n")
    run_in_process(study)
    assert len(table(study, "daily")) == 3
    [day], [at_home] = (table(each, "pair_days").itertuples() for each in (study, finished))
    assert (day.date, day.partner_site) == (date(2025, 3, 4), "tokyo")
    assert day.both_usable_minutes == approx(at_home.both_usable_minutes, abs=1)
    assert day.together_minutes == approx(at_home.together_minutes, rel=0.2)

    # The smaller part of the shared time lies in Bob's first day, which may be short but not excluded.
    assert (day.partner_date, day.partner_other_date) == (date(2025, 3, 5), date(2025, 3, 4))
    assert at_home.partner_other_date is None
    settings = study / "study.toml"
    settings.write_text(settings.read_text().replace("min_usable_hours = 0.2", "min_usable_hours = 1"))
    run_in_process(study)
    assert table(study, "daily").valid_day.tolist() == [True, False, True]
    assert "nothing to show" not in cli("summary", study, "--show", "pairs")[1]
    (study / "excluded_days.csv").write_text("participant,date\nbob,2025-03-04\n")
    assert "nothing to show" in cli("summary", study, "--show", "pairs")[1]


def test_much_talk_without_an_offset_is_a_finding(tmp_path, run_in_process):
    strangers = [replace(plan, conversation_share=0.9, partner=None) for plan in (ANN, BOB)]
    study = write_study(tmp_path, strangers, "participant,talk_group\nann,1\nbob,1\n")
    run_in_process(study)
    [finding] = table(study, "findings").query("code == 'clock-offset-unknown'").itertuples()
    assert (finding.participant, finding.date) == ("ann", date(2025, 3, 4)) and "main/bob" in finding.message


@pytest.mark.parametrize("size, has_pairs", [(20, True), (21, False)])
def test_a_group_of_over_twenty_gets_a_finding_and_no_pairs(study, run_in_process, size, has_pairs):
    others = "".join(f"p{number},home,a,f\n" for number in range(size - 2))
    (study / "participants.csv").write_text(SHEET + others)
    run_in_process(study)
    assert len(table(study, "pair_days")) == has_pairs
    assert ("talk-group-too-large" in set(table(study, "findings").code)) != has_pairs


def test_a_pair_that_fails_costs_only_its_own_rows(study, run_in_process, monkeypatch):
    monkeypatch.setattr(pairs, "judge_pair", lambda *_: 1 / 0)
    shutil.rmtree(next(study.glob("store/work/main/ann/*/pair-*")))
    run_in_process(study)
    [finding] = table(study, "findings").query("severity == 'error'").itertuples()
    assert (finding.code, finding.participant) == ("pair-day-failed", "ann") and "main/bob" in finding.message
    assert len(table(study, "daily")) == 3 and table(study, "pair_days").empty


@pytest.mark.parametrize("damaged", ["ann/*/pair-*/pair_episodes.parquet", "bob/*/tables-*/episodes.parquet"])
def test_damaged_results_are_made_again(study, finished, run_in_process, damaged):
    for file in study.glob(f"store/work/main/{damaged}"):
        file.write_bytes(b"rot")
    (study / "participants.csv").write_text(SHEET.replace("cyd,,", "cyd,home,"))
    run_in_process(study)
    pd.testing.assert_frame_equal(table(study, "pair_days")[:1], table(finished, "pair_days"))
    assert len(table(study, "pair_days")) == 3


def test_summary_export_and_report_cover_pairs(study, cli, tmp_path):
    minutes = table(study, "pair_days").together_minutes[0]
    assert "--show pairs" in cli("summary", study)[1]
    assert f"{minutes:.2f}" in cli("summary", study, "--show", "pairs")[1]
    text = cli("summary", study, "--show", "pairs", "--by", "arm,sex", "--format", "csv")[1]
    first = pd.read_csv(io.StringIO(text)).iloc[0]
    assert (first.arm, first.sex, first.talk_groups, first["mean"]) == ("a", "mixed", 1, approx(minutes))

    copy = shutil.copytree(study / "tables", tmp_path / "copy", ignore=shutil.ignore_patterns(".*", "*.json"))
    with pytest.warns(match="pairs-unsure"):
        assert breathtalk.open_study(copy).cohort.pairs()["mean"][0] == approx(minutes)

    assert cli("export", study)[0] == cli("report", study)[0] == 0
    assert pd.read_csv(study / "exports/pair_days.csv").together_minutes[0] == approx(minutes)
    assert 'id="pairs"' in (study / "reports/index.html").read_text()


def test_a_day_that_is_excluded_for_the_partner_counts_in_no_estimate(study, cli):
    (study / "excluded_days.csv").write_text("participant,date\nbob,2025-03-04\n")
    assert "nothing to show" in cli("summary", study, "--show", "pairs", "--by", "sex")[1]


def test_a_deidentified_export_names_neither_partner_and_keeps_their_day(study, cli):
    assert cli("export", study, "--deidentify")[0] == 0
    folder = study / "exports/deidentified"
    [day] = pd.read_csv(folder / "pair_days.csv").itertuples()
    daily = set(pd.read_csv(folder / "daily.csv")[["participant", "date"]].itertuples(False, None))
    assert {(day.participant, day.date), (day.partner, day.partner_date)} <= daily
    assert day.date == day.partner_date != "2025-03-04"
    assert not {day.participant, day.partner} & {"ann", "bob"}


def test_pairs_are_summarised_by_visit(study, cli):
    rows = [
        f"{name},home,{visit}" for name in ("ann", "bob") for visit in ("one,2025-03-04", "two,2025-04-04")
    ]
    lines = [f"{row},{row[-10:]}" for row in rows]
    (study / "participants.csv").write_text(
        "\n".join(["participant,talk_group,visit,first_day,last_day", *lines])
    )
    text = cli("summary", study, "--show", "pairs", "--by", "visit", "--format", "csv")[1]
    assert set(pd.read_csv(io.StringIO(text)).visit) == {"one"}


def test_summary_and_report_say_when_time_together_is_unsure(study, cli, run_in_process):
    # Cyd's few minutes say little of either of the others.
    (study / "participants.csv").write_text(SHEET.replace("cyd,,", "cyd,home,").replace("bob,home", "bob,"))
    run_in_process(study)
    [day] = table(study, "pair_days").itertuples()
    assert day.unsure_minutes > day.together_minutes
    assert "[pairs-unsure]" in cli("summary", study, "--show", "pairs", "--format", "csv")[2]
    cli("report", study)
    assert "[pairs-unsure]" in (study / "reports/index.html").read_text().partition('id="pairs"')[2]


def test_summary_says_who_is_in_no_pair_and_when_a_run_is_due(study, cli):
    def warnings(*flags):
        return cli("summary", study, "--show", "pairs", *flags)[2]

    assert not {"[pairs-lacking]", "[tables-outdated]"} & set(warnings().split())
    (study / "participants.csv").write_text(SHEET.replace("cyd,,", "cyd,home,"))
    named = warnings()
    assert "counts for main/cyd, though" in named and "[tables-outdated]" in named
    hidden = warnings("--min-cell-size", "2")
    assert "[pairs-lacking]" in hidden and "cyd" not in hidden


def test_talk_groups_that_differ_by_case_are_said_to_be_one(study, run_in_process):
    (study / "participants.csv").write_text(SHEET.replace("bob,home", "bob,Home"))
    run_in_process(study)
    [message] = table(study, "findings").message
    assert len(table(study, "pair_days")) == 1 and "taken as one talk group" in message


def test_a_new_export_replaces_the_rows_of_a_pair_that_is_gone(study, cli, run_in_process):
    cli("export", study, "--tables", "pair_days")
    (study / "participants.csv").write_text(SHEET.replace("home", ""))
    run_in_process(study)
    assert cli("export", study)[0] == 0
    assert pd.read_csv(study / "exports/pair_days.csv").empty
    assert not (study / "exports/pair_episodes.csv").exists()


def test_a_row_with_another_site_is_said_to_have_one(study, cli):
    (study / "study.toml").write_text((study / "study.toml").read_text() + '\n[sites.east]\ntimezone = "UTC"')
    (study / "fitting.csv").write_text(
        "site,participant,start,end,label\neast,ann,2025-03-04 08:00,2025-03-04 08:02,quiet"
    )
    assert "has no recordings at 'east'" in " ".join(cli("run", study, "--dry-run")[1].split())
