"""The columns that identify people and days, and those that hold their measures."""

from typing import Any

from breathtalk.schemas.tables.participants import MEASURES

PERSON = ["site", "participant"]
PERSON_SENSOR = [*PERSON, "sensor"]  # somebody who wore two sensors counts once for each
OCCASION = "occasion"  # numbers the groups, where a person's visits can be in different ones
SENSOR_DAY = [*PERSON_SENSOR, "date"]

MEASURE_NAMES = [measure.name for measure in MEASURES]

Row = dict[str, Any]  # of a result, by column
