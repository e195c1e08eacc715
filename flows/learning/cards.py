"""A model's card as text."""

import json
from collections.abc import Iterator
from typing import Any

from breathtalk.flows.learning.evaluation import TRAINED_ON
from breathtalk.schemas.model import Model


def card_text(model: Model) -> str:
    card = model.card
    settings = {name: value for name, value in card.settings.items() if name != TRAINED_ON}
    sections = {
        "Data": [f"{source.name}. {source.credit}. Terms: {source.terms}." for source in card.data],
        "Figures (95% intervals)": [card.validation, *_figures(card.figures)],
        "Limits": card.limits,
        "Settings": list(_settings(settings)),
    }
    parts = ["\n  ".join([title, *lines]) for title, lines in sections.items()]
    return "\n\n".join([f"Model {model.id}", card.summary, *parts]) + "\n"


def _figures(figures: dict[str, float]) -> Iterator[str]:
    width = max(map(len, figures), default=0)
    for name, value in figures.items():
        if not name.endswith((".low", ".high")):
            low, high = figures.get(f"{name}.low"), figures.get(f"{name}.high")
            yield f"{name:{width}} {value:8.3f}" + ("" if low is None else f" ({low:.3f} to {high:.3f})")


def _settings(settings: dict[str, Any], prefix: str = "") -> Iterator[str]:
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _settings(value, f"{prefix}{name}.")
        elif value is not None:
            yield f"{prefix}{name} = {json.dumps(value)}"
