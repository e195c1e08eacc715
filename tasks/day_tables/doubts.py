"""Results in `daily` that a reader should check before relying on them."""

from typing import Any

import pyarrow as pa

from breathtalk.schemas.tables.day import IMPLAUSIBLE_AFTER_HOURS, IMPLAUSIBLE_SHARES

_NOTABLE_GAP = 5.0  # percentage points
_MOST_BORDERLINE_PERCENT = 25.0  # chosen on the public `train` split: see benchmarks/fitting.py
_OF_GAPS = ("usable_minutes", "conversation_percent", "lab_conversation_percent")
# All that `calibration_gaps` and `adapted_sites` read of `daily`.
CALIBRATION_COLUMNS = ("site", "sensor", "calibration_id", *_OF_GAPS)


def is_implausible(daily: dict[str, Any]) -> bool:
    """Whether a day holds more talk than people do, as when someone's quiet breathing looks like speech."""
    usable = daily["usable_minutes"]
    if usable < 60 * IMPLAUSIBLE_AFTER_HOURS:
        return False
    return any((daily[name] or 0) > share * usable for name, share in IMPLAUSIBLE_SHARES.items())


def misreading(usable_minutes: float, conversation_percent: float, borderline_percent: float) -> str | None:
    """Why a person's share of conversation is probably far off, if it is, from all their days together.

    A cause has no figures, which would make it a new finding every night.
    """
    if usable_minutes < 60 * IMPLAUSIBLE_AFTER_HOURS:
        return None
    if conversation_percent > 100 * IMPLAUSIBLE_SHARES["conversation_minutes"]:
        return "Nearly all their time is called conversation. Their quiet breathing may look like talk."
    if borderline_percent > _MOST_BORDERLINE_PERCENT:
        return "Much of their time lies near the threshold. They may say little, or be restless when silent."
    return None


def misread_people(daily: pa.Table) -> dict[tuple[str, str], str]:
    """The `misreading` of each person who has one, by site and participant."""
    percents = ["conversation_percent", "borderline_percent"]
    if "borderline_percent" not in daily.column_names:  # an earlier release published the table
        return {}
    days = daily.select(["site", "participant", "usable_minutes", *percents]).drop_null().to_pandas()
    days[percents] = days[percents].mul(days.usable_minutes, axis=0)
    causes = {}
    for person, minutes, conversation, borderline in days.groupby(["site", "participant"]).sum().itertuples():
        if cause := misreading(minutes, conversation / minutes, borderline / minutes):
            causes[person] = cause
    return causes


def calibration_gaps(daily: pa.Table) -> dict[str, str]:
    """A sentence for each site whose calibration moves its share of conversation by over five points."""
    days = daily.select(["site", *_OF_GAPS]).drop_null().to_pandas()
    moved = (days.conversation_percent - days.lab_conversation_percent) * days.usable_minutes
    gaps = moved.groupby(days.site).sum() / days.usable_minutes.groupby(days.site).sum()
    sentences = {}
    for site, gap in gaps[gaps.abs() > _NOTABLE_GAP].items():
        side = "above" if gap > 0 else "below"
        sentences[site] = (
            f"At {site}, the calibrated share of conversation is {abs(gap):.0f} percentage points {side} "
            "the laboratory model's."
        )
    return sentences


def adapted_sites(daily: pa.Table) -> dict[str, bool]:
    """For each site with a belt's days, whether the model was calibrated to it."""
    days = daily.select(["site", "sensor", "calibration_id"]).to_pandas()
    ids = days[days.sensor == "belt"].groupby("site").calibration_id.first().fillna("")
    return {str(site): found.startswith("adapted") for site, found in ids.items()}
