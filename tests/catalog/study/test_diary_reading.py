import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.diary import read_diary
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings

HEADER = "id,date,start,end,activity"


@pytest.fixture
def read(tmp_path):
    """Gives the entries as text, and each finding's code and line."""

    def read(*lines, **settings):
        (tmp_path / "diary.csv").write_text("\n".join(lines))
        study = StudySettings(name="x", sites={"main": {"timezone": "UTC"}}, **settings)
        reading = read_diary(Folder.local(tmp_path), study)
        entries = [f"{row.name} {row.start:%d %H:%M}-{row.end:%d %H:%M}" for row in reading.rows]
        return entries, [(finding.code, finding.line) for finding in reading.findings]

    return read


@pytest.mark.parametrize(
    ("dating", "days"), [("start", (4, 6, 7)), ("evening", (4, 5, 6)), ("waking", (5, 6, 7))]
)
def test_nights_are_dated_as_the_study_says_and_nothing_else_is(read, dating, days):
    times = ("23:00,07:00", "00:30,07:00", "08:00,15:00")
    nights = [f"1,2025-03-0{day},{clock},sleep" for day, clock in zip(days, times, strict=True)]
    others = ["1,2025-03-09,10:00,11:00,sleep", "1,2025-03-09,22:00,01:00,party"]
    others += ["1,2025-03-01,2025-03-10 01:00,08:00,sleep"]
    assert read(HEADER, *nights, *others, daily={"nights_dated_by": dating}) == (
        [
            *("sleep 04 23:00-05 07:00", "sleep 06 00:30-06 07:00", "sleep 07 08:00-07 15:00"),
            *("sleep 09 10:00-09 11:00", "party 09 22:00-10 01:00", "sleep 10 01:00-10 08:00"),
        ],
        [],
    )


@pytest.mark.parametrize(("dating", "day"), [("start", 4), ("evening", 4), ("waking", 5)])
def test_an_hour_past_24_is_not_moved_twice(read, dating, day):
    entries, _ = read(HEADER, f"1,2025-03-0{day},24:30,07:00,sleep", daily={"nights_dated_by": dating})
    assert entries == ["sleep 05 00:30-05 07:00"]


def test_other_tools_words_and_a_studys_own_are_known(read):
    words = ["NIGHT", "NAP", "In bed", "Schlaf", "NOWEAR", "non-wear", "Not worn", "night shift"]
    rows = [f"1,2025-03-04,13:00,14:00,{word}" for word in words]
    entries, _ = read(HEADER, *rows, sheets={"diary": {"words": {"sleep": ["schlaf"]}}})
    assert [entry.split(" 04")[0] for entry in entries] == 4 * ["sleep"] + 3 * ["exclude"] + ["night shift"]


@pytest.mark.parametrize(
    ("cells", "entry", "is_guess"),
    [
        ("9:00,5:00,work", "work 04 09:00-04 17:00", True),
        ("12:30,01:15,exclude", "exclude 04 12:30-04 13:15", True),
        ("9:00,5:00 am,work", "work 04 09:00-05 05:00", False),
        ("19:00,7:30,work", "work 04 19:00-05 07:30", False),
        ("9:00,0:30,work", "work 04 09:00-05 00:30", False),
        ("1:00 pm,3:00,exclude", "exclude 04 13:00-04 15:00", True),
        ("1,3 pm,exclude", "exclude 04 13:00-04 15:00", True),
        ("7:00,21:00,work", "work 04 07:00-04 21:00", False),
        ("1:00,3:00,nap", "sleep 04 13:00-04 15:00", True),
        ("11:30,1:00,Siesta", "sleep 04 11:30-04 13:00", True),
        ("2:30,15:00,nap", "sleep 04 14:30-04 15:00", True),
        ("01:00,03:00,nap", "sleep 04 01:00-04 03:00", False),
        ("1am,3am,nap", "sleep 04 01:00-04 03:00", False),
        ("1:00,3:00,sleep", "sleep 04 01:00-04 03:00", False),
    ],
)
def test_a_lost_pm_is_put_back_with_a_warning(read, cells, entry, is_guess):
    assert read(HEADER, f"1,2025-03-04,{cells}") == ([entry], [("pm-guessed", 2)] * is_guess)


@pytest.mark.parametrize(("start", "is_doubted"), [("2:00", True), ("02:00", False), ("2:00 a.m.", False)])
def test_another_activity_in_the_small_hours_is_asked_about(read, start, is_doubted):
    entries, findings = read(HEADER, f"1,2025-03-04,{start},4:00,exclude")
    assert (entries, findings) == (["exclude 04 02:00-04 04:00"], [("pm-doubted", 2)] * is_doubted)


def test_a_logs_nap_gets_its_pm_too(read):
    log = ("id,date,bedtime,wake_time,nap_start,nap_end", "1,2025-03-04,23:00,7:00,2:00,3:00")
    assert read(*log) == (["sleep 04 23:00-05 07:00", "sleep 04 14:00-04 15:00"], [("pm-guessed", 2)])


@pytest.mark.parametrize("header", ["start,end,activity", "bedtime,wake_time,notes"])
def test_a_date_that_is_named_as_the_wakings_is_read_so(read, header):
    rows = ["1,2025-03-05,23:00,07:00,sleep", "1,2025-03-06,00:30,07:00,sleep"]
    assert read(f"id,wake_date,{header}", *rows) == (
        ["sleep 04 23:00-05 07:00", "sleep 06 00:30-06 07:00"],
        [],
    )


