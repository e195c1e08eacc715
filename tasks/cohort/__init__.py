"""From days to a cohort's estimates. The participant is the unit, and sensors are never pooled."""
