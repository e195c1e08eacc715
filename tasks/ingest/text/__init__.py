"""Bytes to cells: where the table of a text file is, its rows, and their numbers."""
