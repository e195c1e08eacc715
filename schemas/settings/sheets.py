"""`[sheets.NAME]`: a study's own way of writing one of its sheets, such as diary.csv."""

from typing import Literal

from pydantic import ConfigDict, Field

from breathtalk.schemas.settings.section import Section

SheetName = Literal["participants", "diary", "excluded_days", "fitting", "labels", "events", "acknowledged"]


class SheetSettings(Section):
    """How one sheet differs from what breathtalk knows."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # codes are often numbers

    columns: dict[str, str] = Field(
        default={},
        description='Your own headers in the sheet NAME.csv, such as `{ participant = "record" }`.',
    )
    words: dict[str, tuple[str, ...]] = Field(
        default={},
        description='Your own words or codes for activities or labels, such as `{ sleep = ["Schlaf", 1] }`.',
    )
    missing: tuple[str, ...] = Field(
        default=(), description="Your own codes for a missing value, such as `[999]`."
    )
