"""Spoil a sound file of each format and sheet at random, and check that each is read or clearly refused.

    python benchmarks/fuzz.py [--cases 300] [--seed 0] [--only edf,wfdb] [--keep FOLDER]

Each case gets one to three changes: a byte, a binary or written number made extreme, a cut, a repeat, or a
stray character. In a zip, a workbook or a gzip file, most changes are made to what is packed. Cases are read
in a child process, each with 10 s of processor time, 1 GB of memory and 500 MB for any one temporary file.

A fault is any other end than a result or one of breathtalk's own errors: another exception, a crash, a cap
that is reached, a Python warning, or a value on the grid that isn't finite. The exit status is then 1.
This shows that bad input is survived. It can't show that what is read from it is right. It needs Linux.

With --cases 150 and seed 0, the 42 kinds of file give 6,300 cases: 3,585 read, 2,715 refused and no fault.
The slowest takes 2.1 s, and the largest 358 MB. The faults that this seed once found are mended, so another
seed is a harder test.
"""

import argparse
import gzip
import io
import json
import os
import random
import re
import resource
import signal
import struct
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import IO

import fuzz_samples
import numpy as np
from fuzz_samples import Sample

from breathtalk.catalog.storage import Folder
from breathtalk.catalog.study import open_study
from breathtalk.catalog.study.acknowledgements import read_acknowledgements
from breathtalk.catalog.study.diary import read_diary, read_exclusions
from breathtalk.catalog.study.events import read_events
from breathtalk.catalog.study.fitting import read_fittings
from breathtalk.catalog.study.label_sheet import read_label_sheet, read_sound_times
from breathtalk.catalog.study.participants_sheet import read_participants
from breathtalk.catalog.study.settings_file import read_settings
from breathtalk.schemas.errors import BreathtalkError
from breathtalk.schemas.settings.sources import LabelSource, SourceSettings
from breathtalk.tasks.ingest import IngestContext, ingest_file
from breathtalk.tasks.labels.marks import LabelContext
from breathtalk.tasks.labels.reading import read_labels

MOST_CPU_S, MOST_MEMORY_BYTES, MOST_FILE_BYTES = 10, 10**9, 500 * 10**6
SOUND_ENDS = ("read", "refused")
ZONE = "Europe/Berlin"
SHEET_READERS = {
    "participants.csv": read_participants,
    "diary.csv": read_diary,
    "excluded_days.csv": read_exclusions,
    "events.csv": read_events,
    "fitting.csv": read_fittings,
    "labels.csv": read_label_sheet,
    "sound.csv": partial(read_sound_times, file="sound.csv"),
    "acknowledged.csv": lambda home, _: read_acknowledgements(open_study(Path(home.path("")))),
}

NUMBERS = [b"0", b"-1", b"1", b"13", b"61", b"9999", b"65536", b"2147483648", b"9" * 9, b"9" * 19, b"9" * 400]
NUMBERS += [b"9" * 5000, b"1e308", b"-1e308", b"1e-300", b"1e999", b"0.0000001", b"nan", b"inf", b"", b"0001"]
STRAYS = [*(bytes([byte]) for byte in b"\0\r\n\t ,;\"'#[]{}<>:/\\%-+.\xff"), b"\r\n", b"null", b"true"]
STRAYS += [letter.encode() for letter in "\ufeff\u2212\u0663\u00b2\U0001f600"] + [b"\\ud800"]
BINARY = [bytes(8), b"\xff" * 8, b"\xff\xff\xff\x7f", b"\0\0\0\x80", b"\0\0\0\x10", b"\xff\x7f", b"\1\0\0\0"]
BINARY += [struct.pack("<d", value) for value in (1e300, 1e-300, -1.0, float("nan"), float("inf"))]

Read = Callable[[Path, dict[str, object]], None]