@pytest.mark.parametrize("header", ["days", "is_valid", "Ignore", "study_timezone", "ends next morning"])
def test_a_column_that_repeats_voids_or_moves_a_row_is_warned_of(read, header):
    assert read(f"{HEADER},{header}", "1,2025-03-04,23:00,07:00,sleep,1")[1] == [("column-not-read", 2)]


def test_a_column_that_bears_on_the_times_is_followed_or_warned_of(read):
    row = "1,2025-03-04,00:30,07:00,sleep"
    followed = read(f"{HEADER},Wake date,Date entered,notes", f"{row},2025-03-04,2025-03-09,ok")
    assert followed == (["sleep 04 00:30-04 07:00"], [])
    _, findings = read(f"{HEADER},start_am_pm", f"{row},", f"{row},pm", f"{row},pm", f"2{row},am")
    assert findings == [("column-not-read", 3), ("column-not-read", 5)]


def test_ggirs_basic_log_counts_nights_and_loses_only_an_unfinished_one(read):
    header = "ID," + ",".join(f"onset_N{night},wakeup_N{night}" for night in range(1, 5))
    entries, findings = read(header, "1,22:00:00,09:00:00,,,23:45:00,,00:15:00,06:30:00")
    assert entries == ["sleep 01 22:00-02 09:00", "sleep 05 00:15-05 06:30"]
    assert findings == [("unreadable-row", 2)]


def test_ggirs_advanced_log_joins_a_bedtime_to_the_next_dates_waking(read):
    columns = ("date", "wakeup", "inbed", "nap_start", "nap_end", "nonwear1_off", "nonwear1_on")
    header = "ID," + ",".join(f"D{day}_{column}" for day in range(1, 5) for column in columns)
    days = [
        "12/03/2025,09:00:00,22:00:00,11:15:00,11:45:00,,",
        "13/03/2025,07:00:00,02:00:00,,,13:35:00,14:10:00",
        "14/03/2025,08:00:00,23:00:00,,,,",
        "17/03/2025,06:00:00,23:00:00,,,,",  # after days that were skipped
    ]
    assert read(header, ",".join(["1", *days])) == (
        [
            *("sleep 12 22:00-13 07:00", "sleep 14 02:00-14 08:00"),
            *("sleep 12 11:15-12 11:45", "exclude 13 13:35-13 14:10"),
        ],
        [],
    )


def test_a_logs_numbered_columns_may_be_in_any_order(read):
    header = "D2_wakeup,D1_nap_end,D2_date,ID,D1_onset,D1_nap_start,D1_date"
    entries, findings = read(header, "07:00,14:00,2025-03-05,1,23:00,13:00,2025-03-04")
    assert (entries, findings) == (["sleep 04 23:00-05 07:00", "sleep 04 13:00-04 14:00"], [])


def test_a_log_may_date_both_ends_of_a_night(read):
    log = ("id,bedtime,bed date,wake time,wake date", "1,23:00,2025-03-04,07:00,2025-03-05")
    mistyped = "1,23:00,2025-03-05,07:00,2025-04-06"
    assert read(*log, mistyped) == (["sleep 04 23:00-05 07:00"], [("unreadable-row", 3)])


def test_a_log_without_dates_takes_one_row_for_each_person(read):
    entries, findings = read("id,onset,wakeup", "1,23:00,07:00", "2,23:00,07:00", "1,22:00,06:00")
    assert len(entries) == 2 and findings == [("unreadable-row", 4)]


def test_a_log_with_a_row_for_each_night_needs_no_activity(read):
    log = ("id,date,Bedtime,Wake time,sleep quality", "1,2025-03-05,11 pm,7 am,3")
    assert read(*log, daily={"nights_dated_by": "waking"}) == (["sleep 04 23:00-05 07:00"], [])
    with pytest.raises(SettingsError, match="`activity`"):
        read("id,date,start,end", "1,2025-03-05,23:00,07:00")


@pytest.mark.parametrize(
    ("header", "unpaired"),
    [
        ("id,onset_N1,onset_N2,wakeup_N2", "onset_N1"),
        ("id,onset_N1,wakeup_N1,onset_N2", "onset_N2"),
        ("id,date,bedtime", "bedtime"),
    ],
)
def test_a_log_that_lacks_one_end_of_a_night_is_refused(read, header, unpaired):
    with pytest.raises(SettingsError, match=f"'{unpaired}' has only one end of a night"):
        read(header, "1")


def test_a_night_may_have_two_columns_for_going_to_bed(read):
    lines = "id,date,bedtime,lights_out,wake_time", "1,2025-03-05,22:30,23:00,07:00"
    assert read(*lines, daily={"nights_dated_by": "waking"}) == (["sleep 04 22:30-05 07:00"], [])
    header = "id,date,bedtime1,lights_out1,wake1,bedtime2,lights_out2,wake2"
    entries, _ = read(header, "1,2025-03-04,22:30,23:00,07:00,21:00,21:15,06:00")
    assert entries == ["sleep 04 22:30-05 07:00", "sleep 05 21:00-06 06:00"]
