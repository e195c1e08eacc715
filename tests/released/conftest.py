"""The studies that the releases wrote, and all that these tests know of today's internals."""

import json
import shutil
import stat
import zipfile
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

HERE = Path(__file__).parent
COMMITS = ("271066f", "6e53492")  # of the releases, oldest first
FIRST = COMMITS[0]  # its study has every sensor and method, so the pins and most tests use it


@pytest.fixture(scope="session")
def versions():
    """The numbers that are raised by hand, so that stored results are made again."""
    from breathtalk.catalog.bundled_models import generations
    from breathtalk.flows.plan import roster
    from breathtalk.flows.stages.classify import CLASSIFY_VERSION
    from breathtalk.flows.stages.measure import MEASURE_VERSION
    from breathtalk.schemas.sound import FEATURES_VERSION
    from breathtalk.tasks import ingest
    from breathtalk.tasks.throat import tables

    return {
        "ingest": ingest.VERSION,
        "sound features": FEATURES_VERSION,
        "measure": f"{MEASURE_VERSION}-{generations('encoder')[-1].id}",
        "classify": CLASSIFY_VERSION,
        "activities": tables.VERSION,
        "participants": roster.VERSION,
    }


@pytest.fixture(scope="session")
def stored_arrays():
    """Read the intermediate results of one kind, such as "measured", by day and name."""

    def read(study, kind):
        arrays = {}
        for file in sorted(study.glob(f"store/work/*/*/*/{kind}-*.npz")):
            day = file.parent.relative_to(study / "store/work").as_posix()
            with np.load(file) as archive:
                arrays |= {f"{day} {name}": archive[name] for name in archive if not name.startswith("_")}
        return arrays

    return read


def unpack(commit, folder):
    with zipfile.ZipFile(HERE / f"study-{commit}.zip") as archive:
        archive.extractall(folder)
        for entry in archive.infolist():
            if stat.S_ISLNK(entry.external_attr >> 16):  # zipfile writes a link as a file
                (folder / entry.filename).unlink()
                (folder / entry.filename).symlink_to(archive.read(entry).decode())
    return folder


class Release:
    """One release's study, and what that release made of it."""

    def __init__(self, commit, folders, run):
        self.commit, self._folders, self._run = commit, folders, run

    def new_copy(self):
        return unpack(self.commit, self._folders.mktemp(self.commit) / "study")

    @cached_property
    def tables(self):
        """As the release published them, read without breathtalk."""
        return {path.stem: pd.read_parquet(path) for path in self.new_copy().glob("tables/*.parquet")}

    @cached_property
    def summaries(self):
        """The JSON that its `summary` printed, by the command's options."""
        return json.loads((HERE / f"summaries-{self.commit}.json").read_text())

    @cached_property
    def recomputed(self):
        """The study, with every result made again by today's code. Copy it before changing it."""
        study = self.new_copy()
        for results in ("store/work", "store/cross-fits", "tables"):
            shutil.rmtree(study / results, ignore_errors=True)
        self._run(study)
        return study


@pytest.fixture(scope="session")
def releases(tmp_path_factory, run_in_process):
    return {commit: Release(commit, tmp_path_factory, run_in_process) for commit in COMMITS}


@pytest.fixture(params=COMMITS)
def release(request, releases):
    """Each release in turn."""
    return releases[request.param]


@pytest.fixture
def released_study(releases):
    return releases[FIRST].new_copy()


@pytest.fixture(scope="session")
def released_tables(releases):
    return releases[FIRST].tables


@pytest.fixture(scope="session")
def recomputed_study(releases):
    return releases[FIRST].recomputed


@pytest.fixture(scope="session")
def differences():
    """Compare arrays or columns by name. Only those that are expected count, so others may be added."""

    def compare(expected, found, tolerance=1e-6):
        faults = []
        for name in expected:
            if name not in found:
                faults.append(f"{name} is gone")
            elif fault := difference(np.asarray(expected[name]), np.asarray(found[name]), name, tolerance):
                faults.append(f"{name} {fault}")
        return faults

    return compare


def difference(expected, found, name, tolerance):
    if expected.shape != found.shape:
        return f"had the shape {expected.shape}, and has {found.shape}"
    if expected.dtype.kind == found.dtype.kind == "f":
        # Processors round differently. That can move a half-precision feature by one step of a
        # thousandth, and a classifier's probability with it.
        if expected.dtype == np.float16 or any(word in name for word in ("probability", "confidence")):
            tolerance = 2e-3
        relative = 0 if name.endswith("start_s") else tolerance  # seconds since 1970 are huge
        same = np.isclose(found, expected, rtol=relative, atol=tolerance, equal_nan=True)
    else:
        same = expected.astype(str) == found.astype(str)
    if same.all():
        return None
    return f"differs in {(~same).sum()} of {same.size} values: {expected[~same][0]} became {found[~same][0]}"
