"""Contrasts, bins, Table 1 and the `days` table."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from breathtalk.catalog.tables.published import Snapshot, to_frame
from breathtalk.flows.results.cohort import Cohort
from breathtalk.flows.results.report import methods
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.tables import Table
from breathtalk.schemas.tables.participants import EXCLUSIONS

PERCENT = "conversation_percent"
ARMS = ["control", "Club", "phone"]
PEOPLE = "participant,arm,Age (years),dose,remark\n" + "".join(
    f"{n:03},{ARMS[n % 3]},{8 + 4 * n},{10 * (n % 2)},note {n}\n" for n in range(24)
)


@pytest.fixture
def daily(random_days):
    return random_days(21, 2)


def percent(rows):
    return rows[rows.measure == PERCENT]


def test_a_contrast_is_welchs_on_peoples_means(made, daily):
    cohort, means = Cohort(made(people=PEOPLE, daily=daily)), daily.groupby("participant")[PERCENT].mean()
    rows = percent(cohort.contrasts("arm=CONTROL"))
    assert rows.level.tolist() == ["Club", "phone"] and set(rows.reference) == {"control"}
    row, theirs = rows.iloc[0], stats.ttest_ind(means[1::3], means[::3], equal_var=False)
    assert (row.ci_low, row.ci_high, row.p_value) == pytest.approx(
        (*theirs.confidence_interval(), theirs.pvalue)
    )
    assert row.unit == "% points"
    within = percent(cohort.contrasts("arm", by=["dose"]))
    assert within.dose.tolist() == [0, 0, 10, 10] and within.ci_low.isna().all()  # too few for intervals
    for compare, words in (
        ("arm=tea", "Use Club, control, phone"),
        ("site", "don't differ"),
        ("sensor", "itself"),
    ):
        with pytest.raises(SettingsError, match=words):
            cohort.contrasts(compare)


def test_a_contrast_is_hidden_with_either_of_its_groups(made, daily):
    daily = daily[~daily.participant.isin(["002", "005", "008", "011", "001"])]
    cohort = Cohort(made("summary.min_cell_size = 4", PEOPLE, daily=daily))
    assert percent(cohort.estimates(["arm"])).suppressed.tolist() == [True, False, True]
    rows = percent(cohort.contrasts("arm=control"))
    assert rows.suppressed.all() and rows[["difference", "people", "p_value"]].isna().all(axis=None)


def test_a_continuous_covariate_is_binned_in_order_and_a_dose_is_not(made, daily):
    cohort = Cohort(made(people=PEOPLE, daily=daily))

    def sizes(by):
        rows = percent(cohort.estimates([by]))
        return list(zip(rows.iloc[:, 1], rows.people, strict=True))

    assert sizes("age") == [("under 40 years", 8), ("40 to under 72 years", 8), ("72 years or more", 5)]
    assert sizes("Age:18") == [("under 18 years", 3), ("18 years or more", 18)]
    assert sizes("dose") == [(0, 11), (10, 10)] and len(sizes("age:each")) == 21
    assert set(cohort.contrasts("age").reference) == {"under 40 years"}
    for by in ("age:old", "arm:3"):
        with pytest.raises(SettingsError, match="cut at"):
            sizes(by)


def test_table_one_describes_the_analysed_and_the_left_out(made, daily, cli, tmp_path):
    rows = (
        Cohort(made(people=PEOPLE, daily=daily)).covariates().set_index(["covariate", "status"]).sort_index()
    )
    assert rows.loc["participants"].people.tolist() == [21, 3]
    assert rows.loc["age", ["mean", "unit"]].to_numpy().tolist() == [[48, "years"], [96, "years"]]
    assert rows.loc["arm", "left_out"].percent.tolist() == pytest.approx([100 / 3] * 3)
    assert "remark" not in rows.index
    output = " ".join(cli("summary", tmp_path / "made", "--show", "covariates", "--by", "dose")[1].split())
    assert "age (years) mean (SD) 48.0 (26.5) 96.0" in output and "dose: 10" in output


def test_table_one_hides_small_cells_and_what_would_reveal_them(made, daily):
    people = PEOPLE.replace("000,control", "000,rare")
    rows = Cohort(made("summary.min_cell_size = 4", people, daily=daily)).covariates()
    assert rows[rows.status == "left_out"].people.isna().all()
    arms = rows.query("covariate == 'arm' and status == 'analysed'").set_index("level").suppressed
    assert arms.to_dict() == {"Club": False, "control": True, "phone": False, "rare": True}


def test_days_counts_what_the_summary_counts_and_says_why_not(made, tmp_path):
    (tmp_path / "made").mkdir()
    (tmp_path / "made/excluded_days.csv").write_text("participant,date\na,2025-03-05\n")
    daily = pd.DataFrame({"participant": [*"aaaaab"], "day": [0, 1, 2, 3, 6, 2], PERCENT: 25.0})
    daily["valid_day"] = daily.day != 3
    daily["last_conversation_time"] = pd.to_datetime([None] * 4 + ["2025-03-10 05:30Z", None], utc=True)
    people = "participant,first_day,weekday,BMI (kg/m²)\na,2025-03-04,late,21.5\nb,,early,30\n"
    study = made("summary.min_valid_days = 2", people, daily=daily)
    days = to_frame(table := Snapshot(study.tables).read("days"))
    assert days.exclusion.fillna("").tolist() == [
        "outside_window",
        "",
        "excluded",
        "invalid",
        "",
        "too_few_valid_days",
    ]
    assert days.analysed.sum() == percent(Cohort(study).estimates()).days.item() == 2
    assert days.study_day.tolist() == [0, 1, 2, 3, 6, 1]
    sunday = days.iloc[4]  # on which the clocks went forward
    assert (sunday.weekday, sunday.weekend, sunday.covariate_weekday) == ("sunday", True, "late")
    assert (sunday.standard_conversation_minutes, sunday.last_conversation_hour) == (240, 24.5)
    assert np.isnan(sunday.first_conversation_hour)
    assert {column.name: column.unit for column in Table.of(table.schema).columns}["bmi"] == "kg/m²"


def test_sites_with_and_without_a_calibration_get_a_warning(made):
    daily = {"participant": "a", "site": ["north", "south"], "calibration_id": ["adapted-1", "lab-model-2"]}
    assert "calibrated for north, but not for south" in " ".join(Cohort(made(daily=daily)).warnings())
    assert not Cohort(made(daily=daily | {"calibration_id": ["adapted-1", "adapted-2"]})).warnings()


def test_the_methods_have_words_for_every_reason_to_leave_somebody_out():
    assert methods._NOT_ANALYSED.keys() == {"other_sensor", *EXCLUSIONS}


def test_days_that_must_hold_sleep_get_a_warning(made):
    daily = {"participant": ["a", "b"], "sleep_unknown": [False, True]}
    [warning] = Cohort(made(daily=daily)).warnings()
    assert "waking_hours" in warning and "1 of 2 analysed days (north/b)" in warning
    assert not Cohort(made(daily=daily | {"sleep_unknown": False})).warnings()


@pytest.mark.parametrize(
    ("column", "size", "warned"), [("talk_group", 6, False), ("group", 2, True), ("group", 4, False)]
)
def test_a_group_that_may_talk_together_gets_a_warning(made, random_days, column, size, warned):
    people = f"participant,{column}\n" + "".join(f"{n:03},{n // size}\n" for n in range(12))
    warnings = Cohort(made(people=people, daily=random_days(12, 1))).warnings()
    assert ("people-dependent" in " ".join(warnings)) == warned


def test_a_plain_summary_is_short_and_its_csv_is_whole(made, daily, cli, tmp_path):
    made(daily=daily)
    brief, whole, as_csv = (
        cli("summary", tmp_path / "made", *given)[1]
        for given in ([], ["--show", "estimates"], ["--format", "csv"])
    )
    assert len(brief.splitlines()) < 16 and "on 42 of 42 days" in brief
    assert "listening turn" not in brief and "listening turn" in whole and "listening turn" in as_csv
