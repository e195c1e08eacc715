"""Breath detection."""

from breathtalk.tasks.breaths.detection import detect_breaths

__all__ = ["detect_breaths"]
