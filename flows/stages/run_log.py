"""A run's row in the `runs` table."""

import json
import platform
import secrets
import socket
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Collection
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from breathtalk.catalog.model_choice import BELT_MODEL
from breathtalk.catalog.storage import fingerprint
from breathtalk.catalog.store import Record
from breathtalk.flows.plan.planning import Plan
from breathtalk.flows.plan.records import MEASUREMENTS, READINGS
from breathtalk.schemas.tables.runs import TIMED_PHASES

RUNS_SECTION = "runs"  # of the ledger
_LIBRARIES = ("numpy", "scipy", "numba", "pandas", "pyarrow", "zarr", "scikit-learn", "dask", "prefect")
_MAY_HOLD_SECRETS = {"storage", "webhook"}


class RunLog:
    """One run's row. It says `interrupted` from the start, since a killed run has no last word."""

    def __init__(
        self,
        plan: Plan,
        command: str,
        versions: dict[str, str],
        classifying: Collection[str],
        count_failures: Callable[[], int],
    ) -> None:
        """Begin a run's log. It gets a row only once it is opened.

        Args:
            plan: The study, whose ledger keeps the row.
            command: What started the run.
            versions: Of breathtalk and its stages.
            classifying: The names of the stages whose units count as days classified.
            count_failures: Tells how many files, days and calibrations stand failed.
        """
        self._plan, self._command, self._versions = plan, command, versions
        self._classifying, self._count_failures = classifying, count_failures
        self._started_s = time.time()
        self.id = f"{datetime.fromtimestamp(self._started_s, UTC):%Y%m%dT%H%M%SZ}-{secrets.token_hex(3)}"
        self.settings = plan.study.settings  # a command that works with other settings than it plans says so
        self.done: Counter[str] = Counter()  # units attempted, by the name of their stage
        self.seconds: dict[str, float] = defaultdict(float)  # by phase
        self.has_row = False
        self.is_open = False

    def open(self) -> None:
        """Give the run its row, and save that now, because the first unit may take long."""
        self._put("interrupted", finished_at=None, failures=None)
        self._plan.ledger.save()

    def close(self, status: str | None = None) -> None:
        """Note how the run ended. Without a status, the failures decide it. The caller saves the ledger."""
        failures = self._count_failures()
        if status is None:
            status = "partly_failed" if failures else "completed"
        self._put(status, time.time(), failures)

    def _put(self, status: str, finished_at: float | None, failures: int | None) -> None:
        plan = self._plan
        libraries = {"python": platform.python_version()} | {name: version(name) for name in _LIBRARIES}
        row = {
            "run_id": self.id,
            "command": self._command,
            "started_at": self._started_s,
            "host": socket.gethostname(),
            "breathtalk_version": self._versions["breathtalk"],
            "versions": json.dumps(self._versions | libraries),
            "settings": self.settings.without_people(plan.raw.withdrawn).model_dump_json(
                exclude=_MAY_HOLD_SECRETS
            ),
            "model_id": plan.model(BELT_MODEL).id,
            "inputs_digest": fingerprint(plan.raw.checksums()),
            "raw_files": len(plan.raw.files),
            "files_read": self.done[READINGS.name],
            "days_measured": self.done[MEASUREMENTS.name],
            "days_classified": sum(self.done[name] for name in self._classifying),
            **{f"{phase}_s": round(self.seconds[phase], 3) for phase in TIMED_PHASES},
            "status": status,
            "finished_at": finished_at,
            "failures": failures,
        }
        plan.record(RUNS_SECTION, self.id, Record(facts=row))
        self.has_row = True
        self.is_open = finished_at is None


def run_rows(plan: Plan) -> list[dict[str, Any]]:
    """The rows of the `runs` table, oldest first."""
    rows = [record.facts for record in plan.ledger[RUNS_SECTION].values()]
    return sorted(rows, key=lambda row: row["started_at"])
