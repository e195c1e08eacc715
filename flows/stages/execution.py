"""Units of work, the executors that carry them out, and what is done about their faults."""

import errno
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

from breathtalk.catalog.store import DamagedItemError, Fault, Record
from breathtalk.schemas.errors import BreathtalkError, StoredDataError, is_remote_fault
from breathtalk.schemas.settings import RunSettings

Work = Callable[[], Record]
LONG_UNIT = 10.0  # the size of a unit that reads many days

_LASTING = (FileNotFoundError, PermissionError, IsADirectoryError, NotADirectoryError)


@dataclass(frozen=True)
class Step:
    """Anything with a progress bar: a stage's work, or other work of a command."""

    name: str  # for Dask's dashboard
    title: str


OnProgress = Callable[[Step, int, int], None]  # units finished, and units in all


@dataclass(frozen=True, slots=True)
class Unit:
    """Work that the ledger keeps track of, and that has a time limit."""

    inputs: dict[str, str]  # fingerprints, under names that tell a user why the unit is redone
    work: Work  # picklable and idempotent: it takes paths and returns a small record
    size: float = 1.0  # multiplies its time limit

    def __call__(self) -> Record:
        return self.work()


Units = dict[str, Unit]
# Given a stage's name, it attempts every job, and yields each one's name and record in any order.
Executor = Callable[[str, Mapping[str, Work]], Iterator[tuple[str, Record]]]


def no_progress(step: Step, finished: int, total: int) -> None:
    """Show nothing."""


def execute_in_process(stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
    """An executor that needs no cluster: it does one job after another, in this process."""
    for name, work in jobs.items():
        yield name, attempt(work)


def retrying(executor: Executor, settings: RunSettings) -> Executor:
    """Try again what met a passing fault, once the rest is done, so that no worker sits waiting."""

    def execute(stage: str, jobs: Mapping[str, Work]) -> Iterator[tuple[str, Record]]:
        for retry in range(settings.retries + 1):
            again = {}
            for name, record in executor(stage, jobs):
                if record.fault == "full disk":  # not the unit's fault, so its day must not leave the tables
                    raise StoredDataError(
                        "A disk is full: the outputs' or the temporary folder's. Free some space and run "
                        f"again; finished work is kept. ({record.error})"
                    )
                if record.fault == "passing" and retry < settings.retries:
                    again[name] = jobs[name]
                else:
                    yield name, record
            if not again:
                return
            jobs = again
            time.sleep(settings.retry_delay_s * 2**retry)

    return execute


def attempt(work: Work) -> Record:
    """Turn a failure into a record, so that one bad file or day never stops the rest."""
    try:
        return work()
    except DamagedItemError as error:
        return Record(error=str(error), retry=True, fault="damage")
    except BreathtalkError as error:
        cause = error.__cause__
        by_system = isinstance(cause, OSError) and cause.errno is not None  # not by the file's content
        return Record(error=str(error), retry=by_system, fault=fault_of(cause) if by_system else None)
    except Exception as error:
        logging.getLogger(__name__).debug("A unit of work failed", exc_info=True)
        return unexpected_failure(error)


def unexpected_failure(error: BaseException) -> Record:
    """The record of a unit that met an error which is not the user's to mend."""
    message = f"{type(error).__name__}: {error}. The next run tries again."
    return Record(error=message, retry=True, fault=fault_of(error))


def fault_of(error: BaseException | None) -> Fault | None:
    """Say what a run can do about an error. None if trying again at once wouldn't help."""
    if isinstance(error, OSError) and error.errno in (errno.ENOSPC, errno.EDQUOT):
        return "full disk"
    if isinstance(error, OSError | MemoryError) or is_remote_fault(error):
        return None if isinstance(error, _LASTING) else "passing"
    return None
