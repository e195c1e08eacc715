"""A methods paragraph for a paper, from the settings and the model that made the tables."""

from collections.abc import Iterator

from breathtalk.flows.report.pages import count
from breathtalk.flows.report.sources import Sources
from breathtalk.flows.report.throat import throat_methods
from breathtalk.schemas.model import ModelCard
from breathtalk.schemas.settings.summary import SummarySettings
from breathtalk.schemas.signals import RATE_HZ

_METHODS = {
    "network": "a convolutional network on the waveform, a logistic regression and a Markov segment model",
    "rconverse": "rConverse's CRF-CFG",
    "chain_crf": "a linear-chain conditional random field on rConverse's features",
    "logistic": "a linear classifier of single breaths on rConverse's features",
    "mconverse": "mConverse's classifier of 30 s windows",
}
_FIGURES = {
    "balanced_accuracy": "balanced accuracy",
    "recall": "sensitivity",
    "false_alarm_rate": "false-alarm rate",
}


def methods_paragraph(sources: Sources, summary: SummarySettings) -> str:
    sentences = [*_processing(sources), *_adaptation(sources), *_statistics(sources, summary)]
    if sources.model:
        sentences += [_accuracy(sources.model.card)]
        sentences += ["The model has these limits.", *sources.model.card.limits] * bool(
            sources.model.card.limits
        )
    else:
        sentences += [
            "The model's file is no longer in the study, so its accuracy and limits can't be given."
        ]
    if sources.daily.empty and sources.sound_days_of:  # there was no belt to describe
        sentences = [*_statistics(sources, summary)]
    sentences += throat_methods(sources)
    simulated = ["The recordings were simulated, and say nothing about people."] * sources.is_simulated
    return " ".join(simulated + sentences)


def _processing(sources: Sources) -> Iterator[str]:
    settings, model_id = sources.settings, sources.run["model_id"]
    method = model_id.rpartition("-")[0]
    yield (
        f"Chest-belt recordings were processed with breathtalk {sources.run['breathtalk_version']}. Signals "
        f"were resampled to {RATE_HZ} Hz and cut into days at {sources.day_starts_at:%H:%M} local time, and "
        f"gaps of up to {settings['ingest']['max_interpolated_gap_s']:g} s were interpolated."
    )
    yield (
        "Time was unusable if the belt was off, loose, clipped or disturbed, if under "
        f"{100 * settings['quality']['min_observed_share']:g}% of the samples in 30 s arrived, or if the "
        f"SD of acceleration, where recorded, exceeded {settings['quality']['vigorous_g']:g} g."
    )
    yield (
        "Breaths were detected by a method adapted from rConverse (Bari et al.), and classified for "
        f"conversation and speaking by {_METHODS.get(method, f'the method {method}')} (model {model_id})."
    )
    yield f"A pause of over {settings['daily']['max_pause_s']:g} s ended a conversation."


def _adaptation(sources: Sources) -> Iterator[str]:
    ids = sources.daily.groupby("site").calibration_id.first().fillna("")
    adapted = [str(site) for site, found in ids.items() if found.startswith("adapted")]
    if adapted:
        # Its steps are not named: a calibration stays as it was fitted when the settings change.
        yield f"The classifier was refitted once for each of these sites: {', '.join(adapted)}."
    if others := [str(site) for site in ids.index if site not in adapted]:
        yield f"It was not refitted for {', '.join(others) if adapted else 'any site'}."
    for site, calibration in sources.calibrations.items():
        if calibration and "share" in calibration.arrays:
            yield f"At {site}, the prior share of conversation was {calibration.arrays['share'].item():.0%}."


def _statistics(sources: Sources, summary: SummarySettings) -> Iterator[str]:
    hours = sources.settings["daily"]["min_usable_hours"]
    yield (
        f"A day was valid with {f'at least {hours:g} h of' if hours else 'any'} usable time, and "
        f"participants with at least {count(summary.min_valid_days, 'valid day')} were analysed. Rates are "
        "per usable time. Days were averaged within each participant, and 95% confidence intervals come from "
        "a percentile bootstrap of participants, widened for small samples."
    )
    if summary.min_cell_size:
        yield f"Figures that rest on fewer than {summary.min_cell_size} participants were suppressed."


def _accuracy(card: ModelCard) -> str:
    for prefix, unit in (
        ("", ""),
        ("conversation.breath.", " by breath"),
        ("conversation.minute.", " by minute"),
    ):
        if found := [
            f"{words} {_percent(card, prefix + name)}"
            for name, words in _FIGURES.items()
            if prefix + name in card.figures
        ]:
            return (
                f"The model detected conversation{unit} with {', '.join(found)}, measured as follows. "
                f"{card.validation or 'Its card does not say.'}"
            )
    return "The model's accuracy for conversation has not been measured."


def _percent(card: ModelCard, name: str) -> str:
    low, high = (card.figures.get(f"{name}.{end}") for end in ("low", "high"))
    interval = "" if low is None or high is None else f" (95% CI {low:.1%} to {high:.1%})"
    return f"{card.figures[name]:.1%}{interval}"
