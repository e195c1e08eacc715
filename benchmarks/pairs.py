"""Score the bundled pair model on days made from the `dev` pairs. It prints the tables of docs/accuracy.md.

    python benchmarks/pairs.py DATA

A day holds one pair's recorded talk, cut into conversations and spread over ten hours. In a conversation
that is "apart", the partner's breathing is from another part of their talk. When they converse is known.
"""

import argparse
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.metrics import roc_auc_score

from breathtalk.catalog.models import bundled_model
from breathtalk.flows.bundling.pairs import read_dialogues
from breathtalk.schemas.model import Model
from breathtalk.schemas.signals import RATE_HZ
from breathtalk.tasks.pairs.day import judge_pair
from breathtalk.tasks.pairs.dialogues import Dialogue
from breathtalk.tasks.pairs.interlocking import Floats
from breathtalk.tasks.pairs.wearer import Wearer

DAY_S = 10 * 3600
DAYS_OF_A_PAIR = 8
MEDIAN_LENGTH_S = {"face-to-face": 165, "chat": 60}  # an Aarhus pair has only three minutes
SHORTEST_S = 20
PROBABILITY_BINS = [0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.95, 1]


@dataclass(frozen=True)
class Design:
    """A kind of day."""

    kind: str  # of dialogue
    together_share: float
    most_offset_s: float = 0
    most_drift: float = 0


DESIGNS = {
    "BinD, clocks agree": Design("face-to-face", 0.5),
    "BinD, clocks differ and drift": Design("face-to-face", 0.5, 55, 100e-6),
    "BinD, never together": Design("face-to-face", 0, 55, 100e-6),
    "BinD, always together": Design("face-to-face", 1, 55, 100e-6),
    "Aarhus, clocks agree": Design("chat", 0.5),
}


def judged_day(talk: Floats, design: Design, model: Model, rng: np.random.Generator) -> pd.DataFrame:
    """A row for each conversation of a new day. `talk` is the two partners' waves, a row each."""
    seconds = talk.shape[1] // RATE_HZ
    lengths = rng.lognormal(np.log(MEDIAN_LENGTH_S[design.kind]), 0.8, 50).clip(SHORTEST_S, seconds // 3)
    cuts = np.append(0, np.cumsum(lengths.astype(int)))
    cuts = cuts[cuts <= seconds]
    starts = np.linspace(0, DAY_S, len(cuts) + 1).astype(int)[1:-1]
    offset_s, drift = rng.uniform(-1, 1, 2) * (design.most_offset_s, design.most_drift)
    days = pd.DataFrame({"start": starts, "source": cuts[:-1], "length": np.diff(cuts)})
    days["together"] = rng.random(len(days)) < design.together_share
    days["true_offset_s"] = offset_s + drift * (days.start - DAY_S / 2)

    waves, talking = np.zeros((2, DAY_S * RATE_HZ)), np.zeros((2, DAY_S), bool)
    elsewhere = np.roll(talk[1], talk.shape[1] // 2)
    for row in days.itertuples():
        sources = talk[0], talk[1] if row.together else elsewhere
        for side, start_s in enumerate((row.start, row.start + row.true_offset_s)):
            first, samples = round(start_s * RATE_HZ), row.length * RATE_HZ
            waves[side, first : first + samples] = sources[side][row.source * RATE_HZ :][:samples]
            talking[side, int(np.ceil(start_s)) : int(start_s) + row.length] = True
    own, partner = (Wearer(0, wave, talks, talks, talks) for wave, talks in zip(waves, talking, strict=True))
    day = judge_pair(own, [partner], model)

    verdicts = pd.DataFrame({"probability": day.together, "offset_s": day.offset_s})[day.both_in_conversation]
    conversation = np.searchsorted(starts, verdicts.index + day.start_s, "right") - 1
    return days.join(verdicts.groupby(conversation).mean())


def judged_days(dialogues: list[Dialogue], model: Model) -> Iterator[pd.DataFrame]:
    rng = np.random.default_rng(0)
    for name, design in DESIGNS.items():
        chosen = [dialogue for dialogue in dialogues if dialogue.kind == design.kind]
        for pair in sorted({dialogue.pair for dialogue in chosen}):
            talk = np.hstack([[belts[0] for belts in each.belts] for each in chosen if each.pair == pair])
            for day in range(DAYS_OF_A_PAIR):
                yield judged_day(talk, design, model, rng).assign(design=name, day=f"{pair} {day}")


def print_figures(rows: pd.DataFrame) -> None:
    print("| Days | AUC | Right | Error in the share together | Offset found | Its error |")
    # Where no offset is found, a short conversation may not overlap at all. It then counts as apart.
    for name, own in rows.fillna({"probability": 0}).groupby("design", sort=False):
        auc = f"{roc_auc_score(own.together, own.probability):.2f}" if own.together.nunique() > 1 else ""
        right = ((own.probability > 0.5) == own.together).mean()
        error_s = ((own.probability - own.together) * own.length).groupby(own.day).sum()
        share_error = (error_s / own.groupby("day").length.sum()).abs().mean()
        found = own.groupby("day").offset_s.count().gt(0).mean()
        misses_s = (own.offset_s - own.true_offset_s).abs().dropna()
        miss = f"under {misses_s.quantile(0.95):.1f} s in 95%" if len(misses_s) else ""
        print(f"| {name} | {auc} | {right:.0%} | {100 * share_error:.0f} points | {found:.0%} | {miss} |")

    print("\n| Probability | Conversations | Truly together |")
    mixed = rows[rows.design.map(lambda name: 0 < DESIGNS[name].together_share < 1)]
    bins = pd.cut(mixed.probability, PROBABILITY_BINS, include_lowest=True)
    for span, own in mixed.groupby(bins, observed=True):
        print(f"| {max(span.left, 0):g} to {span.right:g} | {len(own)} | {own.together.mean():.0%} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("data", type=Path, help="the folder that holds belt/bind and the others")
    dialogues = read_dialogues(parser.parse_args().data / "belt", "dev")
    print_figures(pd.concat(judged_days(dialogues, bundled_model("pairs")), ignore_index=True))


if __name__ == "__main__":
    main()
