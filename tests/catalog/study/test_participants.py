import re
from datetime import date

import pytest

from breathtalk.catalog.study import open_study
from breathtalk.schemas.errors import SettingsError

SETTINGS = 'name = "x"\n[sites.main]\ntimezone = "UTC"\n[sites.far]\ntimezone = "Asia/Tokyo"\n'
CLEAN = """\
participant,site,group,first_day,last_day,timezone,age,bmi,smoker,town,zip
007,main,a,2025-03-04,2025-03-20,Europe/Zurich,41,22.5,true,Zürich,08001
8,far,,,,,NA,30,false,Genève,1201
"""


@pytest.fixture
def study_with(tmp_path):
    def study_with(text, encoding="utf-8", settings=""):
        (tmp_path / "study.toml").write_text(settings + SETTINGS)
        (tmp_path / "participants.csv").write_bytes(text.encode(encoding))
        return open_study(tmp_path)

    return study_with


def test_ids_stay_text_and_covariates_are_typed(study_with):
    study = study_with(CLEAN)
    first, second = study.participants
    assert (first.id, first.group, first.first_day) == ("007", "a", date(2025, 3, 4))
    assert first.covariates == {"age": 41, "bmi": 22.5, "smoker": True, "town": "Zürich", "zip": "08001"}
    assert list(study.participants.covariates.values()) == [int, float, bool, str, str]
    assert second.covariates["age"] is None and second.enrolled_on(date(1999, 1, 1))
    assert [first.enrolled_on(date(2025, 3, day)) for day in (3, 4, 20, 21)] == [False, True, True, False]
    zones = [study.timezone(*who) for who in [("main", "007"), ("far", "007"), ("main", "7")]]
    assert zones == ["Europe/Zurich", "Asia/Tokyo", "UTC"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman"])
@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace(",", ";").replace("22.5", "22,5").replace("\n", "\r\n"),
        lambda text: "Participant,,\nExported today\n\n" + text.replace("\n", "\r,,,\r"),
        lambda text: text.replace(",", "\t").replace("first_day", " First Day").replace("age", "AGE (y)"),
        lambda text: text.replace("2025-03-04", "45720").replace("NA", "#DIV/0!") + "Total,,,,,,41\n",
        lambda text: text.replace("2025-03-04", "3/4/25").replace("2025-03-20", "3/20/25"),
        lambda text: text.replace("2025-03-04", "4 Mar 2025").replace("2025-03-20", "20.03.2025 00:00"),
    ],
)
def test_however_it_was_saved_it_reads_the_same(study_with, change, encoding):
    assert study_with(change(CLEAN), encoding).participants == study_with(CLEAN).participants


def test_a_setting_settles_ambiguous_dates(study_with):
    text = "participant,first_day\n1,03/04/2025\n"
    [finding] = study_with(text).participants.findings
    assert re.search(r"03 April 2025.*04 March 2025.*date_order", finding.text)
    assert study_with(text, settings='date_order = "MDY"\n').participants.rows[0].first_day.month == 3


def test_zeros_that_a_spreadsheet_dropped_are_pointed_out(study_with):
    people = study_with("participant\n7\n8\n").participants
    (warning,) = people.near_misses([("main", "007"), ("main", "8"), ("main", "08")])
    assert "'7'" in warning.message and warning.subject == "main/007"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("participant,age\n1,2\n1,3\n", "line 3: '1' is listed twice"),
        ("participant,bmi\n1,22,5\n", "line 2: The row has more cells"),
        ("participant,site\n1,mian\n", "no site 'mian'"),
        ("participant,tz\n1,Berlin\n", "Europe/Berlin"),
        ("participant,last_day\n1,soon\n", "'soon' is not a date"),
        ("participant,first_day,last_day\n1,2025-02-01,2025-01-01\n", "before the first"),
        ("participant,waking_hours\n1,mornings\n", "not a span of the clock"),
        ("participant,waking_hours\n1,7:00-11:00\n", "end before 13:00"),
        ("participant,waking_hours\n1,8:00-12:30\n", "end before 13:00"),
        ('participant,note\n1,"tall\n', "line 2: A quotation mark is never closed"),
    ],
)
def test_a_row_that_cant_be_read_keeps_only_its_person_out_of_the_estimates(study_with, text, expected):
    people = study_with(text + "2\n").participants
    [finding] = people.findings
    assert expected in str(finding) and (finding.code, finding.participant) == ("unreadable-participant", "1")
    assert [people.find("main", name).enrolled_on(date(2025, 1, 15)) for name in "12"] == [False, True]


