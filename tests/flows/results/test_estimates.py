import io
import json

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.storage import parquet_files
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.tables.participants import MEASURES, Measure
from breathtalk.tasks.cohort import means as estimating
from breathtalk.tasks.cohort.means import mean_rows

PERCENT = "conversation_percent"


def percent(rows):
    return rows[rows.measure == PERCENT]


def days_of(**people):
    rows = [(name, day, value) for name, values in people.items() for day, value in enumerate(values)]
    return pd.DataFrame(rows, columns=["participant", "day", PERCENT])


def test_a_person_counts_once_however_many_days_and_missing_is_not_zero(made):
    cohort = Cohort(made(daily=days_of(a=[10] * 6, b=[30, None], c=[None])))
    row = percent(cohort.estimates()).iloc[0]
    assert (row["mean"], row.people, row.days) == (20, 2, 7)
    assert np.isnan(row.ci_low)  # too few people for an interval


def test_wearing_the_belt_longer_is_not_talking_more(made):
    daily = {"participant": ["a", "b"], "usable_minutes": [480, 960], "speaking_minutes": [48, 96]}
    assert Cohort(made(daily=daily)).participants.speaking_percent.tolist() == [10, 10]


def test_the_week_is_weighted_five_to_two_and_needs_both_kinds_of_day(made):
    daily = days_of(a=[None, None, None, None, 14, 28, 42], b=[10])
    people = Cohort(made(daily=daily)).participants
    means = people[[PERCENT, *(f"{PERCENT}_{part}" for part in ("weekdays", "weekends", "week"))]]
    np.testing.assert_allclose(means, [[28, 14, 35, 20], [10, 10, np.nan, np.nan]])
    row = percent(Cohort(made('summary.weekend = ["Friday", "saturday"]', daily=daily)).estimates([], "week"))
    assert row[["mean", "people", "days"]].to_numpy().tolist() == [[(5 * 42 + 2 * 21) / 7, 1, 3]]


def test_everyone_and_every_day_is_accounted_for(made, tmp_path):
    daily = days_of(ok=[99, 10, 99, 20, 99], late=[1], barred=[1], short=[1], few=[1])
    daily["valid_day"] = ~daily.index.isin([4, 7])
    people = "participant,first_day\nok,2025-03-04\nlate,2025-04-01\nabsent,\n"
    study = made("summary.min_valid_days = 2", people, daily=daily, files={"participant": ["failed"]})
    (tmp_path / "made/excluded_days.csv").write_text(
        "ID;Date\nok;2025-03-05\nbarred;2025-03-03\nok;2020-01-01\n"
    )
    cohort = Cohort(study)
    counts = {unit: rows["count"].tolist() for unit, rows in cohort.flow().groupby("unit")}
    assert counts == {"people": [7, 0, 2, 1, 1, 1, 1, 1], "days": [9, 2, 2, 2, 1, 2]}
    assert cohort.participants.set_index("participant")[PERCENT].dropna().to_dict() == {"ok": 15}
    assert all(words in " ".join(cohort.warnings()) for words in ("north/barred", "line 4"))


@pytest.mark.parametrize(("text", "words"), [("who\nx", "is `participant`"), ("id,why\na,ill", "is `date`")])
def test_a_bad_file_of_excluded_days_is_refused(made, tmp_path, text, words):
    with pytest.raises(SettingsError, match="is not there"):
        made('summary.excluded_days = "out.csv"')
    (tmp_path / "made/out.csv").write_text(text)
    with pytest.raises(SettingsError, match=words):
        made('summary.excluded_days = "out.csv"')


def test_sensors_are_never_pooled_and_mixed_models_are_named(made):
    daily = days_of(a=[10, None], b=[20]).assign(
        sensor=["belt", "accelerometer", "belt"], speaking_minutes=[60, 6, 60], model_id=["m1", "acc", "m2"]
    )
    cohort = Cohort(made(daily=daily))
    rows = cohort.estimates().set_index(["measure", "sensor"])
    assert rows.loc["speaking_minutes", "mean"].to_dict() == {"accelerometer": 6, "belt": 60}
    assert rows.loc[PERCENT, "people"].to_dict() == {"belt": 2}
    assert len(cohort.participants) == 3 and set(cohort.flow().query("step == 'enrolled'")["count"]) == {2}
    assert all(words in " ".join(cohort.warnings()) for words in ("different sensors", "(m1, m2)"))


