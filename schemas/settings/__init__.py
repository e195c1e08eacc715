"""`study.toml`. Each stage's settings are a section, so a stage reruns only when its own change."""

from breathtalk.schemas.settings.sites import SiteSettings, Trip
from breathtalk.schemas.settings.study import StudySettings
from breathtalk.schemas.settings.unattended import (
    RunSettings,
    StorageSettings,
    WebhookFormat,
    WebhookSettings,
)

__all__ = [
    "RunSettings",
    "SiteSettings",
    "StorageSettings",
    "StudySettings",
    "Trip",
    "WebhookFormat",
    "WebhookSettings",
]
