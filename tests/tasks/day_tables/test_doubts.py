import pyarrow as pa
import pytest

from breathtalk.tasks.day_tables.doubts import calibration_gaps, is_implausible


@pytest.mark.parametrize(
    ("usable", "conversation", "speaking", "expected"),
    [
        (600, 590, 200, True),
        (600, 450, 200, False),
        (60, 60, 40, False),  # a visit to the laboratory
        (600, None, 400, True),  # an accelerometer
        (0, None, None, False),
    ],
)
def test_a_long_day_of_talk_throughout_is_implausible(usable, conversation, speaking, expected):
    day = {"usable_minutes": usable, "conversation_minutes": conversation, "speaking_minutes": speaking}
    assert is_implausible(day) is expected


def test_a_sites_gap_is_weighted_by_usable_time():
    daily = pa.table(
        {
            "site": ["far", "far", "far", "near", "near"],
            "usable_minutes": [300.0, 100, 0, 990, 10],
            "conversation_percent": [40.0, 20, None, 30, 90],
            "lab_conversation_percent": [30.0, 20, None, 31, 10],
        }
    )
    [sentence] = calibration_gaps(daily).values()
    assert "At far," in sentence and "8 percentage points above" in sentence
    assert not calibration_gaps(daily.slice(2, 1))