def changed(content: bytes, dice: random.Random) -> bytes:
    """The content with one change. Half of all changes fall near an end, where headers are."""
    reach = dice.choice([120, 700, len(content), len(content)])
    at = dice.randrange(min(reach, len(content)) + 1)
    if dice.random() < 0.1:
        at = len(content) - at
    before, after = content[:at], content[at:]
    match dice.choice(["number"] * 4 + ["byte", "binary", "stray", "cut", "drop", "repeat", "line"]):
        case "number":
            found = re.search(rb"\d+(\.\d+)?", after)
            if not found:
                return content
            number = dice.choice(NUMBERS)
            if dice.random() < 0.3:  # in a field of fixed width
                number = number[:8].ljust(8)
                return before + after[: found.start()] + number + after[found.start() + 8 :]
            return before + after[: found.start()] + number + after[found.end() :]
        case "byte":
            return before + dice.randbytes(1) + after[1:]
        case "binary":
            word = dice.choice(BINARY)
            return before + word + after[len(word) :]
        case "stray":
            return before + dice.choice(STRAYS) * dice.choice([1, 1, 1, 3, 20_000]) + after
        case "cut":
            return before
        case "drop":
            return before + after[dice.choice([1, 10, 200]) :]
        case "repeat":
            return before + after[: dice.choice([1, 10, 200])] * dice.choice([1, 10, 5000]) + after
        case _:
            line = before.rpartition(b"\n")[2] + after.partition(b"\n")[0][:2000] + b"\n"
            return before.rpartition(b"\n")[0] + b"\n" + line[-2000:] * dice.choice([2, 500]) + after


def spoilt(content: bytes, dice: random.Random) -> bytes:
    """The content with a few changes, which are mostly made inside any packing."""
    if content.startswith(b"PK") and dice.random() < 0.7:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        [name] = dice.choices(list(members), [len(member) ** 0.3 for member in members.values()])
        return fuzz_samples.zipped(members | {name: spoilt(members[name], dice)})
    if content.startswith(b"\x1f\x8b") and dice.random() < 0.5:
        return gzip.compress(spoilt(gzip.decompress(content), dice), mtime=0)
    for _ in range(dice.randint(1, 3)):
        content = changed(content, dice)
    return content


def read_recording(path: Path, settings: dict[str, object]) -> None:
    context = IngestContext(f"raw/lab/007/{path.name}", ZONE, sources=(SourceSettings(**settings),))
    for _, piece in ingest_file(path, context).pieces:
        for channel in piece.channels.values():
            assert np.array_equal(np.isfinite(channel.values), channel.state > 0), "a value isn't finite"


def read_sheet(path: Path, _settings: dict[str, object]) -> None:
    (path.parent / "study.toml").write_text(f'name = "fuzz"\n[sites.lab]\ntimezone = "{ZONE}"\n')
    home = Folder.local(path.parent)
    SHEET_READERS[path.name](home, read_settings(home))


def read_label_file(path: Path, settings: dict[str, object]) -> None:
    context = LabelContext(f"labels/lab/007/{path.name}", ZONE, LabelSource(**settings), 60)
    for mark in read_labels(path.read_bytes(), context, {}).marks:
        assert np.isfinite([mark.start_s, mark.end_s]).all(), "a time isn't finite"


@dataclass(frozen=True)
class Outcome:
    """How one case ended: "read", "refused", or a description of the fault."""

    end: str
    cpu_s: float
    memory_bytes: int


def attempt(read: Callable[[], None]) -> str:
    with warnings.catch_warnings(record=True) as warned:
        warnings.simplefilter("always", RuntimeWarning)
        try:
            read()
            end = "read"
        except BreathtalkError:
            end = "refused"
        except Exception as error:
            frames = traceback.extract_tb(error.__traceback__)
            ours = [frame for frame in frames if "site-packages" not in frame.filename][-1]
            return f"{type(error).__name__} at {Path(ours.filename).name}:{ours.lineno}: {str(error)[:80]!r}"
    for warning in warned:
        return f"warning at {Path(warning.filename).name}:{warning.lineno}: {str(warning.message)[:80]}"
    return end


@dataclass(frozen=True)
class Case:
    """One spoilt copy of a kind of file, and how that kind is read."""

    kind: str
    number: int
    seed: int
    sample: Sample
    read: Read

    def files(self) -> dict[str, bytes]:
        dice = random.Random(f"{self.seed} {self.kind} {self.number}")
        name = dice.choice(list(self.sample.files))
        return self.sample.files | {name: spoilt(self.sample.files[name], dice)}


def set_caps() -> None:
    """Limit this process from now on, and forget how much memory it has needed so far."""
    mapped_bytes = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    caps = {
        resource.RLIMIT_AS: mapped_bytes + 2 * MOST_MEMORY_BYTES,  # what it really uses is checked later
        resource.RLIMIT_FSIZE: MOST_FILE_BYTES,
        resource.RLIMIT_CORE: 0,
    }
    for limit, cap in caps.items():
        resource.setrlimit(limit, (cap, resource.getrlimit(limit)[1]))
    Path("/proc/self/clear_refs").write_text("5")


