"""`study.toml`. Each stage's settings are a section, so a stage reruns only when its own change."""

from breathtalk.schemas.settings.study import SiteSettings, StudySettings

__all__ = ["SiteSettings", "StudySettings"]
