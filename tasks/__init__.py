"""The science, a stage per module: arrays and tables in, arrays and tables out."""
