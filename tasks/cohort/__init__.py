"""From participant-days to estimates for a cohort. The participant is the unit, and sensors are never pooled."""
