"""Visits, changes between them, and couples, held against R."""

import io
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import breathtalk
from breathtalk.catalog.study import open_study
from breathtalk.flows.results.cohort import Cohort
from breathtalk.schemas.errors import SettingsError

PEOPLE = 24
VISITS = {"pre": ("2025-03-03", "2025-03-09", 0), "post": ("2025-04-07", "2025-04-13", 35)}


def trial(made, couples=False):
    """Two arms and two visits of three days. The last person has no follow-up, and `b` gains more."""
    rng = np.random.default_rng(3)
    rows, days = ["participant,visit,first_day,last_day,arm,sex,score,talk_group"], []
    levels = 25 + rng.normal(0, 5, PEOPLE // 2).repeat(2) + rng.normal(0, 2, PEOPLE)
    for person, level in enumerate(levels):
        arm, sex, couple = "ab"[person // 2 % 2], "fm"[person % 2], person // 2 if couples else ""
        for visit, (first, last, offset) in VISITS.items():
            rows.append(f"{person:03},{visit},{first},{last},{arm},{sex},{rng.normal():.2f},{couple}")
            gain = (1 + 2 * (arm == "b")) * (visit == "post")
            if person < PEOPLE - 1 or visit == "pre":
                days += [(f"{person:03}", offset + day, level + gain + rng.normal(0, 2)) for day in range(3)]
    daily = pd.DataFrame(days, columns=["participant", "day", "conversation_percent"])
    runs = {"settings": [json.dumps({"name": "made", "sites": {"north": {"timezone": "UTC"}}})]}  # for a copy
    return made("", "\n".join(rows), daily=daily, runs=runs)


def percent(rows):
    return rows[rows.measure == "conversation_percent"]


def in_r(run_r, cli, study, code):
    """Each line that the code prints, as numbers. It has the visits as `v`, and the changes as `w`."""
    assert cli("export", study.home.root, "--format", "r", "--tables", "visits,days")[0] == 0
    start = """
        library(survey); options(digits = 12)
        v <- subset(readRDS("visits.rds"), analysed); v$y <- as.numeric(v$conversation_percent)
        post <- subset(v, visit == "post")[c("participant", "y")]
        w <- merge(subset(v, visit == "pre"), post, "participant")
        w$change <- w$y.y - w$y.x
        design <- function(rows) svydesign(~talk_cluster, weights = ~1, data = rows)
    """
    printed = run_r(start + code, Path(study.home.root) / "exports")
    return [[float(word) for word in line.split()] for line in printed.strip().splitlines()]


def test_paired_and_between_arm_changes_agree_with_r(made, cli, run_r):
    study = trial(made)
    paired, between = in_r(
        run_r,
        cli,
        study,
        """
        t <- t.test(w$y.y, w$y.x, paired = TRUE); cat(t$conf.int, t$p.value, "\\n")
        t <- t.test(w$change[w$arm == "b"], w$change[w$arm == "a"]); cat(t$conf.int, t$p.value, "\\n")
    """,
    )
    cohort = Cohort(study)
    [row] = percent(cohort.contrasts("visit")).itertuples()
    assert (row.level, row.reference, row.people, row.reference_people) == ("post", "pre", 23, 23)
    assert [row.ci_low, row.ci_high, row.p_value] == pytest.approx(paired)
    [row] = percent(cohort.contrasts("arm=a", change_from="pre")).itertuples()
    assert (row.visit, row.level, row.people, row.reference_people) == ("post", "b", 11, 12)
    assert [row.ci_low, row.ci_high, row.p_value] == pytest.approx(between)


def test_clustered_intervals_agree_with_r(made, cli, run_r):
    study = trial(made, couples=True)
    mean, sexes, change, [arms_se] = in_r(
        run_r,
        cli,
        study,
        """
        d <- design(subset(v, visit == "pre")); cat(confint(svymean(~y, d), df = degf(d)), "\\n")
        m <- svyglm(y ~ sex, d); cat(coef(m)[2] + c(-1, 1) * qt(0.975, degf(d)) * SE(m)[2], "\\n")
        d <- design(w); cat(confint(svymean(~change, d), df = degf(d)), "\\n")
        cat(sqrt(sum(sapply(split(w, w$arm), function(arm) SE(svymean(~change, design(arm)))^2))), "\\n")
    """,
    )
    cohort = Cohort(study)
    ends = ["ci_low", "ci_high"]
    assert list(percent(cohort.estimates(["visit"])).iloc[0][ends]) == pytest.approx(mean)
    assert list(percent(cohort.contrasts("sex", ["visit"])).iloc[0][ends]) == pytest.approx(sexes)
    # One couple is a single person here. R's correction is for clusters of one size, and ours for any.
    assert list(percent(cohort.contrasts("visit")).iloc[0][ends]) == pytest.approx(change, abs=0.03)
    low, high = percent(cohort.contrasts("arm", change_from="pre")).iloc[0][ends]
    assert (high - low) / 2 == pytest.approx(2.26 * arms_se, rel=0.04)  # t at about 9 degrees of freedom


def test_couples_widen_every_interval_that_they_should(made_once):
    alone, together = Cohort(trial(made_once)), Cohort(trial(made_once, couples=True))
    for part in (Cohort.estimates, Cohort.reliability, lambda cohort: cohort.contrasts("arm")):
        one, other = percent(part(alone)).iloc[0], percent(part(together)).iloc[0]
        assert other.ci_high - other.ci_low > 1.1 * (one.ci_high - one.ci_low)


def test_the_tables_and_the_command_know_the_visits(made, cli, tmp_path):
    study = trial(made)
    data = breathtalk.open_study(study.home.root)
    own = data.days.query("participant == '000'")
    assert list(own.visit) == ["pre"] * 3 + ["post"] * 3
    assert (list(own.visit_day), list(own.study_day)) == ([1, 2, 3] * 2, [1, 2, 3, 36, 37, 38])
    assert own.score.nunique() == 2 and set(own.talk_cluster) == {"north/000"}
    means = data.visits.query("participant == '000'").conversation_percent
    assert list(means) == pytest.approx(list(own.groupby("visit", sort=False).conversation_percent.mean()))
    assert list(data.visits.query("participant == '023'").exclusion.fillna("")) == ["", "no_data"]
    assert data.participants.score[0] == own.score.iloc[0] and len(data.participants) == PEOPLE

    _, output, errors = cli("summary", study.home.root, "--compare", "visit=pre")
    assert "post minus pre" in output and "paired t test" in output
    assert "north/023: They are not analysed at the visit 'post'" in errors
    study.raw.make()
    assert cli("acknowledge", study.home.root, "visit-lacking")[0] == 0
    assert "visit-lacking" not in cli("summary", study.home.root)[2]
    assert cli("summary", study.home.root, "--by", "visit,arm", "--show", "all")[0] == 0
    flags = ("--compare", "arm", "--change-from", "pre", "--format", "json")
    expected = cli("summary", study.home.root, *flags)[1]
    assert json.loads(expected)[0]["visit"] == "post"
    shutil.copytree(study.tables.root, tmp_path / "copy")
    assert cli("summary", tmp_path / "copy", *flags)[1] == expected


def test_validity_is_judged_visit_by_visit_and_days_in_two_visits_count_in_neither(made):
    people = """participant,visit,first_day,last_day
        a,one,2025-03-03,2025-03-05\na,two,2025-03-10,2025-03-12\na,three,,
        b,one,2025-03-03,2025-03-06\nb,Two,2025-03-06,2025-03-12"""
    daily = pd.DataFrame({"participant": [*"aaaa", *"bbbbb"], "day": [0, 1, 5, 7, 0, 1, 3, 7, 8]})
    cohort = Cohort(made("summary.min_valid_days = 2", people, daily=daily))
    days = cohort.day_table.to_pandas()
    assert list(days.visit.fillna("")) == ["one", "one", "", "two", "one", "one", "", "two", "two"]
    assert list(days.analysed) == [True, True, False, False, True, True, False, True, True]
    assert [each.participant for each in cohort.findings() if each.code == "visits-overlap"] == ["b"]


def test_visits_without_dates_are_warned_of(made):
    found = made("", "participant,visit\na,1\na,2").participants.findings
    assert [finding.code for finding in found] == ["visits-undated"]


def test_a_covariate_named_visit_keeps_its_meaning(made, random_days):
    people = "participant,visit\n" + "".join(f"{person:03},{person % 2 + 1}\n" for person in range(12))
    cohort = Cohort(made("", people, daily=random_days(12, 2)))
    assert cohort.visits.empty and cohort.day_table["visit"].to_pylist()[:4] == [1, 1, 2, 2]
    assert percent(cohort.contrasts("visit")).people.tolist() == [6]
    with pytest.raises(SettingsError, match="has no visits"):
        cohort.contrasts("visit", change_from="1")


def test_a_row_for_each_visit_as_redcap_gives_it(made):
    rows = ["record_id,redcap_event_name,first_day,arm,weight,timezone"]
    for person in range(8):
        rows += [f"{person},enrolment,,{person % 2},{60 + person},", f"{person},week_1,2025-03-03,,,"]
    rows += [
        "0,week_5,2025-03-31,,,Europe/Paris",
        "1,week_5,2025-03-31,,,UTC",
        "1,week_9,2025-05-01,,,Asia/Tokyo",
    ]
    listed = open_study(Path(made("", "\n".join(rows)).home.root)).participants
    person = listed.find("north", "0")
    assert (person.covariates, person.timezone) == ({"arm": 0, "weight": 60}, "Europe/Paris")
    assert (person.visits[0].covariates, str(person.visits[0].last_day)) == (
        {"arm": 0, "weight": None},
        "2025-03-30",
    )
    assert listed.find("north", "1").is_unreadable
    assert {finding.code for finding in listed.findings} == {"covariate-carried", "unreadable-participant"}


def test_implausible_days_are_marked_shown_both_ways_and_can_be_left_out(made, cli, random_days):
    daily = random_days(10, 3).assign(mean_conversation_minutes=5.0, implausible=False)
    daily.loc[[0, 4], ["mean_conversation_minutes", "implausible"]] = [110.0, True]
    folder = made(daily=daily).home.root
    assert breathtalk.open_study(folder).days.implausible.sum() == 2
    _, output, errors = cli("summary", folder)
    first, other_way = output.split("Without the implausible days, these differ much")
    assert "12.00" in first and "5.00" in other_way and "Usable time" not in other_way
    assert "implausible-days-matter" in errors
    assert "differ much (" not in cli("summary", folder, "--min-cell-size", 5)[1]

    made("summary.exclude_implausible = true", daily=daily)
    _, output, errors = cli("summary", folder, "--format", "csv")
    assert pd.read_csv(io.StringIO(output))["mean"][0] == 5 and "With the implausible days" in errors
    assert "Implausibly much talk" in cli("summary", folder, "--show", "flow")[1]


@pytest.mark.parametrize("headers", ["start,end", "wear_start,wear_stop", "Start_time,StudyEnd"])
def test_study_dates_under_other_headers_are_warned_of(made, headers):
    people = f"participant,{headers},gender,weekend_job\na,2025-03-03 08:00,2025-03-09,f,2024-01-01"
    found = made("", people).participants.findings
    assert [finding.code for finding in found] == ["window-not-used"] * 2


def test_identifiers_stay_out_of_table_one(made, random_days):
    people = "participant,who,contact,born_on,hospital_no,age,income,uses_phone\n"
    for number, name in enumerate(["Ann Lee", "Bo Chen", "Cy Roux", "Di Okoro", "Ed Silva", "Flo Berg"]):
        people += f"{number:03},{name},{name[:2]}@example.org,19{40 + 7 * number}-01-02,{number + 500},"
        people += f"{30 + number},{100_000 + number},yes\n"
    cohort = Cohort(made("", people, daily=random_days(6, 1)))
    assert set(cohort.covariates().covariate) == {"participants", "site", "age", "income", "uses_phone"}
    assert sum(finding.code == "identifier-column" for finding in cohort.findings()) == 4


def test_a_table_on_screen_lacks_absent_sensors_columns_unless_they_are_named(made, cli, random_days):
    folder = made(daily=random_days(2, 1)).home.root
    shown = cli("query", folder, "select * from participants")[1]
    assert "speech_kappa" not in shown and "conversation_percent_week" in shown and "not shown" in shown
    assert "speech_kappa" in cli("query", folder, "select site, speech_kappa from participants")[1]
    assert "speech_kappa" in cli("query", folder, "select * from participants", "--format", "csv")[1]
