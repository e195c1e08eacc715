"""Settings that a file lacks, and reading it anyway with stand-ins for them."""

import json
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

from breathtalk.schemas.errors import InputError
from breathtalk.schemas.settings.sources import SourceSettings
from breathtalk.tasks.ingest.context import IngestContext

T = TypeVar("T")


@dataclass(frozen=True)
class WantedSetting:
    """A source setting that would settle what a file leaves open.

    >>> print(WantedSetting("date_order", "dmy or mdy", "day first, or month first", stand_in="dmy"))
    date_order = "dmy" or date_order = "mdy" (day first, or month first)
    """

    setting: str
    example: str | int  # a likely value, or a blank to fill in
    hint: str
    stand_in: str | int | None = None  # a valid value, where the example is a blank

    @property
    def line(self) -> str:
        """As it is written in study.toml."""
        return f"{self.setting} = {json.dumps(self.example, ensure_ascii=False)}"

    def __str__(self) -> str:
        choices = str(self.example).split(" or ") if self.stand_in else [self.example]
        lines = [replace(self, example=choice).line for choice in choices]
        return f"{' or '.join(lines)} ({self.hint})"


class MissingSetting(InputError):
    """A file doesn't say enough to be read. The setting `wanted` would."""

    def __init__(self, message: str, wanted: WantedSetting) -> None:
        super().__init__(message, wanted)  # both, so that it can be pickled
        self.wanted = wanted

    def __str__(self) -> str:
        return self.args[0]


def with_setting(context: IngestContext, setting: str, value: object) -> IngestContext:
    """The context with one more source setting, which outranks the study's."""
    added = SourceSettings.model_validate({setting: value})
    return replace(context, sources=(*context.sources, added))


def try_with_stand_ins(
    attempt: Callable[[IngestContext], T],
    context: IngestContext,
    may_stand_in: Callable[[WantedSetting], bool] = lambda wanted: True,
) -> tuple[T, list[WantedSetting]]:
    """Read a file despite missing settings, by trying again with a stand-in for each that it asks for.

    Args:
        attempt: Reads the file with the context that it is given.
        context: That of the first attempt.
        may_stand_in: Whether a setting may be made up.

    Returns:
        The result of the attempt that succeeded, and the settings that had stand-ins in it.

    Raises:
        InputError: That of the last attempt, if no stand-in can help it.
    """
    stood_in: list[WantedSetting] = []
    while True:
        try:
            return attempt(context), stood_in
        except MissingSetting as error:
            wanted = error.wanted
            if wanted in stood_in or not may_stand_in(wanted):
                raise
        stood_in.append(wanted)
        context = with_setting(context, wanted.setting, wanted.stand_in or wanted.example)
