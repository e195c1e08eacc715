"""Cells to instants: all that ingest knows about starts, notations, zones, order and clocks."""
