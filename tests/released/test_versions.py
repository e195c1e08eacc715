"""Changed science fails here until its version is raised. Otherwise a cohort would mix old and new days.

`pinned/` holds what each step makes of the released study's raw files, and the versions that made it.
After raising a version, `make pins` records the new results. It refuses those of an unraised version.
"""

import json
import os
import shutil
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import breathtalk

PINNED = Path(__file__).with_name("pinned")
RECORDING = os.environ.get("RECORD_PINS") == "1"


@dataclass(frozen=True)
class Pin:
    versions: tuple[str, ...]  # all of them must be raised when its results change
    reads: tuple[str, ...] = ()  # steps whose new results may change its own, with no version raised
    tolerance: float = 1e-6


# In the order of a run. The wider tolerances are for steps that work in single precision.
PINS = {
    "signals": Pin(("ingest",), tolerance=1e-5),
    "clips": Pin(("ingest", "sound features"), tolerance=1e-3),
    "movement": Pin(("movement",), tolerance=1e-2),
    "sleep": Pin(("sleep",)),
    "measure": Pin(("measure",), reads=("signals",), tolerance=1e-4),
    "classify": Pin(("classify",), reads=("signals", "measure")),
    "pairs": Pin(("pairs",), tolerance=1e-3),
    "activities": Pin(("activities",), reads=("clips", "classify")),
    "participants": Pin(("participants",), reads=("classify", "activities")),
}
MADE_UP = ("movement", "sleep", "pairs")  # their inputs are made up for them, and they use no bundled model


def columns(study, *tables):
    arrays = {}
    for table in tables:
        for name, column in breathtalk.open_study(study).table(table).items():
            if pd.api.types.is_float_dtype(column):
                arrays[f"{table}.{name}"] = column.to_numpy(float, na_value=np.nan)
            else:
                arrays[f"{table}.{name}"] = np.array([str(value) for value in column], str)
    return arrays


def signals(study):
    """Each channel's mean and SD in every two seconds, which any change to the samples moves."""
    data, arrays = breathtalk.open_study(study), {}
    for day in data.daily.itertuples():
        name, recorded = f"{day.site}/{day.participant}/{day.date}", data.signals(day.participant, day.date)
        arrays[f"{name} start"] = np.array([str(recorded.time.values[0])])
        for channel, samples in recorded.items():
            pieces = pd.DataFrame(samples.values.reshape(-1, 50), dtype=float)
            summary = [pieces.count(axis=1), pieces.mean(axis=1), pieces.std(axis=1)]
            arrays[f"{name} {channel}"] = np.array(summary, np.float32)
    return arrays


@pytest.fixture(scope="module")
def results(recomputed_study, stored_arrays, run_in_process, tmp_path_factory):
    classified = columns(recomputed_study, "daily", "episodes", "minutes", "breaths", "wear")
    copy = shutil.copytree(recomputed_study, tmp_path_factory.mktemp("models") / "study", symlinks=True)
    settings = (copy / "study.toml").read_text()
    movement = '[accelerometer]\nmodel_file = "models/accelerometer-logistic.npz"'
    for method in ("network", "rconverse", "chain_crf", "mconverse"):
        chosen = f'model.method = "{method}"\n' + settings.replace("[accelerometer]", movement)
        # Without a calibration, since no version covers fitting one: a run never refits it.
        (copy / "study.toml").write_text(chosen.replace("min_participants = 3", "min_participants = 9"))
        run_in_process(copy)
        classified |= {f"{method} {name}": each for name, each in columns(copy, "daily", "episodes").items()}
    return {
        "signals": signals(recomputed_study),
        "clips": stored_arrays(recomputed_study, "clips"),
        "measure": stored_arrays(recomputed_study, "measured"),
        "classify": classified,
        "activities": columns(recomputed_study, "activities", "daily_activities"),
        "participants": columns(recomputed_study, "participants"),
    }


@pytest.fixture(scope="module")
def recorded_anew():
    """The pins whose results `make pins` has just replaced."""
    return set()


def read_pin(name):
    with np.load(PINNED / f"{name}.npz") as archive:
        arrays = dict(archive)
    return json.loads(arrays.pop("versions").item()), arrays


def write_pin(name, versions, arrays):
    np.savez_compressed(PINNED / f"{name}.npz", versions=json.dumps(versions), **arrays)


@pytest.mark.parametrize("name", PINS)
def test_results_change_only_with_their_version(name, request, versions, differences, recorded_anew):
    pin, results_of = PINS[name], request.getfixturevalue
    found = results_of(f"{name}_results") if name in MADE_UP else results_of("results")[name]
    current = {each: str(versions[each]) for each in pin.versions}
    pinned_versions, pinned = read_pin(name)
    changes = differences(pinned, found, pin.tolerance)
    unraised = [each for each in current if current[each] == pinned_versions[each]]
    if changes and unraised and not recorded_anew.intersection(pin.reads):
        pytest.fail(
            f"The results of {name} changed. If that is meant, raise the version of {' and '.join(unraised)} "
            "and run `make pins`. Where several steps fail, start with the first.\n" + "\n".join(changes[:10])
        )
    if not RECORDING:
        assert current == pinned_versions, "A version was raised. Run `make pins`."
    elif changes:
        write_pin(name, current, found)
        recorded_anew.add(name)
    elif current != pinned_versions or found.keys() != pinned.keys():
        write_pin(name, current, found | pinned)
