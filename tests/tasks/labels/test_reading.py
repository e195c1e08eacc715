import gzip
from datetime import datetime
from pathlib import Path

import numpy as np
import pytest

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import LabelSource, label_settings_for
from breathtalk.tasks.labels.marks import LabelContext
from breathtalk.tasks.labels.meanings import belt_labels, require_belt_words
from breathtalk.tasks.labels.reading import read_labels

START = "2025-03-04 09:00:00"
ZERO = datetime.fromisoformat(f"{START}-06:00").timestamp()
EXPECTED = [(0, 90, "quiet"), (90, 600, "conversation")]
SAMPLES = Path(__file__).parents[4] / "shared/data/formats"

SHORT_GRID = """File type = "ooTextFile"
Object class = "TextGrid"

0\n700\n<exists>\n1\n"IntervalTier"\n"state"\n0\n700\n3\n0\n90\n"quiet"\n90\n600\n"conversation"\n600\n700\n\"\""""
LONG_GRID = """File type = "ooTextFile"
Object class = "TextGrid"

xmin = -10\nxmax = 590\ntiers? <exists>\nsize = 1\nitem []:
  item [1]:\n class = "IntervalTier"\n name = "state"\n xmin = -10\n xmax = 590\n intervals: size = 2
    intervals [1]:\n xmin = -10\n xmax = 8e1\n text = "quiet"
    intervals [2]:\n xmin = 80\n xmax = 590\n text = "conversation"
"""
ELAN = """<?xml version="1.0"?><ANNOTATION_DOCUMENT><TIME_ORDER>
<TIME_SLOT TIME_SLOT_ID="t1" TIME_VALUE="0"/><TIME_SLOT TIME_SLOT_ID="t2" TIME_VALUE="90000"/>
<TIME_SLOT TIME_SLOT_ID="t3" TIME_VALUE="600000"/></TIME_ORDER><TIER TIER_ID="scene">
<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="a" TIME_SLOT_REF1="t1" TIME_SLOT_REF2="t2"/></ANNOTATION>
<ANNOTATION><ALIGNABLE_ANNOTATION ANNOTATION_ID="b" TIME_SLOT_REF1="t2" TIME_SLOT_REF2="t3"/></ANNOTATION>
</TIER><TIER TIER_ID="state"><ANNOTATION><REF_ANNOTATION ANNOTATION_ID="c" ANNOTATION_REF="a">
<ANNOTATION_VALUE>Quiet</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION>
<ANNOTATION><REF_ANNOTATION ANNOTATION_ID="d" ANNOTATION_REF="b">
<ANNOTATION_VALUE>conversation</ANNOTATION_VALUE></REF_ANNOTATION></ANNOTATION></TIER>
</ANNOTATION_DOCUMENT>"""
AUDACITY = "0,000\t90,000\tquiet\n\\\t100\t200\n90,000\t600,000\tconversation\n"
TIMES_OF_DAY = "start,end,label\n9:00,9:01:30,quiet\n9:01:30,9:10,conversation"
TURNS = [("007", 10, 20), ("other", 25, 30), ("007", 60, 10), ("other", 200, 20), ("007", 400, 10)]
RTTM = "".join(f"SPEAKER f 1 {start} {length} <NA> <NA> {who} <NA> <NA>\n" for who, start, length in TURNS)


def read(content, recordings=None, **settings):
    context = LabelContext("labels/s/007/20250304_0900.x", "America/Chicago", LabelSource(**settings), 60)
    return read_labels(content.encode() if isinstance(content, str) else content, context, recordings or {})


def spans(file):
    return [(mark.start_s - ZERO, mark.end_s - ZERO, mark.label) for mark in file.marks]


def table(header, first, second):
    return f"{header},label\n{first},quiet\n{second},conversation\n"


