"""The commands that make the bundled models, on a tiny simulated copy of the public recordings' layout."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.models import bundled_model, model_from_bytes
from breathtalk.flows.bundling import accelerometer, belt, encoder_pools, networks
from breathtalk.schemas.signals import RESPIRATION
from breathtalk.tasks.belt.encoder.network import SPEECH_PREFIX
from breathtalk.tasks.belt.encoder.partners import SPEAKING_SHARE, draw_partners
from breathtalk.tasks.simulate import DayPlan, simulate_day

pytestmark = pytest.mark.slow

SECONDS = 180
PARTNERS = [("S1", "conversation", "face-to-face"), ("film", "quiet", "film")]
READERS = [("T1", "conversation", "chat"), ("T2", "speech", "reading-in-unison")]
ALONE = [("rest", "presumed-quiet", "rest")]
# Each set's recordings of a person, and its number of groups in each split.
SETS = {
    "bind": (PARTNERS, {"train": 5, "dev": 1}),
    "abdomen": (PARTNERS[:1], {"train": 1}),
    "vrwi": (PARTNERS, {"dev": 1}),
    "aarhus": (READERS, {"train": 2}),
} | dict.fromkeys(("office", "driving", "events", "walking", "exercise", "marsh"), (ALONE, {"train": 1}))


def simulated(seed, **plan):
    day = simulate_day(DayPlan(hours=SECONDS / 3600, seed=seed, **plan))
    samples = day.samples.assign(seconds=day.samples.time - day.plan.start_s)
    return samples.drop(columns="time").round(4)


def write_set(folder, kinds, groups):
    folder.mkdir(parents=True)
    rows = []
    for split, count in groups.items():
        for group in (f"{split}{number}" for number in range(count)):
            for person in [f"{group}a", f"{group}b"][: len(kinds)]:
                for suffix, label, context in kinds:
                    file = f"{person}_{suffix}.csv.gz"
                    share = 0 if label.endswith("quiet") else 1
                    samples = simulated(len(rows), conversation_share=share, accelerometer=False)
                    samples.to_csv(folder / file, index=False)
                    rows.append((file, person, group, split, 2, SECONDS - 2, label, context))
    write_index(folder, rows)


def write_index(folder, rows):
    columns = ["file", "person", "group", "split", "start_s", "end_s", "label", "context"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "intervals.csv", index=False)


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("public")
    for name, (kinds, groups) in SETS.items():
        write_set(folder / "belt" / name, kinds, groups)
    return folder


@pytest.fixture(scope="module")
def recordings(data):
    return belt.training_recordings(data / "belt")


@pytest.fixture(autouse=True)
def few_simulated_people(monkeypatch):
    monkeypatch.setattr(encoder_pools, "_SIMULATED_PEOPLE", 1)


@pytest.fixture(autouse=True)
def without_forking(monkeypatch):
    """Other tests leave threads behind, and a forked child can wait for ever on one of their locks."""
    monkeypatch.setattr(networks, "ProcessPoolExecutor", lambda _: ThreadPoolExecutor(1))


def run(command, monkeypatch, out, *arguments):
    monkeypatch.setattr("sys.argv", ["bundle", *map(str, arguments), "--out", str(out)])
    command.main()
    return {file.stem: model_from_bytes(file.read_bytes(), file) for file in out.iterdir()}


def test_the_belt_is_bundled_around_networks_that_are_already_trained(
    data, recordings, tmp_path, monkeypatch
):
    weights, left_out = bundled_model("encoder").arrays, networks._groups_left_out(recordings)
    wide = {name: array for name, array in weights.items() if not name.startswith(SPEECH_PREFIX)}
    speech = {name.removeprefix(SPEECH_PREFIX): weights[name] for name in weights.keys() - wide.keys()}
    for seed in range(2):
        np.savez(tmp_path / f"teacher{seed}-1500-{networks._digest(recordings)}.npz", **speech)
    for steps, part in {6000: recordings, 3600: [r for r in recordings if r.group not in left_out]}.items():
        ending = f"{steps}-{networks._digest(part, [speech, speech])}.npz"
        np.savez(tmp_path / f"wide-{ending}", **wide)
        np.savez(tmp_path / f"speech-{ending}", **speech)

    made = run(belt, monkeypatch, tmp_path / "out", data, "--work", tmp_path, "--workers", 1)

    assert made["belt"].parameters["encoder"] == made["encoder"].id
    np.testing.assert_array_equal(made["encoder"].arrays["dilated0.kernel"], weights["dilated0.kernel"])
    assert made["belt"].parameters["features"] == bundled_model("belt").parameters["features"]
    for start in ("", "held_out.", "new_protocol."):
        assert made["belt"].card.figures[f"{start}balanced_accuracy"] > 0.7


def test_the_belt_is_bundled_from_nothing(data, tmp_path, monkeypatch):
    pytest.importorskip("torch", reason="PyTorch is only in the encoder extra")
    # A network of a few steps may take everything for noise, which would leave no breath to fit.
    made = run(belt, monkeypatch, tmp_path / "out", data, "--work", tmp_path / "work", "--steps", 40)
    assert made["encoder"].arrays.keys() == bundled_model("encoder").arrays.keys()
    assert len(list((tmp_path / "work").iterdir())) == 6  # two each: teachers, wide and speech networks


def test_a_kept_network_is_not_used_for_other_recordings_or_labels(recordings):
    first, *others = recordings
    relabelled = replace(first, intervals=first.intervals.assign(label="speech"))
    changed = replace(first, signals=others[0].signals)
    assert not np.array_equal(*(r.signals.channels[RESPIRATION].values for r in (first, changed)))
    assert len({networks._digest([r, *others]) for r in (first, relabelled, changed)}) == 3


def test_partners_are_model_labelled_at_the_prior_share(recordings):
    both = bundled_model("encoder").arrays
    teacher = {n.removeprefix(SPEECH_PREFIX): both[n] for n in both if n.startswith(SPEECH_PREFIX)}
    face_to_face, *_ = encoder_pools.material(recordings, [teacher]).pools
    labels = np.concatenate([source.speaking for source in face_to_face.sources])
    assert np.nanmean(labels) == pytest.approx(SPEAKING_SHARE, abs=0.01)
    assert np.nanstd(labels) > 0.2

    bind, aarhus = encoder_pools.dialogues(recordings)
    assert (len(bind.pairs), len(aarhus.pairs)) == (5, 2)
    assert np.isfinite(draw_partners(aarhus, np.random.default_rng(0))).all()
    assert [pool.silent for pool in encoder_pools.anchor_pools(recordings)] == [False, True, True, True]


def test_a_second_belt_joins_only_the_recordings_that_have_one(recordings):
    assert [r.name for r in recordings if r.abdomen] == ["train0a_S1"]


def test_the_accelerometer_is_bundled(tmp_path, monkeypatch):
    folder, rows = tmp_path / "accelerometer" / "respeck", []
    folder.mkdir(parents=True)
    for person in range(accelerometer.FOLDS + 1):
        split = "train" if person else "dev"
        for share, label in enumerate(("quiet", "speech")):
            file = f"{person}_{label}.csv.gz"
            simulated(person, conversation_share=share, belt=False).to_csv(folder / file, index=False)
            rows.append((file, person, person, split, 0, SECONDS, label, "sitting"))
    write_index(folder, rows)

    made = run(accelerometer, monkeypatch, tmp_path / "out", tmp_path)["accelerometer"]

    assert made.parameters == bundled_model("accelerometer").parameters
    for start in ("speaking_share.", "held_out.speaking_share."):
        assert made.card.figures[f"{start}speech"] > made.card.figures[f"{start}quiet"]