def test_someone_with_another_sensor_is_not_without_data(made):
    daily = {"participant": [*"abc"], "sensor": ["belt", "belt", "accelerometer"]}
    flow = Cohort(made(people="participant\na\nb\nc\nd\n", daily=daily)).flow().query("unit == 'people'")
    counts = flow.pivot(index="step", columns="sensor", values="count")[["belt", "accelerometer"]]
    assert counts.loc[["other_sensor", "no_data", "analysed"]].values.tolist() == [[1, 2], [1, 1], [2, 1]]
    assert counts.drop("enrolled").sum().tolist() == counts.loc["enrolled"].tolist() == [4, 4]


def test_estimates_and_reliability_agree_with_statsmodels(made, random_days):
    api = pytest.importorskip("statsmodels.formula.api")
    from statsmodels.stats.anova import anova_lm
    from statsmodels.stats.weightstats import DescrStatsW

    daily = random_days(80, 6).sample(frac=0.8, random_state=0)
    cohort = Cohort(made(daily=daily))
    row, theirs = (
        percent(cohort.estimates()).iloc[0],
        DescrStatsW(daily.groupby("participant")[PERCENT].mean(), ddof=1),
    )
    assert (row["mean"], row.sd) == pytest.approx((theirs.mean, theirs.std))
    assert (row.ci_low, row.ci_high) == pytest.approx(theirs.tconfint_mean(), abs=0.1)

    daily = daily[daily.duplicated("participant", keep=False)]
    between, within = anova_lm(api.ols(f"{PERCENT} ~ participant", daily).fit()).mean_sq
    n = daily.participant.value_counts()
    icc = (between - within) / (between + ((n.sum() - (n**2).sum() / n.sum()) / (len(n) - 1) - 1) * within)
    row = percent(cohort.reliability()).iloc[0]
    assert row.icc == pytest.approx(icc) and row.ci_low < 0.5 < row.ci_high
    assert [k * icc / (1 + (k - 1) * icc) >= 0.8 for k in (row.days_needed - 1, row.days_needed)] == [
        False,
        True,
    ]
    assert np.isnan(cohort.reliability().set_index("measure").icc["usable_minutes"])  # it never varies


def test_intervals_cover_the_truth_with_ten_people():
    values = pd.DataFrame(np.random.default_rng(0).normal(25, 5, (10, 1000)))
    rows = pd.DataFrame(mean_rows(values, values.notna()))
    assert 0.93 < ((rows.ci_low < 25) & (rows.ci_high > 25)).mean() < 0.97


def test_the_order_of_rows_changes_nothing(made, random_days):
    daily = random_days(9, 3)
    first = Cohort(made(daily=daily)).estimates()
    pd.testing.assert_frame_equal(first, Cohort(made(daily=daily[::-1])).estimates())


def test_the_profile_is_in_local_time_and_of_analysed_days(made):
    daily = {
        "site": ["north", "south", "north"],
        "participant": "a",
        "day": [7, 7, 8],
        "valid_day": [True, True, False],
    }
    daily = pd.DataFrame(daily).assign(timezone=["America/Chicago", "Asia/Kathmandu", "America/Chicago"])
    minutes = daily[["site", "participant", "day"]].merge(pd.DataFrame({"minute": range(30)}), how="cross")
    start = pd.Timestamp("2025-03-10 14:00Z") + pd.to_timedelta(minutes.pop("minute"), "min")
    minutes = minutes.assign(start_time=start, usable_s=50, conversation_s=np.repeat([10, 25, 50], 30))
    rows = percent(Cohort(made(daily=daily, minutes=minutes)).time_of_day()).dropna(subset="mean")
    assert dict(zip(rows.hour, rows["mean"], strict=True)) == {9: 20, 19: 50, 20: 50}


def test_lengths_add_up_to_the_rate_and_silent_days_count(made):
    daily = {"participant": ["a", "a", "b"], "day": [0, 1, 0], "conversation_count": [3, 0, 0]}
    episodes = {"participant": "a", "day": 0, "duration_s": [59, 60, 9000]}
    rows = Cohort(made(daily=daily, episodes=episodes)).conversation_lengths()
    assert rows["mean"].tolist() == pytest.approx([0.025, 0.025, 0, 0, 0, 0, 0, 0.025])


