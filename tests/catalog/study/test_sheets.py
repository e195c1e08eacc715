from datetime import UTC, datetime

import pytest

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study.label_sheet import read_sound_times
from breathtalk.catalog.study.sheets import MOMENT, PERSON, STRETCH, Sheet, open_sheet
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.settings import StudySettings
from breathtalk.tasks.days import Calendar

ZONE = "America/Chicago"
SHEET = Sheet("events", {**PERSON, **MOMENT, **STRETCH, "label": ()}, ("participant",), words={"yes": ("y",)})


@pytest.fixture
def opened(tmp_path):
    def opened(text, **own):
        (tmp_path / "events.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
        settings = StudySettings(name="x", sites={"main": {"timezone": ZONE}}, sheets={"events": own})
        return open_sheet(Folder.local(tmp_path), settings, SHEET)

    return opened


def local(row):
    instants = map(Calendar(ZONE).instant_of, row.stretch())
    return [f"{datetime.fromtimestamp(at - 6 * 3600, UTC):%d %H:%M}" for at in instants]


@pytest.mark.parametrize(
    ("start", "end"),
    [
        ("2300", "0600"),
        ("2300.0", "600.0"),
        ("23.00", "6.00"),
        ("23", "6"),
        ("23h", "6h00"),
        ("23:00 Uhr", "06:00 Uhr"),
        ("11 pm", "6am"),
        ("11:00\u202fP.M.", "6.00 a.m."),
        ("23:00:00", "30:00"),
        ("0.958333333", "0.25"),
        ("45720.95833", "45721.25"),
        ("1899-12-31 23:00:00", "1899-12-31 06:00:00"),
        ("4 March 2025 11 pm", "2025-03-05 0600"),
        ("2025-03-05T05:00Z", "2025-03-05 07:00 America/New_York"),
        ("2025-03-04 23:00-06:00", "06:00 CST"),
        ("1741150800", "1741176000000"),
    ],
)
def test_times_are_read_as_typed(opened, start, end):
    reading = opened(f"id,date,start,end\n1,2025-03-04,{start},{end}").read(local)
    assert (reading.rows, reading.findings) == ([["04 23:00", "05 06:00"]], [])


@pytest.mark.parametrize(
    ("columns", "cells", "expected"),
    [
        ("", "24:30,07:00", ["05 00:30", "05 07:00"]),
        ("", "30,700", ["04 00:30", "04 07:00"]),
        ("", "0.25,7.00", ["04 00:25", "04 07:00"]),
        ("", "noon,midnight", ["04 12:00", "05 00:00"]),
        (",End Date", "09:00,17:00,2025-03-06", ["04 09:00", "06 17:00"]),
        (",tz", "09:00,17:00,Europe/London", ["04 03:00", "04 11:00"]),
        (",utc_offset", "09:00,17:00,-5", ["04 08:00", "04 16:00"]),
        (",tz", "09:00,17:00,UNK", ["04 09:00", "04 17:00"]),
    ],
)
def test_the_rest_of_a_row_gives_its_times_their_meaning(opened, columns, cells, expected):
    assert opened(f"id,date,start,end{columns}\n1,2025-03-04,{cells}").read(local).rows == [expected]


@pytest.mark.parametrize(
    "cells",
    [
        b"2025-03-04,7.5,9:00",
        b"2025-03-04,15,700",
        b"2025-03-04,9-5,17:00",
        b"2025-03-04,23:00-07:00,8:00",
        b"2025-03-04,13 pm,17:00",
        b"2025-03-04,9:00 IST,17:00",
        b"2025-03-04,-999,17:00",
        b"2025-02-30,9:00,17:00",
        b"9999-12-31,23:00,7:00",
        b"03/04/2025,9:00,17:00",
        b'2025-03-04,"9:00,17:00',
        b"2025-03-04,9:00,17:00,at work, mostly",
        "2025-03-04,9:00,17:00,éééé".encode() + b"\xe9",
    ],
)
def test_a_row_that_cant_be_read_costs_only_that_row(opened, cells):
    good = b'2,2025-03-04,9:00,17:00,"a note,\nin two lines"\n'
    reading = opened(b"id,date,start,end,note\n" + good + b"1," + cells + b"\n" + good).read(local)
    [finding] = reading.findings
    assert (finding.site, finding.participant, finding.subject) == ("main", "1", "events.csv, line 4")
    assert len(reading.rows) == 2


def test_one_date_in_another_order_does_not_unsettle_the_rest(opened):
    rows = [f"1,{day}/03/2025" for day in range(10, 20)]
    reading = opened("\n".join(["id,date", *rows, "2,03/21/2025"])).read(lambda row: row.day().month)
    assert reading.rows == [3] * 10 and [finding.participant for finding in reading.findings] == ["2"]


def test_a_study_can_give_its_own_headers_words_and_codes(opened):
    own = {"columns": {"participant": "Who", "label": "q1"}, "words": {"no": [0]}, "missing": [9]}
    sheet = opened("who,q1,mood (1-5)\n007,Y,4\n007,0.0,9\n007,9,NASK", **own)
    assert sheet.read(lambda row: (*row.person(), row.word("label"))).rows == [
        (None, "007", word) for word in ("yes", "no", "")
    ]
    assert sheet.other_columns()["mood"].values == [4, None, None] and sheet.units() == {"mood": "1-5"}
    with pytest.raises(SettingsError, match="no column 'Who'"):
        opened("id,q1\n007,y", **own)
    with pytest.raises(SettingsError, match="Did you mean 'label'"):
        opened("id,q1\n007,y", columns={"lable": "q1"})


def test_a_workbook_is_not_passed_over_in_silence(tmp_path):
    (tmp_path / "Events.xlsx").touch()
    settings = StudySettings(name="x", sites={"main": {"timezone": ZONE}})
    [finding] = open_sheet(Folder.local(tmp_path), settings, SHEET).read(local).findings
    assert (finding.code, finding.path) == ("sheet-not-read", "Events.xlsx")


def test_a_sheet_without_settings_is_not_sent_to_them(tmp_path):
    (tmp_path / "clips.csv").write_text("participant,start\n1,2025-03-04 10:00")
    settings = StudySettings(name="x", sites={"main": {"timezone": ZONE}})
    with pytest.raises(SettingsError, match=r"is `end`\. Name one so\.$"):
        read_sound_times(Folder.local(tmp_path), settings, "clips.csv")
