"""Train the waveform network and the default belt model on the `train` split.

    python -m breathtalk.flows.bundling.belt DATA [--out catalog/bundled] [--steps N]

The model is fitted on outputs of networks that never saw the people concerned, as will be so in use.
The `dev` split is only scored, for the model's card.
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy import optimize, special

from breathtalk.catalog.models import SUFFIX, model_to_bytes
from breathtalk.flows.bundling.credits import BELT_LIMITS, BELT_SOURCES
from breathtalk.flows.bundling.encoder_pools import movements
from breathtalk.flows.bundling.lab_days import disturbed, lab_recordings, labelled_day, moving
from breathtalk.flows.bundling.networks import STEPS, Networks, train_networks
from breathtalk.flows.bundling.recordings import Recording, read_corpus, with_abdomen
from breathtalk.schemas.belt import NETWORK_FEATURES, LabelledDay
from breathtalk.schemas.model import Arrays, Model, ModelCard
from breathtalk.schemas.settings.processing import QualitySettings
from breathtalk.schemas.settings.training import TrainingSettings
from breathtalk.tasks.belt.day import measure_belt
from breathtalk.tasks.belt.encoder.network import Output
from breathtalk.tasks.belt.encoder.partners import SPEAKING_SHARE
from breathtalk.tasks.belt.methods import network
from breathtalk.tasks.evaluation import DayTally, score, tally_day
from breathtalk.tasks.intervals import flat_estimates

# Spliced days say nothing of how people converse, so these are mConverse's, from two days of real life.
_SETTINGS = TrainingSettings(
    conversation_share=0.256, mean_conversation_s=229.0, speaking_share=SPEAKING_SHARE
)
# Chosen on `train` for counts and lengths. The span that gets fewest breaths wrong loses short conversations.
_EVIDENCE_SPAN_S = 12.0
_POLARITY_SCALES = (1.0, 3.0)
_TESTED_ON = {"held_out.": "bind", "new_protocol.": "vrwi"}  # by how the card's figures begin
_CARD_FIGURES = ("balanced_accuracy", "recall", "false_alarm_rate")
_VALIDATION = (
    "By minute, on spliced days. Plain names are of a third of BinD's train split, which the networks "
    "never saw, with each pair left out in turn. held_out is BinD's dev split, and new_protocol is VRWi."
)


def main() -> None:
    """Train the models that the command line asks for, and write their files."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds belt/bind and the others")
    parser.add_argument("--out", type=Path, default=Path("catalog/bundled"))
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument(
        "--work", type=Path, default=Path("build/networks"), help="reuses networks found here"
    )
    parser.add_argument("--workers", type=int, default=2)
    options = parser.parse_args()
    folder = options.data / "belt"
    recordings = training_recordings(folder)
    tests = {start: read_corpus(folder / corpus, "dev") for start, corpus in _TESTED_ON.items()}
    networks = train_networks(recordings, options.steps, options.work, options.workers)
    card = ModelCard(summary="Reads a belt's waveform.", data=list(BELT_SOURCES.values()))
    encoder = Model("encoder", {"steps": options.steps}, _surer_of_polarity(networks), card)
    belt = _belt_model(recordings, tests, networks, encoder)
    options.out.mkdir(parents=True, exist_ok=True)
    for name, model in {"encoder": encoder, "belt": belt}.items():
        (options.out / f"{name}{SUFFIX}").write_bytes(model_to_bytes(model))
    print(belt.id, belt.parameters, belt.card.figures, sep="\n")


def training_recordings(folder: Path) -> list[Recording]:
    """The `train` split of every set that the belt's models learn from, in the folder that holds the sets."""
    recordings = [r for corpus in BELT_SOURCES for r in read_corpus(folder / corpus, "train")]
    return with_abdomen(recordings, read_corpus(folder / "abdomen", "train"))


def _surer_of_polarity(networks: Networks) -> Arrays:
    """The final weights, with the odds of polarity scaled to how often they are right for new people.

    In training, filters often hide the polarity and only a moment is judged, so the raw odds are too modest.
    """
    settings = QualitySettings()
    wear = [measure_belt(r.signals, "inhale-up", settings, networks.blind).wear for r in networks.unseen]
    odds = np.concatenate([stretches.upright_odds for stretches in wear])  # all of them are upright
    scale = optimize.minimize_scalar(lambda s: -special.log_expit(s * odds).sum(), bounds=_POLARITY_SCALES).x
    scales = np.where(np.arange(len(Output)) == Output.UPSIDE_DOWN, scale, 1).astype(np.float32)
    return networks.final | {name: networks.final[name] * scales for name in ("output.kernel", "output.bias")}


def _belt_model(
    recordings: list[Recording], tests: dict[str, list[Recording]], networks: Networks, encoder: Model
) -> Model:
    rng = np.random.default_rng(0)
    unseen = networks.unseen
    brisk, slow = lab_recordings(unseen, 1), lab_recordings(unseen, 2, listening=True)
    copies = [disturbed(recording, rng) for recording in brisk + slow]
    real_movements = movements(recordings)
    copies += [moving(r, real_movements, rng) for r in lab_recordings(unseen, 3) if r.corpus == "bind"]
    plain = [labelled_day(r, networks.blind) for r in lab_recordings(unseen)]
    varied = [labelled_day(r, networks.blind) for r in copies]
    model = _fit(plain + varied)
    figures = _figures(_cross_validated(plain, varied))
    for start, tested in tests.items():
        tallies = _tallies(model, [labelled_day(r, encoder.arrays) for r in lab_recordings(tested)])
        figures |= {start + name: value for name, value in _figures(tallies).items()}
    card = ModelCard(
        summary="Conversation and speaking from a chest belt: the default method, trained on public data.",
        data=encoder.card.data,
        settings=_SETTINGS.model_dump(),
        validation=_VALIDATION,
        figures=figures,
        limits=BELT_LIMITS,
    )
    return replace(model, parameters=model.parameters | {"encoder": encoder.id}, card=card)


def _fit(days: list[LabelledDay]) -> Model:
    """The rhythm is left out, since a belt's filter changes it. Speech is as the network judges it."""
    model = network.fit(days, _SETTINGS, NETWORK_FEATURES)
    parameters = {"speaking_features": ["network_speaking"], "evidence_span_s": _EVIDENCE_SPAN_S}
    arrays = {"speaking": np.array([1.0, 0.0])}
    return replace(model, parameters=model.parameters | parameters, arrays=model.arrays | arrays)


def _cross_validated(plain: list[LabelledDay], varied: list[LabelledDay]) -> list[DayTally]:
    """BinD's plain days, each judged by a model that was fitted without its pair."""
    tallies = []
    for pair in sorted({day.group for day in plain if day.group.startswith("bind")}):
        model = _fit([day for day in plain + varied if day.group != pair])
        tallies += _tallies(model, [day for day in plain if day.group == pair])
    return tallies


def _tallies(model: Model, days: list[LabelledDay]) -> list[DayTally]:
    return [tally_day(day, network.classify(day.day, model, None)) for day in days]


def _figures(tallies: list[DayTally]) -> dict[str, float]:
    figures = score(tallies)["conversation"].figures
    return flat_estimates({name: figures[f"minute.{name}"] for name in _CARD_FIGURES})


if __name__ == "__main__":
    main()