def test_profiles_are_the_same_when_a_day_is_split_between_batches(made, monkeypatch):
    random = np.random.default_rng(0)
    daily = pd.DataFrame({"participant": np.repeat(list("abcdef"), 2), "day": [0, 1] * 6})
    hours = daily.merge(pd.DataFrame({"hour": [9, 10, 11]}), how="cross")
    hours = hours.assign(usable_minutes=7.0, conversation_minutes=random.uniform(0, 7, len(hours)))
    episodes = daily.loc[daily.index.repeat(5)].assign(duration_s=random.uniform(30, 900, 5 * len(daily)))
    daily = daily.assign(conversation_count=5, valid_day=daily.participant != "a")  # so one batch has none
    cohort = Cohort(made(daily=daily, hours=hours, episodes=episodes))
    hourly, lengths = cohort.time_of_day(), cohort.conversation_lengths()
    assert hourly["mean"].count() == 3 and lengths["mean"].sum() == pytest.approx(0.5)

    monkeypatch.setattr(parquet_files, "_ROWS_PER_BATCH", 4)
    pd.testing.assert_frame_equal(cohort.time_of_day(), hourly)
    pd.testing.assert_frame_equal(cohort.conversation_lengths(), lengths)


def test_summary_prints_each_format(made, random_days, cli, tmp_path):
    people = "participant,Sex,mean\n" + "".join(f"{p:03},{['=1+1', 'm'][p % 2]},1\n" for p in range(11))
    made(people=people, daily=random_days(12, 2))
    status, out, errors = cli("summary", tmp_path / "made", "--by", "site, Sex,mean", "--show", "all")
    assert status == 0 and "sensor: belt, site: north, sex: not given" in out and "north/011" in errors
    as_csv = pd.read_csv(io.StringIO(cli("summary", tmp_path / "made", "--by", "sex", "--format", "csv")[1]))
    as_json = pd.DataFrame(
        json.loads(cli("summary", tmp_path / "made", "--by", "sex", "--format", "json")[1])
    )
    assert percent(as_csv).people.tolist() == percent(as_json).people.tolist() == [6, 5, 1]
    assert as_csv.sex[0] == "'=1+1"
    assert "Did you mean 'sex'?" in cli("summary", tmp_path / "made", "--by", "sexx")[2]


def test_a_study_without_days_has_a_summary(made, cli, tmp_path):
    made(people="participant\na\n")
    status, out, errors = cli("summary", tmp_path / "made", "--show", "all")
    assert status == 0 and "Enrolled" in out and "Nobody" in errors


def test_the_profile_and_lengths_keep_sensors_apart(made):
    daily = pd.DataFrame({"participant": "a", "day": [0, 1], "sensor": ["belt", "accelerometer"]})
    minutes = daily.assign(usable_s=60, speaking_s=[6, 30], conversation_s=[30, None]).loc[[0, 1] * 10]
    episodes = daily[:1].assign(duration_s=300)
    cohort = Cohort(
        made(daily=daily.assign(conversation_count=[1, None]), minutes=minutes, episodes=episodes)
    )
    rows = cohort.time_of_day().dropna(subset="mean").set_index(["sensor", "measure"])["mean"]
    speaking = {("belt", "speaking_percent"): 10, ("accelerometer", "speaking_percent"): 50}
    assert rows.to_dict() == speaking | {("belt", PERCENT): 50}
    assert set(cohort.conversation_lengths().sensor) == {"belt"}


def test_the_interval_of_a_percentage_stays_within_100():
    values = pd.DataFrame(
        {"conversation_percent": [0, 93, 97, 97, 100], "usable_minutes": [0, 93, 97, 97, 100]}
    )
    percent, minutes = mean_rows(values, values * 0 + 1)
    assert percent["ci_high"] == 100 < minutes["ci_high"]


def test_a_measure_without_a_unit_has_no_upper_limit(monkeypatch):
    ratio = Measure("turn_ratio", "Speaking to listening", "")
    monkeypatch.setitem(estimating._BOUNDS, ratio.name, (ratio.minimum, ratio.maximum))
    values = pd.DataFrame({"turn_ratio": [0.8, 1.5, 2, 3, 4], "speech_kappa": [0, 0.93, 0.97, 0.97, 1]})
    turn_ratio, kappa = mean_rows(values, values * 0 + 1)
    assert turn_ratio["ci_high"] > turn_ratio["mean"] > 1 == kappa["ci_high"]


def test_every_percentage_declares_its_upper_limit():
    assert {measure.maximum for measure in MEASURES if measure.unit == "%"} == {100}
