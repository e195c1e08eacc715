"""`[[sites.NAME.sources]]` and `.labels`: what the raw or label files that match a pattern don't say."""

from collections.abc import Sequence
from datetime import date, datetime
from fnmatch import fnmatchcase
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PositiveInt, field_validator, model_validator

from breathtalk.schemas.settings.section import Section, TimeZone
from breathtalk.schemas.signals import KnownPolarity
from breathtalk.schemas.text import dates, plain_id

Place = PositiveInt | str  # a column's or channel's number from 1, or its name
TimeUnit = Literal["s", "ms", "us", "ns", "min", "excel"]


def _start(given: object) -> datetime | date | None:
    # pydantic would take a bare date as midnight, and a number as seconds since 1970.
    if given is None or isinstance(given, date):
        return given
    text = str(given)
    parse = dates.parse_date if dates.parse_time_of_day(text) is None else dates.parse_datetime
    if (start := parse(text, dates.settle_date_order([text]))) is None:
        raise ValueError(f'{given!r} is not a start. Write it like "2025-03-04 09:30:00".')
    return start


def _whole_date(layout: str) -> str:
    has_date = "%y" in layout.lower() and ("%d" in layout or "%j" in layout)
    if not has_date and "%s" not in layout:
        raise ValueError(f'{layout!r} holds no whole date. Write it like "%Y%m%d_%H%M%S".')
    return layout


class SourceColumns(Section):
    """Which of a raw file's columns holds what, where its header doesn't say."""

    time: Place | None = Field(default=None, description="The column of times, by name or number from 1.")
    date: Place | None = Field(default=None, description="The column of dates, where times have none.")
    acc_x: Place | None = Field(default=None, description="The accelerometer's first column or channel.")
    acc_y: Place | None = Field(default=None, description="The accelerometer's second column or channel.")
    acc_z: Place | None = Field(default=None, description="The accelerometer's third column or channel.")


class SourceSettings(Section):
    """`[[sites.NAME.sources]]`: how to read the raw files that match a pattern."""

    pattern: str = Field(
        default="*",
        description="The raw files that this applies to: a name such as *.edf, or with folders, such as "
        "007/*. Where several tables match, later ones add to and override earlier ones.",
    )
    ignore: bool = Field(default=False, description="Skip these files: they are not recordings.")
    sound: bool = Field(
        default=False,
        description="If true, these WAV files are a throat microphone's, whatever their rate and name. If "
        "written as false, they are a belt's. If left out, their rate and name decide.",
    )
    channel: Place | None = Field(
        default=None, description="The belt's or microphone's channel or column, by name or number from 1."
    )
    columns: SourceColumns = Field(
        default_factory=SourceColumns, description="The other columns, where their names don't say."
    )
    polarity: KnownPolarity | None = Field(
        default=None, description="Which way these files' belt goes on inhaling, if the site's is auto."
    )
    rate_hz: float | None = Field(
        default=None,
        ge=4,
        le=5000,
        description="Samples a second, from 4 to 5,000. It replaces a header's rate, but not usable times "
        "in the file.",
    )
    accelerometer_unit: Literal["g", "mg", "m/s2"] | None = Field(
        default=None, description="The accelerometer's unit, if it has one."
    )
    counts_per_g: float | None = Field(
        default=None, gt=0, description="The accelerometer's counts in 1 g, if it has no unit."
    )
    counts_at_zero_g: float | None = Field(
        default=None, description="The accelerometer's count at 0 g. If unset, it is the device's, or 0."
    )
    time_unit: TimeUnit | None = Field(
        default=None, description="The unit of numeric times; excel is days since 1900, on the local clock."
    )
    decimal_mark: Literal[".", ","] | None = Field(
        default=None, description="The decimal mark, where numbers such as 1,234 leave it in doubt."
    )
    date_order: dates.DateOrder | None = Field(
        default=None, description="The order of day, month and year in dates such as 03/04/2025."
    )
    timezone: TimeZone | None = Field(
        default=None, description="The zone of the device's clock, if it isn't the participant's."
    )
    start: datetime | date | None = Field(
        default=None,
        description="When the recording began. Relative times count from it. For a file with times of day, "
        "give a date alone. It replaces the start in a file's header.",
    )
    start_in_name: Annotated[str, AfterValidator(_whole_date)] | None = Field(
        default=None,
        description="The start as the file's name or folder holds it, such as %Y%m%d_%H%M%S, or %s for "
        "seconds since 1970 UTC.",
    )
    start_marks: Literal["time-zero", "first-sample"] | None = Field(
        default=None,
        description="In a table with times, the moment that `start` gives: the table's time zero, or its "
        "first sample. Use first-sample for a device's uptime, or a clock that was never set. If unset, it "
        "is time-zero, and a first sample far from zero gives a warning.",
    )
    clock_offset_s: float = Field(
        default=0.0, description="Seconds added to every time in these files, to correct the device's clock."
    )

    @field_validator("start", mode="wrap")
    @classmethod
    def _read_start(cls, given: Any, _: object) -> object:
        return _start(given)

    @model_validator(mode="after")
    def _refuse_rivals(self) -> Self:
        for first, second in _RIVALS:
            if getattr(self, first) and getattr(self, second):
                raise ValueError(f"both {first} and {second} are set. Keep one.")
        return self


_RIVALS = (("start", "start_in_name"), ("accelerometer_unit", "counts_per_g"))


class FileSettings(SourceSettings):
    """All that applies to one file: equal for as long as the file would be read alike."""

    for_members: tuple[SourceSettings, ...] = ()  # of an archive, whose names aren't known until it is read
    never_sound: bool = False  # `sound = false` was written, which says more than leaving it out


