"""The steps of a run. Each is handed its sensors and a way to run units, never the pipeline."""
