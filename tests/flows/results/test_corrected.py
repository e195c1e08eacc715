"""Published minutes and label files whose errors are known exactly."""

import io
import json
import shutil
from datetime import date

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.erasure import begin_withdrawal
from breathtalk.catalog.models import bundled_model
from breathtalk.catalog.study import open_study
from breathtalk.catalog.study.validation_sample import read_sample
from breathtalk.flows.manage.sample import Request, draw_sample
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report.main_results import MainResults
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.tasks.cohort.basis import basis

START = pd.Timestamp("2025-03-03 15:00Z")  # 09:00 in Chicago
SIZES = {"north": 16, "south": 8}
MISSED_SPEAKING_S = 3  # in each minute


def found_s(number):
    """Seconds of conversation that the model finds in each of a person's minutes. Half are speaking."""
    return 12 + 2 * (number % 5)


def true_s(number, site):
    """The model misses 3 s of each minute in the south, and another 6 s in the arm b."""
    return found_s(number) + 3 * (site == "south") + 6 * (number % 2)


PEOPLE = pd.DataFrame([(site, n) for site, size in SIZES.items() for n in range(size)], columns=["site", "n"])
PEOPLE["participant"] = PEOPLE.site.str[0] + PEOPLE.n.map("{:02}".format)
PEOPLE["arm"] = np.where(PEOPLE.n % 2, "b", "a")
PEOPLE["truth"] = [100 * true_s(row.n, row.site) / 60 for row in PEOPLE.itertuples()]


@pytest.fixture(scope="module")
def unlabelled(made_once):
    people = PEOPLE[["site", "participant"]]
    daily = people.assign(usable_minutes=20.0, model_id=bundled_model("belt").id, day=0)
    daily["conversation_percent"] = 100 * found_s(PEOPLE.n) / 60
    daily["speaking_minutes"] = 20 * found_s(PEOPLE.n) / 120
    minutes = people.assign(
        day=0, usable_s=60, conversation_s=found_s(PEOPLE.n), speaking_s=found_s(PEOPLE.n) / 2
    )
    minutes = minutes.merge(
        pd.DataFrame({"start_time": pd.date_range(START, periods=20, freq="min")}), how="cross"
    )
    windows = daily[["site", "participant", "day", "conversation_percent"]].assign(
        window="early", usable_minutes=10
    )
    listed = PEOPLE[["site", "participant", "arm"]].assign(timezone="America/Chicago").to_csv(index=False)
    return made_once('windows.early = "09:00-09:10"', listed, daily=daily, minutes=minutes, windows=windows)


@pytest.fixture
def folder(unlabelled, tmp_path):
    return shutil.copytree(str(unlabelled.home), tmp_path / "made", symlinks=True)


def label(folder, participant, starts, talk="conversation", rest="quiet", extra_s=0):
    person = PEOPLE.set_index("participant").loc[participant]
    rows, seconds = [], true_s(person.n, person.site) + extra_s
    for start in (each.timestamp() for each in starts):
        if talk == "turns":
            turn = start + found_s(person.n) / 2 + MISSED_SPEAKING_S
            rows += [(start, turn, "speaking"), (turn, start + seconds, "listening")]
        else:
            rows.append((start, start + seconds, talk))
        rows += [(start + seconds, start + 60, rest)] if rest else []
    (place := folder / f"labels/{person.site}/{participant}").mkdir(parents=True, exist_ok=True)
    pd.DataFrame(rows, columns=["start", "end", "label"]).to_csv(place / f"{starts[0]:%H%M}.csv", index=False)


def label_sample(folder, **how):
    for row in pd.read_csv(folder / "validation_sample.csv").itertuples():
        label(folder, row.participant, pd.date_range(row.start, row.end, freq="min")[:-1], **how)


def label_first(folder, people, **how):
    for participant in people:
        label(folder, participant, pd.date_range(START, periods=3, freq="min"), **how)


def summary(cli, folder, *options):
    status, output, errors = cli("summary", folder, "--corrected", "--format", "csv", *options)
    assert status == 0, errors
    return pd.read_csv(io.StringIO(output)).set_index("measure"), errors


