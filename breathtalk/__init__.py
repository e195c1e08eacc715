"""Daily conversation statistics for a cohort, from chest respiration belts."""
