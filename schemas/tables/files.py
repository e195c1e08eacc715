"""The table of raw files."""

from breathtalk.schemas.tables.table import Column, Table

FILES = Table(
    "files",
    "a raw file",
    (
        Column("site", "text", "The site's name; null for a file outside any site.", nullable=True),
        Column("participant", "text", "The participant's id; null for a file outside any.", nullable=True),
        Column("path", "text", "Where the file is, relative to the study."),
        Column("checksum", "text", "A digest of the file's content.", nullable=True),
        Column("size_bytes", "integer", "The file's size.", "bytes", nullable=True, minimum=0),
        Column("format", "text", "The format it was read as.", nullable=True),
        Column("start_time", "instant", "Its first sample.", nullable=True),
        Column("end_time", "instant", "Its last sample.", nullable=True),
        Column("status", "text", "What became of it.", categories=("ok", "failed", "ignored", "missing")),
        Column("message", "text", "Why it failed or was ignored, or a warning.", nullable=True),
    ),
)
