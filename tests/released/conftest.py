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
    from breathtalk.flows.stages.pairs import JudgePairs
    from breathtalk.flows.stages.sleep import FindSleep, SumUpMovement
    from breathtalk.schemas.sound import FEATURES_VERSION
    from breathtalk.tasks import ingest
    from breathtalk.tasks.throat import tables

    return {
        "ingest": ingest.VERSION,
        "sound features": FEATURES_VERSION,
        "movement": SumUpMovement.version,
        "sleep": FindSleep.version,
        "measure": f"{MEASURE_VERSION}-{generations('encoder')[-1].id}",
        "classify": CLASSIFY_VERSION,
        "pairs": JudgePairs.version,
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


@pytest.fixture(scope="session")
def movement_results():
    """What is kept of some made-up minutes: the released study has no lying, nor a sensor on a table."""
    from breathtalk.schemas.signals import ACCELEROMETER, RATE_HZ, RESPIRATION, Channel, DaySignals
    from breathtalk.tasks.sleep.body_minutes import body_minutes

    rng, minutes = np.random.RandomState(0), 60  # its numbers are the same in every version of numpy
    seconds = np.arange(60 * RATE_HZ) / RATE_HZ
    pieces = []
    for _ in range(minutes):
        breath = np.sin(seconds * rng.uniform(1, 2)) + rng.uniform(0, 0.6) * np.sin(seconds * 5)
        steps = np.sin(seconds * 11) * rng.choice([0, 0, 0, 0.06, 0.12, 0.4])
        down, across = rng.normal(size=(2, 3, 1))
        down *= rng.choice([1, 1, 1, 1, 0.5]) / np.linalg.norm(down)
        noise = rng.normal(0, rng.choice([0.002, 0.008, 0.018]), (4, len(seconds)))
        axes = down * (1 + steps) + across * breath * rng.choice([0, 0, 0.002, 0.01])
        piece = np.vstack([axes, breath * rng.choice([0, 1])]) + noise
        piece[:, : rng.choice([0, 0, 0, 0, 15, 25]) * RATE_HZ] = np.nan
        pieces.append(piece.astype(np.float32))
    named = zip((*ACCELEROMETER, RESPIRATION), np.hstack(pieces), strict=True)
    channels = {name: Channel(values, np.zeros(len(values), np.uint8)) for name, values in named}
    return body_minutes(DaySignals(0, channels), walking_g=0.15).as_arrays()


@pytest.fixture(scope="session")
def sleep_results():
    """The postures and sleeps of a made-up month of minutes, with a diary's and fixed nights in it."""
    from breathtalk.schemas.spans import DIARY, SLEEP, WAKING_HOURS, Span
    from breathtalk.tasks.sleep import detection, posture, sources
    from breathtalk.tasks.sleep.body_minutes import BodyMinutes
    from breathtalk.tasks.sleep.posture_runs import PostureRuns

    rng, days = np.random.RandomState(0), 30
    body, first, turn = BodyMinutes.blank(0, days * 1440), 0, 0.0
    while first < len(body):
        doing = rng.choice(["lie", "sit", "walk", "shuffle", "off"], p=[0.45, 0.25, 0.17, 0.05, 0.08])
        own = slice(first, min(first + rng.randint(3, 200 if doing == "lie" else 50), len(body)))
        first = own.stop
        if doing == "off":
            turn += rng.choice([0, 60])
            continue
        angle = np.radians(turn + (rng.uniform(40, 150) if doing == "lie" else rng.uniform(0, 35)))
        body.is_worn[own], body.gravity[own] = True, (np.cos(angle), np.sin(angle), 0)
        body.movement_g[own] = {"walk": 0.3, "shuffle": 0.12}.get(doing, rng.uniform(0.01, 0.055))
        body.walking_s[own] = 60 * (doing == "walk")
        body.talk_odds[own] = rng.normal(rng.choice([-4, -4, -1, 0, 2]), 1.5, own.stop - own.start)
    body.walking_gravity[:] = np.nan_to_num(body.gravity) * body.walking_s[:, None]

    nights = [(86400 * day, 86400 * day + 3600 * rng.randint(1, 9)) for day in range(days)]
    stated = [Span(*night, SLEEP, rng.choice([DIARY, WAKING_HOURS])) for night in nights]
    postures = posture.postures(body, [start_s for start_s, _ in nights])
    detected = detection.find_sleeps(body, postures)
    held = sources.sleeps_that_hold(stated, detected, PostureRuns.of(0, postures))
    return {
        "postures": postures,
        "detected": np.array(detected),
        "held": np.array([(*span.bounds, span.source) for span in held], str),
        "wakefulness": np.array([detection.wakefulness(body, night) for night in nights]),
    }


@pytest.fixture(scope="session")
def pairs_results():
    """The rows of two made-up people who share some of their talk, by a network of random weights."""
    from datetime import date

    from breathtalk.schemas.model import Model, ModelCard
    from breathtalk.schemas.signals import RATE_HZ
    from breathtalk.schemas.tables.pairs import PairKey
    from breathtalk.tasks.pairs.day import judge_pair
    from breathtalk.tasks.pairs.tables import pair_tables
    from breathtalk.tasks.pairs.wearer import Wearer

    rng, seconds = np.random.RandomState(0), 3000
    weights = {"dilations": np.array([1])}
    kernels = {"strided0": (8, 4, 6), "strided1": (4, 6, 6), "dilated0": (3, 6, 6), "output": (1, 6, 1)}
    for layer, shape in kernels.items():
        weights[f"{layer}.kernel"] = rng.normal(0, 0.3, shape).astype(np.float32)
        weights[f"{layer}.bias"] = np.zeros(shape[2], np.float32)
    scale = {"least_variance": 0.1, "strength": 0.3, "spread": 0.4}
    model = Model("pairs", {"scale": scale}, weights, ModelCard(summary="Random."))

    shared = rng.normal(size=seconds * RATE_HZ) * (np.arange(seconds * RATE_HZ) < 1500 * RATE_HZ)
    wearers = []
    for ahead_s in (0, 7):
        wave = np.cumsum(shared + rng.normal(0, 0.5, len(shared)))
        usable, in_conversation = (rng.rand(seconds // s).repeat(s) < 0.85 for s in (50, 100))
        wearers.append(Wearer(ahead_s, wave, usable, in_conversation, rng.rand(seconds) < 0.4))
    key = PairKey("main", "a", date(1970, 1, 1), "main", "b", date(1970, 1, 1))
    tables = pair_tables(key, judge_pair(wearers[0], wearers[1:], model), "random")
    return {
        f"{name}.{column}": values.to_numpy(float)
        for name, table in tables.items()
        for column, values in table.to_pandas().select_dtypes("number").items()
    }