def settings_for(relative_path: str, sources: Sequence[SourceSettings]) -> FileSettings:
    """The settings of one raw file. Its path may begin at the study, at raw/ or at the site."""
    merged: dict[str, Any] = {}
    columns: dict[str, Place] = {}
    for source in sources:
        if matches(relative_path, source.pattern):
            for pair in _RIVALS:
                if source.model_fields_set.intersection(pair):
                    merged |= dict.fromkeys(pair)
            merged |= {name: getattr(source, name) for name in source.model_fields_set - {"pattern"}}
            columns |= source.columns.model_dump(exclude_none=True)
    members = tuple(sources) if relative_path.lower().endswith(".zip") else ()
    derived = {"columns": columns, "for_members": members, "never_sound": merged.get("sound") is False}
    return FileSettings(**merged | derived)


def matches(relative_path: str, pattern: str) -> bool:
    """Whether a file fits a pattern, whatever its case and `.gz`. An archive's holds for its members."""
    pattern = plain_id(pattern).lower().replace("\\", "/").replace("**/", "*").removeprefix("./")
    if pattern.endswith("/"):
        pattern += "*"
    parts = plain_id(relative_path).lower().split("/")
    ends = [end for end, part in enumerate(parts, 1) if end == len(parts) or part.endswith(".zip")]
    tails = ["/".join(parts[start:end]) for end in ends for start in range(end)]
    tails = [tail for tail in tails if "/" in pattern or "/" not in tail]
    return any(fnmatchcase(name, pattern) for tail in tails for name in (tail, tail.removesuffix(".gz")))


class LabelColumns(Section):
    """Which of a label file's columns holds what, where its header doesn't say."""

    start: str | None = Field(default=None, description="The column of start times.")
    end: str | None = Field(default=None, description="The column of end times.")
    duration: str | None = Field(default=None, description="The column of lengths, where there is no end.")
    date: str | None = Field(default=None, description="The column of dates, where times have none.")
    label: str | None = Field(default=None, description="The column of labels.")
    tier: str | None = Field(default=None, description="The column of tiers or speakers.")


class LabelSource(Section):
    """`[[sites.NAME.labels]]`: how to read the label files that match a pattern."""

    pattern: str = Field(
        default="*",
        description="The label files that this applies to, such as *.TextGrid or 007/*. Where several tables "
        "match, later ones add to and override earlier ones.",
    )
    ignore: bool = Field(default=False, description="Skip these files: they are not labels.")
    sensor: Literal["belt", "accelerometer", "throat"] | None = Field(
        default=None, description="The one sensor that these files are for; else they are for all."
    )
    start: datetime | date | Literal["recording"] | None = Field(
        default=None,
        description='What relative times count from: a date and time, or "recording" for the first sample of '
        "the raw file of the same name (or of the participant's only one). A date alone for times of day.",
    )
    start_in_name: Annotated[str, AfterValidator(_whole_date)] | None = Field(
        default=None, description="The start as the file's name holds it, such as %Y%m%d_%H%M%S."
    )
    clock_offset_s: float = Field(default=0.0, description="Seconds added to every label's times.")
    date_order: dates.DateOrder | None = Field(
        default=None, description="The order of day, month and year in dates such as 03/04/2025."
    )
    timezone: TimeZone | None = Field(
        default=None, description="The zone of the labels' clock, if it isn't the participant's."
    )
    time_unit: Literal["s", "ms", "min", "h:m:s", "m:s"] | None = Field(
        default=None, description="The unit of a table's relative times and lengths, if its header has none."
    )
    columns: LabelColumns = Field(
        default_factory=LabelColumns, description="A table's columns, where their names don't say."
    )
    tiers: tuple[str, ...] = Field(
        default=(), description="Tiers or speakers to read. {participant} stands for the id, * for any text."
    )
    wearer: str | None = Field(
        default=None,
        description="In a file of speaker turns, the participant's tier or speaker; may hold {participant}.",
    )
    mapping: dict[str, str] = Field(
        default={},
        description='The file\'s own labels, each with what it means, such as `{ talking = "speaking" }`. * '
        "stands for any text.",
    )
    coder: str | None = Field(
        default=None, description="Who labelled these files, where two coders labelled the same time."
    )
    unlabelled: Literal["unknown", "quiet"] = Field(
        default="unknown", description="What the time between a file's labels means."
    )

    @field_validator("start", mode="wrap")
    @classmethod
    def _read_start(cls, given: Any, _: object) -> object:
        return given if given == "recording" else _start(given)

    @field_validator("tiers", mode="before")
    @classmethod
    def _accept_one(cls, given: object) -> object:
        return (given,) if isinstance(given, str) else given

    @model_validator(mode="after")
    def _require_one_start(self) -> Self:
        if self.start and self.start_in_name:
            raise ValueError("both start and start_in_name are set. Keep one.")
        return self


def label_settings_for(path: str, sources: Sequence[LabelSource]) -> LabelSource:
    """The settings of one label file: all tables whose pattern matches it, later over earlier."""
    merged: dict[str, Any] = {}
    for source in sources:
        if matches(path, source.pattern):
            given = {name: getattr(source, name) for name in source.model_fields_set}
            if given.keys() & {"start", "start_in_name"}:
                merged |= {"start": None, "start_in_name": None}
            columns = merged.get("columns", {}) | source.columns.model_dump(exclude_none=True)
            merged |= given | {"columns": columns, "mapping": merged.get("mapping", {}) | source.mapping}
    return LabelSource(**merged)
