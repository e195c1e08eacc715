"""Prefect flows, planning, the Dask fan-out and the per-day chain."""