def test_a_bad_date_does_not_move_a_person_to_another_zone(study_with):
    assert study_with("participant,tz,last_day\n1,Asia/Tokyo,soon\n").timezone("main", "1") == "Asia/Tokyo"


def test_a_file_without_ids_is_refused(study_with):
    with pytest.raises(SettingsError, match=r"participants.csv.*\(name, age\) is `participant`"):
        study_with("name,age\nx,1\n")


def test_hours_awake_stay_a_covariate(study_with):
    [person] = study_with("participant,waking_hours\n1,16.5\n").participants
    assert (person.waking_hours, person.covariates) == (None, {"waking_hours": 16.5})


def test_missing_codes_are_not_values(study_with):
    text = "id,age,job,score,change,kg\n1,41,NP,-99,-99,70\n2,UNK,UNK,3,-2,999\n3,\u2212999,MD,NI,1,0\n"
    people = study_with(text).participants
    columns = {name: [row.covariates[name] for row in people] for name in people.covariates}
    assert columns == {
        "age": [41, None, None],
        "job": ["NP", None, "MD"],
        "score": [None, 3, None],
        "change": [-99, -2, 1],
        "kg": [70, 999, 0],
    }
    assert [finding.code for finding in people.findings] == ["missing-code-guessed", "missing-code-suspected"]
    people = study_with(text, settings="sheets.participants.missing = [999]\n").participants
    assert people.rows[1].covariates["kg"] is None


@pytest.mark.parametrize(
    ("header", "meant"), [("frist_day", "first_day"), ("lastday", "last_day"), ("timzone", "timezone")]
)
def test_a_misspelt_column_is_not_taken_for_a_covariate(study_with, header, meant):
    with pytest.raises(SettingsError, match=f"Did you mean `{meant}`"):
        study_with(f"participant,{header}\n1,2025-03-04\n")


def test_groups_that_differ_only_by_case_are_warned_of(study_with):
    [warning] = study_with("participant,sex,arm,birth_date\n1,F,a,\n2,f,b,\n").participants.near_twins()
    assert "sex" in warning.message


@pytest.mark.parametrize(
    ("header", "cells", "together", "guess"),
    [
        ("group", [*"aabbccddee"], 5, "to mean people who talk"),
        ("group", [*"ababababab"], 0, "to mean study arms"),
        ("group,talk_group", ["a,1", "b,1", "a,", "b,2"], 2, "no guess"),
        ("group,talk_group", ["a,", "a,"], 0, "no guess"),
    ],
)
def test_arms_are_told_from_people_who_talk_together(tmp_path, header, cells, together, guess):
    (tmp_path / "study.toml").write_text('name = "x"\nsites.main.timezone = "UTC"')
    rows = [f"p{number},{cell}" for number, cell in enumerate(cells)]
    (tmp_path / "participants.csv").write_text("\n".join([f"participant,{header}", *rows]))
    people = open_study(tmp_path).participants
    assert len({people.talk_group("main", row.id) for row in people} - {None}) == together
    assert guess in (people.guess_about_groups() or "no guess")


def test_waking_hours_need_no_colons(study_with):
    people = study_with("participant,waking_hours\n1,0700-2300\n").participants
    assert not people.findings and people.find("main", "1").waking_hours == "0700-2300"


def test_a_word_that_makes_text_of_measurements_is_named(study_with):
    text = "id,bmi,weight,children,dose\n1,22.5,61.5 kg,0,10 mg\n2,about 30,80 kg,1,20 mg\n3,27,72,3+,10 mg\n"
    assert [(each.code, each.message) for each in study_with(text).participants.findings] == [
        ("numbers-as-text", "The column 'bmi' is read as text, since 'about 30' is no number."),
        ("numbers-as-text", "The column 'weight' is read as text, since '61.5 kg' is no number."),
    ]


@pytest.mark.parametrize(("text", "codes"), [("", ["sheet-empty"]), ("participant,first_day\n", [])])
def test_a_list_that_lost_even_its_header_is_doubted(study_with, text, codes):
    assert [finding.code for finding in study_with(text).participants.findings] == codes