@pytest.mark.parametrize(
    ("content", "settings"),
    [
        (SHORT_GRID, {"start": START}),
        (SHORT_GRID.encode("utf-16"), {"start_in_name": "%Y%m%d_%H%M"}),
        (LONG_GRID, {"start": START, "clock_offset_s": 10}),
        (gzip.compress(ELAN.encode()), {"start": START, "tiers": "STATE"}),
        (AUDACITY, {"start": "2025-03-04T15:00:00Z"}),
        (AUDACITY, {"start": "recording", "recordings": {"raw/20250304_0900.csv.gz": ZERO, "raw/b.csv": 0}}),
        (table("onset,duration", "0,90", "90,510"), {"start": START}),
        (table("Start (ms),end_ms", "0,90000", "90000,600000"), {"start": START}),
        (table("start,end", "0:00,1:30", "1:30,10:00"), {"start": START, "time_unit": "m:s"}),
        (table("start,end", f"{ZERO}e3,{ZERO + 90}e3", f"{ZERO + 90}e3,{ZERO + 600}e3"), {}),
        (table("start,duration_min", f"{START},1.5", "2025-03-04T15:01:30Z,8.5"), {"start": "recording"}),
        (table("date,start,end", "4/3/25,9:00,9:01:30", "4/3/25,9:01:30,9:10 am"), {"date_order": "dmy"}),
        (table("start,end", "45720.375,45720.37604", "45720.37604,45720.38194"), {}),
        (table("date,start,end", "45720,0.375,0.376041667", "45720,0.376041667,0.381944444"), {}),
        (table("date,start,end", "45720,9:00,9:01:30", "45720,9:01:30,9:10"), {}),
        (TIMES_OF_DAY, {"start": "2025-03-04"}),
        (TIMES_OF_DAY, {"start_in_name": "%Y%m%d", "timezone": "America/New_York", "clock_offset_s": 3600}),
        (
            "Study\n\nParticipant;Von;Bis;Was\n7;0;90,0;Ruhe\n8;0;9;Ruhe\n;;;\n7;90;600;Gespräch\n7;1;2;?".encode(
                "cp1252"
            ),
            {
                "start": START,
                "columns": {"start": "von", "end": "bis", "label": "was"},
                "mapping": {"*": "ignore", "ruhe": "quiet", "gespräch": "Conversation"},
            },
        ),
    ],
)
def test_every_way_to_write_the_same_labels(content, settings):
    assert spans(read(content, **settings)) == EXPECTED


@pytest.mark.parametrize(
    ("content", "settings", "remedy"),
    [
        (AUDACITY, {}, 'start = "recording"'),
        (AUDACITY, {"start": "2025-03-04"}, "time of day"),
        (AUDACITY, {"start": "recording", "recordings": {"raw/a": 0, "raw/b": 1}}, "Rename it"),
        (AUDACITY, {"start": "2025-11-02 01:30"}, "repeat"),
        (AUDACITY, {"start": "2025-03-09 02:30"}, "skip"),
        (AUDACITY, {"start_in_name": "%Y-%m-%d"}, "start_in_name"),
        (SHORT_GRID[:-20], {"start": START}, "cut off"),
        (LONG_GRID[:-30], {"start": START}, "cut off"),
        (ELAN[:-30], {"start": START}, "cut off"),
        (ELAN, {"start": START}, "several tiers"),
        (ELAN, {"start": START, "tiers": ["stat"]}, "no tier 'stat'"),
        (RTTM, {"start": START}, "wearer ="),
        (RTTM, {"start": START, "wearer": "me"}, "none of its speakers"),
        (RTTM + RTTM.replace(" f ", " g "), {"start": START, "wearer": "007"}, "several recordings"),
        (TIMES_OF_DAY, {"start": START}, "time_unit"),
        (table("start,end", "23:00,23:30", "0:10,0:20"), {"start": "2025-03-04"}, "past midnight"),
        (table("date,start,end", "4/3/2025,9:00,9:01", "4/3/2025,9:01,9:10"), {}, "date_order"),
        (table("start,duration", f"{START},5", f"{START},5"), {}, "no unit"),
        (table("start (samples),end (samples)", "0,90", "90,600"), {"start": START}, "no unit of time"),
        (table("start,end", "0,90", "90,60"), {"start": START}, "ends before"),
        (table("start,end", "0,90", "90,"), {"start": START}, "line 3"),
        (table("start,end", "0,5,90,5", "90,5,600,5"), {"start": START}, "more cells"),
        (table("participant,start,end", "8,0,90", "8,90,600"), {"start": START}, "Move the file"),
        ("0,90,quiet\n", {"start": START}, "columns ="),
        ("0\t90\tconverstion\n", {"start": START}, "mapping ="),
        ("5\t5\tspeech\n", {"start": START}, "no length"),
    ],
)
def test_what_is_unclear_is_refused(content, settings, remedy):
    with pytest.raises(InputError, match=f"^labels/s/007/.*{remedy}"):
        require_belt_words(read(content, **settings))


