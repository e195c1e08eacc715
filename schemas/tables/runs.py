"""The tables that trace results to raw files and runs. All but `files` depend on a study's history."""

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
        Column(
            "message",
            "text",
            "Why it failed or was ignored, how it was read, and any warning.",
            nullable=True,
        ),
        Column("warning", "text", "What was lost or is in doubt, and the remedy; else null.", nullable=True),
    ),
)

TIMED_PHASES = ("ingest", "measure", "calibrate", "classify")
RUN_STATUSES = ("completed", "partly_failed", "failed", "interrupted")


def _count(name: str, meaning: str, nullable: bool = False) -> Column:
    return Column(name, "integer", meaning, nullable=nullable, minimum=0)


RUNS = Table(
    "runs",
    "a run that had something to do",
    (
        Column("run_id", "text", "The run's id, which is also its name in Prefect."),
        Column("command", "text", "What started it, such as run or adapt."),
        Column("status", "text", "How it ended.", categories=RUN_STATUSES),
        Column("started_at", "instant", "When it began."),
        Column(
            "finished_at", "instant", "When it failed or began to publish; null if killed.", nullable=True
        ),
        Column("host", "text", "The machine that directed it."),
        Column("breathtalk_version", "text", "The version of breathtalk."),
        Column("versions", "text", "The versions of its stages, Python and the main libraries, as JSON."),
        Column("settings", "text", "The settings with their defaults, as JSON; no storage or webhook."),
        Column("model_id", "text", "The model in use."),
        Column("inputs_digest", "text", "A digest of every raw file's path and checksum."),
        _count("raw_files", "Files in raw/."),
        _count("files_read", "Files that it read."),
        _count("days_measured", "Days that it measured."),
        _count("days_classified", "Days that it classified, and days of sound."),
        _count(
            "failures",
            "Files, days and calibrations that stood failed, and unacknowledged, at its end.",
            nullable=True,
        ),
        *(Column(f"{p}_s", "number", f"Time in the {p} phase.", "s", minimum=0) for p in TIMED_PHASES),
    ),
)

PROVENANCE = Table(
    "provenance",
    "a raw file's part in a row of `daily` or `daily_activities`",
    (
        Column("site", "text", "The site's name."),
        Column("participant", "text", "The participant's id."),
        Column("date", "date", "The participant-day."),
        Column("path", "text", "The file, as in `files`."),
        Column("checksum", "text", "The file's SHA-256 when it was read."),
        Column("run_id", "text", "The run that made the day's rows, as in `runs`."),
    ),
)
