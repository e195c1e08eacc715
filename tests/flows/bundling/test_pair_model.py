"""The command that makes the pair model, and its training, on simulated partners."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from breathtalk.catalog.models import bundled_model, model_from_bytes
from breathtalk.flows.bundling import pairs
from breathtalk.tasks.pairs.calibration import figures, fit_scale, trial_pieces
from breathtalk.tasks.simulate import DayPlan, simulate_day

pytestmark = pytest.mark.slow
pytest.importorskip("torch", reason="PyTorch is only in the encoder extra")

SECONDS = 180


def write_set(folder, context, splits):
    folder.mkdir(parents=True)
    rows = []
    for group, split in enumerate(splits):
        first = DayPlan(hours=SECONDS / 3600, seed=group, conversation_share=1, accelerometer=False)
        for seat, plan in enumerate((first, replace(first, seed=100 + group, partner=first))):
            file, samples = f"{folder.name[0]}{group}{seat}_S1.csv", simulate_day(plan).samples
            samples.assign(seconds=samples.time - plan.start_s).drop(columns="time").to_csv(folder / file)
            rows.append((file, f"{group}{seat}", group, split, 0, SECONDS, "conversation", context))
    columns = ["file", "person", "group", "split", "start_s", "end_s", "label", "context"]
    pd.DataFrame(rows, columns=columns).to_csv(folder / "intervals.csv", index=False)


def test_the_command_writes_a_model_of_the_bundled_kind(tmp_path, monkeypatch):
    write_set(tmp_path / "belt/bind", "face-to-face", ["train", "train", "dev"])
    write_set(tmp_path / "belt/abdomen", "booth", [])
    write_set(tmp_path / "belt/aarhus", "chat", ["train"])
    monkeypatch.setattr(pairs, "_SIMULATED_PAIRS", 0)
    monkeypatch.setattr("sys.argv", ["bundle", str(tmp_path), "--out", str(tmp_path), "--steps", "4"])
    pairs.main()

    made, bundled = model_from_bytes((tmp_path / "pairs.npz").read_bytes(), ""), bundled_model("pairs")
    assert {name: array.shape for name, array in made.arrays.items()} == {
        name: array.shape for name, array in bundled.arrays.items()
    }
    assert made.parameters["scale"].keys() == bundled.parameters["scale"].keys()
    assert {"chat.auc_60s", "held_out.face-to-face.auc_60s"} <= made.card.figures.keys()


def test_training_learns_turn_taking_that_holds_for_new_pairs(monkeypatch):
    from breathtalk.tasks.pairs.training import train_network

    monkeypatch.setattr(pairs, "_SIMULATED_PAIRS", 5)
    dialogues, rng = pairs._simulated_dialogues(), np.random.default_rng(0)
    new = [dialogue for dialogue in dialogues if dialogue.pair == "simulated-0"]
    weights = train_network(dialogues[len(new) :], steps=100, seed=0)
    pieces = pd.concat([trial_pieces(dialogue, weights, rng) for dialogue in new], ignore_index=True)
    found = figures(pieces, fit_scale(pieces))
    assert found["simulated.auc_60s"] > 0.8 and found["simulated.calibration_error"] < 0.15