def test_an_end_past_midnight():
    (mark,) = read("date,start,end,label\n2025-03-04,23:50,00:10,conversation").marks
    assert mark.end_s - mark.start_s == 1200


@pytest.mark.parametrize(("unlabelled", "between"), [("unknown", -1), ("quiet", 0)])
def test_turns_give_speaking_listening_and_conversation(unlabelled, between):
    file = read(RTTM, start=START, wearer="{participant}", unlabelled=unlabelled)
    labels = belt_labels([file], ZERO, 500)
    seconds = [5, 10, 27, 57, 69, 70, 210, 405, 410]
    assert labels.conversation[seconds].tolist() == [between, 1, 1, 1, 1, between, -1, 1, -1]
    assert labels.speaking[seconds].tolist() == [between, 1, 1, 0, 1, between, 0, 1, -1]


def test_labels_that_disagree_or_say_unknown_are_left_out():
    text = "0\t20\tconversation\n10\t40\tquiet\n25\t30\tunknown\n35\t38\tspeech\n"
    labels = belt_labels([read(text, start=START)], ZERO, 60)
    assert labels.conversation[[5, 15, 22, 27, 36]].tolist() == [1, -1, 0, -1, 0]
    assert labels.speaking[[5, 15, 22, 27, 36]].tolist() == [-1, -1, 0, -1, 1]
    assert labels.contradicted.sum() == 10


def test_marked_breaths():
    file = read("1\t2\tinhale\n2\t5\texhale\n5\t6\tinhale\n70\t71\tinhale\n", start=START)
    np.testing.assert_equal(belt_labels([file], ZERO, 60).breaths, [[1, 2, 5], [5, 6, np.nan]])


def test_later_settings_add_to_earlier_ones():
    sources = [
        LabelSource(start="recording", mapping={"a": "quiet"}),
        LabelSource(pattern="007/*", start_in_name="%Y%m%d", mapping={"b": "speech"}),
        LabelSource(pattern="*.eaf", clock_offset_s=5),
    ]
    merged = label_settings_for("labels/s/007/x.csv", sources)
    assert (merged.start, merged.clock_offset_s, merged.mapping) == (None, 0, {"a": "quiet", "b": "speech"})


@pytest.mark.skipif(not SAMPLES.exists(), reason="needs the shared samples")
@pytest.mark.parametrize(
    ("name", "tier", "count"),
    [
        ("textgrid/mary.TextGrid", "word", 4),
        ("textgrid/mary_longfile.TextGrid", "word", 4),
        ("textgrid/bobby_words.TextGrid", "word", 4),
        ("elan/sample_3.0.eaf.gz", "gestures", 1197),
        ("audacity/spinetail.txt", "*", 18),
        ("audacity/405_marron1_June_14_2016_69640887.audacity.txt", "*", 61),
    ],
)
def test_real_files(name, tier, count):
    assert len(read((SAMPLES / name).read_bytes(), start=START, tiers=tier).marks) == count


@pytest.mark.parametrize(
    ("header", "hour", "zone"),
    [
        ("start (UTC),end (UTC),label,x", 15, ""),
        ("start_utc,end_utc,label,x", 15, ""),
        ("start,end,label,timezone", 15, "UTC"),
        ("start,end,label,tz", 16, "Europe/Berlin"),
    ],
)
def test_a_zone_in_the_header_or_a_column_is_honoured(header, hour, zone):
    (mark,) = read(f"{header}\n2025-03-04 {hour}:00,2025-03-04 {hour}:10,quiet,{zone}").marks
    assert (mark.start_s, mark.end_s) == (ZERO, ZERO + 600)


def test_an_unclear_zone_needs_the_setting():
    content = "start (CST),end,label\n2025-03-04 09:00,2025-03-04 09:10,quiet"
    with pytest.raises(InputError, match="set timezone"):
        read(content)
    assert read(content, timezone="America/Chicago").marks[0].start_s == ZERO
