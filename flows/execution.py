"""Units of work, and the executors that carry them out."""

import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Protocol

from breathtalk.catalog.ledger import Record
from breathtalk.catalog.work_store import DamagedItemError
from breathtalk.schemas.errors import BreathtalkError

Work = Callable[[], Record]


@dataclass(frozen=True)
class Unit:
    inputs: dict[str, str]  # fingerprints, under names that tell a user why the unit is redone
    work: Work  # picklable and idempotent: it takes paths and returns a small record


class Executor(Protocol):
    def __call__(self, stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        """Attempt every job, and yield its name and record in any order."""


def execute_in_process(stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
    return ((name, attempt(work)) for name, work in jobs.items())


def attempt(work: Work) -> Record:
    """Turn a failure into a record, so that one bad file or day never stops the rest."""
    try:
        return work()
    except BreathtalkError as error:
        return Record(error=str(error), retry=isinstance(error, DamagedItemError))
    except Exception as error:
        logging.getLogger(__name__).debug("A unit of work failed", exc_info=True)
        return unexpected_failure(error)


def unexpected_failure(error: BaseException) -> Record:
    return Record(error=f"{type(error).__name__}: {error}. The next run tries again.", retry=True)
