"""Quality screening: for each second, whether it can be judged, and if not, why."""

from breathtalk.tasks.quality.screening import screen, without_noise

__all__ = ["screen", "without_noise"]