def test_a_sample_corrects_means_groups_and_contrasts(folder, cli):
    assert cli("sample", folder, "--people", 18, "--stretches", 2, "--minutes", 2, "--seed", 1)[0] == 0
    label_sample(folder, talk="turns")
    rows, notes = summary(cli, folder, "--by", "arm")
    plain = pd.read_csv(io.StringIO(cli("summary", folder, "--by", "arm", "--format", "csv")[1]))
    assert set(rows.reset_index()) == set(plain)
    truth = PEOPLE.groupby("arm").truth.mean()
    assert rows.loc["conversation_percent", "mean"].tolist() == pytest.approx(truth.tolist())
    speaking = (100 * (found_s(PEOPLE.n) / 2 + MISSED_SPEAKING_S) / 60).groupby(PEOPLE.arm).mean()
    assert rows.loc["speaking_percent", "mean"].tolist() == pytest.approx(speaking.tolist())
    assert "random sample of 18" in notes and "assumes" not in notes
    row = summary(cli, folder, "--compare", "arm")[0].loc["conversation_percent"]
    assert row.ci_low < row.difference == pytest.approx(truth.b - truth.a) and row.ci_high > row.difference
    assert "your labels" in cli("sample", folder, "--dry-run")[1]


def test_labels_outside_the_sample_do_not_count(folder, cli):
    cli("sample", folder, "--people", 24, "--stretches", 1, "--minutes", 2, "--seed", 1)
    label_sample(folder)
    before = summary(cli, folder)[0]
    [stretch] = read_sample(open_study(folder)).people[0].stretches
    label(folder, "n00", [START + pd.Timedelta(minutes=(stretch.start.minute + 10) % 20)], extra_s=30)
    pd.testing.assert_frame_equal(summary(cli, folder)[0], before)


def test_what_is_assumed_is_said(folder, cli):
    label_first(folder, PEOPLE.participant)
    rows, notes = summary(cli, folder)
    assert rows.loc["conversation_percent", "mean"] == pytest.approx(PEOPLE.truth.mean())
    assert "not drawn at random" in notes
    assert np.isnan(rows.loc["speaking_percent", "mean"]) and "north, south, the labels don't" in notes
    with pytest.warns(UserWarning) as said:
        Cohort(open_study(folder)).estimates(corrected=True)
    assert "not drawn at random" in str(said[0].message)

    cli("sample", folder, "--people", 24, "--stretches", 1, "--minutes", 20)
    assert "85% had no labels" in summary(cli, folder)[1]
    stored = json.loads((file := folder / "validation_sample.json").read_text())
    file.write_text(json.dumps(stored | {"people": stored["people"][1:]}))
    assert "came after the draw" in summary(cli, folder)[1]


def test_too_few_labels_are_refused_with_the_reason(folder, cli):
    status, _, errors = cli("summary", folder, "--corrected")
    assert status == 2 and "no label in labels.csv or labels/" in errors and "breathtalk sample" in errors
    label_first(folder, PEOPLE.participant[:6])
    status, _, errors = cli("summary", folder, "--corrected")
    assert status == 2 and "at south, fewer than 2 people" in errors
    rows, notes = summary(cli, folder, "--by", "site")
    assert rows.loc["conversation_percent", "mean"].isna().tolist() == [False, True]
    assert "for site south: fewer than 5" in notes
    assert "fewer than 7" in cli("summary", folder, "--corrected", "--by", "site", "--min-cell-size", 7)[2]
    assert "arm b: fewer than 5" in cli("summary", folder, "--corrected", "--compare", "arm")[2]


def test_a_site_without_labels_leaves_the_other_site_corrected_in_the_report(folder):
    label_first(folder, PEOPLE.participant[:6])
    study = open_study(folder)
    cohort = Cohort(study, notify=lambda findings: None)
    results = MainResults(cohort, study.participants, has_labels=True)

    shown = {group.name: group.estimates[0] for group in results.of_sensor["belt"].groups}
    assert [name for name, row in shown.items() if row["is_corrected"]] == ["Site north"]
    assert shown["Site north"]["mean"] == cohort.estimates(["site"], corrected=True)["mean"].dropna().item()
    assert "at south, fewer than 2" in results.refusals[0]
    conversation, *others = results.of_sensor["belt"].measures
    assert conversation.is_partly_corrected and not any(each.is_partly_corrected for each in others)
    assert "Nothing can be corrected" not in " ".join(results.refusals)

    [_, assumed] = basis(cohort.validation.evidence("belt"), cohort.days, None, counting=True)
    assert "`" not in assumed.message and "enrol" not in assumed.message  # the methods text has messages
    assert "moves as people enrol" in assumed.remedy


