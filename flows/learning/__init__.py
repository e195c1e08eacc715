"""Flows that learn from a study: `train`, `evaluate` and `adapt`."""