def work(cases: list[Case], scratch: Path, pipe: IO[str]) -> None:
    """In a child process, send each case's outcome, up to the first fault."""
    tempfile.tempdir = str(scratch)  # so that a child that is killed leaves nothing behind
    folder, last_kind = scratch / "files", None
    for case in cases:
        if case.kind != last_kind:
            # The sound file must be read. That also loads the libraries, before the caps are set.
            signal.setitimer(signal.ITIMER_PROF, 0)
            case.read(fuzz_samples.write(case.sample.files, folder), case.sample.settings)
            set_caps()
            last_kind = case.kind
        signal.setitimer(signal.ITIMER_PROF, MOST_CPU_S)  # its signal ends the process
        began_s = time.process_time()
        end = attempt(partial(case.read, fuzz_samples.write(case.files(), folder), case.sample.settings))
        memory_bytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
        if memory_bytes > MOST_MEMORY_BYTES:
            end = "over the cap on memory"
        print(json.dumps([end, time.process_time() - began_s, memory_bytes]), file=pipe, flush=True)
        if end not in SOUND_ENDS:
            return


def under_caps(cases: list[Case], scratch: Path) -> list[Outcome]:
    """The outcomes of as many of the cases as one child process gets through, which is at least one.

    The parent reads no file. Readers start threads, and a forked child can wait for ever on their locks.
    """
    receiver, sender = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            work(cases, scratch, os.fdopen(sender, "w"))
            os._exit(0)
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)
    os.close(sender)
    with os.fdopen(receiver) as pipe:
        outcomes = [Outcome(*json.loads(line)) for line in pipe]
    _, status, usage = os.wait4(child, 0)
    code = os.waitstatus_to_exitcode(status)
    if code == -signal.SIGPROF:
        outcomes.append(Outcome("over the cap on time", MOST_CPU_S, usage.ru_maxrss * 1024))
    elif code:
        outcomes.append(Outcome(f"crashed with status {code}", 0.0, usage.ru_maxrss * 1024))
    return outcomes


def fuzz(cases: list[Case], keep: Path | None) -> dict[str, list[Outcome]]:
    """Each kind's outcomes. It prints the first case of each fault, and leaves its files in `keep`."""
    outcomes: list[Outcome] = []
    with tempfile.TemporaryDirectory() as scratch:
        while len(outcomes) < len(cases):
            outcomes += under_caps(cases[len(outcomes) :], Path(scratch))

    by_kind: dict[str, list[Outcome]] = {}
    for case, outcome in zip(cases, outcomes, strict=True):
        earlier = by_kind.setdefault(case.kind, [])
        if outcome.end not in SOUND_ENDS and all(outcome.end != each.end for each in earlier):
            print(f"FAULT {case.kind} case {case.number}: {outcome.end}")
            if keep:
                fuzz_samples.write(case.files(), keep / f"{case.kind}-{case.number}")
        earlier.append(outcome)
    return by_kind


def report(kind: str, outcomes: list[Outcome]) -> int:
    """Print a row of the table, and return its number of faults."""
    ends = Counter(outcome.end for outcome in outcomes)
    faults = len(outcomes) - ends["read"] - ends["refused"]
    slowest_s = max(outcome.cpu_s for outcome in outcomes)
    largest_mb = max(outcome.memory_bytes for outcome in outcomes) / 1e6
    counts = f"{len(outcomes):7}{ends['read']:7}{ends['refused']:9}{faults:8}"
    print(f"{kind:16}{counts}{slowest_s:11.1f}{largest_mb:12.0f}", flush=True)
    return faults


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--cases", type=int, default=300, help="for each format or sheet")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", help="formats or sheets, separated by commas")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave a case of each fault")
    options = parser.parse_args()

    kinds: dict[str, tuple[Sample, Read]] = {}
    kinds |= {kind: (sample, read_recording) for kind, sample in fuzz_samples.recordings().items()}
    kinds |= {kind: (sample, read_sheet) for kind, sample in fuzz_samples.sheets().items()}
    kinds |= {kind: (sample, read_label_file) for kind, sample in fuzz_samples.labels().items()}
    chosen = options.only.split(",") if options.only else kinds
    cases = [Case(kind, k, options.seed, *kinds[kind]) for kind in chosen for k in range(options.cases)]
    by_kind = fuzz(cases, options.keep)
    print(f"{'':16}  cases   read  refused  faults  slowest s  largest MB")
    everything = []
    for kind, outcomes in by_kind.items():
        report(kind, outcomes)
        everything += outcomes
    return int(report("all", everything) > 0)


if __name__ == "__main__":
    sys.exit(main())