def test_labels_of_talk_alone_are_refused(folder, cli):
    for row in PEOPLE.itertuples():
        label(folder, row.participant, [START], rest=None, extra_s=60 - true_s(row.n, row.site))
    status, _, errors = cli("summary", folder, "--corrected")
    assert status == 2 and "no time is labelled quiet" in errors


def test_a_window_is_corrected_by_its_own_labels(folder, cli):
    label_first(folder, PEOPLE.participant)
    for participant in PEOPLE.participant:
        label(
            folder,
            participant,
            pd.date_range(START + pd.Timedelta("15min"), periods=3, freq="min"),
            extra_s=12,
        )
    means = [
        summary(cli, folder, *given)[0].loc["conversation_percent", "mean"]
        for given in ([], ["--window", "early"])
    ]
    assert means == pytest.approx([PEOPLE.truth.mean() + 10, PEOPLE.truth.mean()])


def test_a_short_day_counts_as_much_as_a_long_one(made, tmp_path, cli):
    """As in each person's mean. The model finds nothing; the labels say 50% on Monday and 0 on Saturday."""
    days = pd.DataFrame({"day": [0, 5], "usable_minutes": [2.0, 8.0], "conversation_percent": 0.0})
    daily = PEOPLE[["participant"]][:5].merge(days, how="cross").assign(model_id=bundled_model("belt").id)
    minutes = daily.loc[daily.index.repeat(daily.usable_minutes.astype(int)), ["participant", "day"]]
    minutes["start_time"] = START + pd.to_timedelta(
        1440 * minutes.day + minutes.groupby(level=0).cumcount(), "min"
    )
    made(daily=daily, minutes=minutes.assign(usable_s=60, conversation_s=0, speaking_s=0))
    at = START.timestamp()
    for participant in daily.participant.unique():
        (place := tmp_path / f"made/labels/north/{participant}").mkdir(parents=True)
        (place / "a.csv").write_text(
            f"start,end,label\n{at},{at + 60},conversation\n{at + 60},{at + 6e5},quiet"
        )
    found = {
        p: summary(cli, tmp_path / "made", "--days", p)[0]["mean"].iloc[0]
        for p in ("all", "weekends", "week")
    }
    assert found == pytest.approx({"all": 25, "weekends": 0, "week": 50 * 5 / 7})


def test_drawing_again_adds_people_and_keeps_the_rest(folder, cli):
    assert "Would draw 12" in cli("sample", folder, "--people", 12, "--dry-run")[1]
    assert read_sample(open_study(folder)) is None
    cli("sample", folder, "--people", 12, "--stretches", 2, "--minutes", 5)
    first = pd.read_csv(folder / "validation_sample.csv")
    assert first.groupby("site").person_probability.first().to_dict() == {"north": 7 / 16, "south": 5 / 8}
    assert set(first.stretch_probability) == {0.5} and first.start[0].endswith("-06:00")
    assert "Drew 0" in cli("sample", folder, "--people", 12)[1]
    cli("sample", folder, "--people", 18, "--stretches", 2, "--minutes", 5)
    second = pd.read_csv(folder / "validation_sample.csv")
    assert len(first.merge(second, on=["participant", "start"])) == len(first) == 24
    assert second.groupby("site").person_probability.first().tolist() == [0.75, 0.75]


def test_people_without_a_belt_promise_no_precision_for_conversation(made_once):
    def drawn_from(people):
        daily = PEOPLE[["participant"]][:people].assign(day=0, sensor="accelerometer")
        daily.loc[:7, "sensor"] = "belt"
        daily["conversation_percent"] = pd.Series(20.0 + np.arange(8))
        study = made_once(daily=daily, minutes=daily.iloc[:, :3].assign(start_time=START, usable_s=60))
        return draw_sample(study, Request(people, 1), 0, date(2026, 1, 1))

    belts, both = drawn_from(8), drawn_from(16)
    assert both.sites == {"north": (16, 16)}
    assert [each.mean for each in both.precision] == pytest.approx([each.mean for each in belts.precision])
    assert not belts.findings and "only an accelerometer: 8" in both.findings[0].message


