"""How to read one file outside a run, as `inspect` and a replay do."""

from pathlib import Path

from breathtalk.catalog.study import SETTINGS_FILE, open_study
from breathtalk.flows.plan.days import calendar_of
from breathtalk.schemas.errors import SettingsError
from breathtalk.schemas.signals import Polarity
from breathtalk.schemas.text import plain_id
from breathtalk.schemas.text.zones import known_zone
from breathtalk.tasks.days import Calendar
from breathtalk.tasks.ingest import IngestContext


def place_file(path: Path, timezone: str | None) -> tuple[IngestContext, str | None, Polarity]:
    """Find the settings for a file: its study's if it lies under a site in raw/, or else the defaults.

    Returns:
        The context to read it in, its site if it has one, and that site's polarity.
    """
    try:
        timezone = timezone and known_zone(timezone)
    except ValueError as error:
        raise SettingsError(f"--timezone: {error}") from None
    for home in path.parents[3:]:
        relative = path.relative_to(home)
        raw, site, participant, *_ = relative.parts
        if raw != "raw" or not (home / SETTINGS_FILE).is_file():
            continue
        study = open_study(home)
        settings = study.settings
        if own := settings.sites.get(site):
            calendar = Calendar(timezone) if timezone else calendar_of(study, site, plain_id(participant))
            context = IngestContext(
                relative.as_posix(),
                calendar.home,
                settings.day_starts_at,
                settings.ingest,
                own.sources,
                calendar.trips,
            )
            return context, site, own.polarity
    return IngestContext(path.as_posix(), timezone or "UTC"), None, "auto"
