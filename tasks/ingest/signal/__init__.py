"""Values to a grid: cleaned, resampled to 25 Hz, laid out as days, and merged."""