def test_labellers_are_not_sent_to_somebody_who_withdrew(folder, cli):
    cli("sample", folder, "--people", 24, "--stretches", 1)
    begin_withdrawal(open_study(folder), "north", "n00")
    assert cli("sample", folder, "--people", 23)[0] == 0
    assert set(pd.read_csv(folder / "validation_sample.csv").participant) == set(PEOPLE.participant[1:])


def test_a_sample_can_be_drawn_before_recording(tmp_path):
    (tmp_path / "study.toml").write_text(
        'name = "x"\ndaily.waking_hours = "08:00-20:00"\nsites.main.timezone = "Europe/Berlin"'
    )
    with pytest.raises(BreathtalkError, match="first_day and last_day"):
        draw_sample(open_study(tmp_path), Request(6, 3), 0, date(2025, 1, 1))
    rows = "".join(f"p{n},2025-03-29,2025-03-31\n" for n in range(12))
    (tmp_path / "participants.csv").write_text(f"participant,first_day,last_day\n{rows}later,,\n")
    draws = [draw_sample(open_study(tmp_path), Request(6, 3), seed, date(2025, 1, 1)) for seed in (0, 0, 1)]
    assert (
        draws[0].sample == draws[1].sample != draws[2].sample
        and "study window: 1" in draws[0].findings[0].message
    )
    for person in draws[0].sample.drawn:
        assert person.probability == 0.5 and [each.start.day for each in person.stretches] == [29, 30, 31]
        assert all(8 <= each.start.hour < 20 and each.probability == 1 / 72 for each in person.stretches)


@pytest.mark.parametrize(("text", "words"), [("{", "damaged"), ('{"format_version": 99}', "Upgrade")])
def test_a_damaged_or_newer_sample_is_refused(folder, cli, text, words):
    (folder / "validation_sample.json").write_text(text)
    label_first(folder, ["n00"])
    assert words in cli("sample", folder)[2] and words in cli("summary", folder, "--corrected")[2]
    assert (folder / "validation_sample.json").read_text() == text


def test_a_change_between_arms_is_corrected_for_an_error_that_only_one_arm_has_at_follow_up(made, cli):
    people = PEOPLE[PEOPLE.site == "north"].merge(pd.DataFrame({"day": [0, 1]}), how="cross")
    people["found_s"] = found_s(people.n) + people.day * (people.n % 3)
    people["true_s"] = people.found_s + 6 * people.day * (people.arm == "b")
    people["start"] = START + pd.to_timedelta(people.day, unit="D")
    keys = people[["site", "participant", "day"]]
    daily = keys.assign(usable_minutes=3.0, model_id=bundled_model("belt").id, speaking_minutes=0.0)
    daily["conversation_percent"] = 100 * people.found_s / 60
    minute = keys.assign(usable_s=60, conversation_s=people.found_s, speaking_s=0)
    minutes = pd.concat(minute.assign(start_time=people.start + pd.Timedelta(minutes=n)) for n in range(3))
    listed = people[["participant", "arm"]].assign(talk_group=people.n // 2, visit=people.day)
    listed["first_day"] = listed["last_day"] = people.start.dt.date
    folder = made("", listed.to_csv(index=False), daily=daily, minutes=minutes.reset_index(drop=True)).home
    rows = ["participant,start,end,label"]
    for row in people.itertuples():
        for start in pd.date_range(row.start, periods=3, freq="min"):
            turn, end = (start + pd.Timedelta(seconds=seconds) for seconds in (row.true_s, 60))
            rows += [
                f"{row.participant},{start},{turn},conversation",
                f"{row.participant},{turn},{end},quiet",
            ]
    folder.write("labels.csv", "\n".join(rows).encode())

    truth = 100 / 60 * people.groupby(["arm", "day"]).true_s.mean()
    change = truth.unstack()[1] - truth.unstack()[0]
    row = summary(cli, folder, "--compare", "arm", "--change-from", "0")[0].loc["conversation_percent"]
    assert row.ci_low < row.difference == pytest.approx(change.b - change.a) and change.b - change.a > 9
    rows = summary(cli, folder, "--compare", "visit", "--by", "arm")[0].loc["conversation_percent"]
    assert rows.difference.tolist() == pytest.approx(change.tolist())
